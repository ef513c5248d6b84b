"""A catchment as a soil store and two linear reservoirs, with a year of simulated weather and gaugings."""

import numpy as np

DAYS = np.arange(365)
weather = np.random.default_rng(0)
RAIN = weather.exponential(9, len(DAYS)) * (weather.random(len(DAYS)) < 0.35)  # mm a day
EVAPORATION = 2 - 1.5 * np.cos(2 * np.pi * DAYS / 365)


def flow(capacity, quick_share, quick_days, slow_days):
    """The river's flow on each day, in mm."""
    soil, quick, slow, flows = capacity / 2, 0.0, 20.0, []
    for rain, evaporation in zip(RAIN, EVAPORATION, strict=True):
        wetness = min(soil / capacity, 1)
        runoff = rain * wetness**2
        soil += rain - runoff - evaporation * wetness
        quick, slow = quick + quick_share * runoff, slow + (1 - quick_share) * runoff
        from_quick, from_slow = -quick * np.expm1(-1 / quick_days), -slow * np.expm1(-1 / slow_days)
        quick, slow = quick - from_quick, slow - from_slow
        flows.append(from_quick + from_slow)
    return np.array(flows)


MEASURED = flow(150, 0.6, 2, 60) + weather.normal(0, 0.15, len(DAYS))
MEASURED[200:221] = np.nan  # the gauge was out of order


def misfit(x):
    return flow(**x) - MEASURED
