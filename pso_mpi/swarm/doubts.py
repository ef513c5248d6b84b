"""Options that are allowed, but unlikely to do what the user wants."""

from collections.abc import Iterator

from pso_mpi.swarm.options import Options


def doubts(options: Options, defaults: Options, strategy: str, has_patience: bool) -> Iterator[str]:
    """A sentence for each. `defaults` are the method's own options."""
    if options.diverges and not defaults.diverges:
        step = f" (the pulls times dt={options.dt:g})" if options.dt != 1 else ""
        yield (
            f"inertia={options.inertia}, cognitive={options.cognitive} and social={options.social}{step} "
            "break (cognitive + social)/2 - 1 < inertia <= 1, so the swarm may diverge. "
            "Change them, or set vmax."
        )
    for names, is_idle, reason in _conditions(options, strategy, has_patience):
        for name in names.split() if is_idle else ():
            if getattr(options, name) != getattr(defaults, name):
                yield f"the option {name} has no effect {reason}"
    if options.is_adaptive and (
        options.velocity not in ("classic", "spherical") or options.cooperative == "only"
    ):
        yield "adaptive pulls have no effect without a whole swarm and a classic or spherical velocity"


def _conditions(options: Options, strategy: str, has_patience: bool) -> list[tuple[str, bool, str]]:
    """Names of options, whether they are idle, and why."""
    velocity = f"with velocity={options.velocity}"
    one_pull = options.velocity in ("comprehensive", "orthogonal")
    one_pull &= not (options.constriction or options.cooperative)
    return [
        ("clearing_every clearing_reset clearing_capacity", not options.clearing, "without clearing"),
        ("mutation_rate", options.mutation != "coordinates", "without mutation=coordinates"),
        ("groups", not options.cooperative, "without cooperative"),
        ("min_batch", not (options.phases or options.polish), "without auto or polish"),
        ("migration migration_every", strategy != "islands", "without the islands strategy"),
        ("atol rtol", not has_patience, "without patience"),
        ("social", one_pull, velocity),
        ("topology selfless", options.velocity == "comprehensive" and not options.variable_size, velocity),
    ]
