"""The table of methods. Each is a set of default options and a citation."""

import inspect
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from pso_mpi.swarm.options import PHASES, Options
from pso_mpi.validation import SettingsWarning, known_name


@dataclass(frozen=True)
class Method:
    description: str
    citation: str
    defaults: Options


def _method(description: str, citation: str, **options: Any) -> Method:
    return Method(description, citation, Options().overridden_by(options))


_FALLING = 0.9, 0.4
_SPSO_PULL = 0.5 + math.log(2)

TABLE = {
    "standard": _method(
        "inertia 0.7298, both pulls 1.49618, all follow the swarm's best", "Eberhart and Shi, 2000"
    ),
    "auto": _method(
        "swarm flights, covariance learning and a polish, restarted within max_evals", "ours", phases=PHASES
    ),
    "undamped": _method(
        "inertia and both pulls 1, from rest; it never settles",
        "Chaparro Sicardo and Lerín Hernández",
        inertia=1,
        cognitive=1,
        social=1,
        init_velocity="zero",
        boundary="clamp",
        rebound=1,
    ),
    "original": _method(
        "inertia 1 and both pulls 2, held by a speed limit",
        "Kennedy and Eberhart, 1995",
        inertia=1,
        cognitive=2,
        social=2,
        vmax=0.1,
    ),
    "constriction": _method(
        "the whole update times K, from c1 + c2 = 4.1", "Clerc and Kennedy, 2002", constriction=True
    ),
    "local": _method(
        "each follows the best of three on a ring", "Eberhart and Kennedy, 1995", topology="ring"
    ),
    "cognitive": _method(
        "no social pull: each searches around its own best",
        "Kennedy, 1997",
        inertia=1,
        cognitive=2,
        social=0,
        vmax=0.1,
    ),
    "social": _method("no pull toward the own best", "Kennedy, 1997", cognitive=0, social=2.5),
    "selfless": _method(
        "as social, and none is its own guide", "Kennedy, 1997", cognitive=0, social=2.5, selfless=True
    ),
    "variable-size": _method(
        "drops laggards, and spawns from stalled leaders", "Clerc, 2006", topology="ring", variable_size=True
    ),
    "selection": _method("the better half overwrites the worse", "Angeline, 1998", selection=4),
    "breeding": _method(
        "random pairs are replaced by their offspring", "Løvbjerg et al., 2001", breeding=0.2
    ),
    "mutation": _method("Gaussian jolts to coordinates", "Higashi and Iba, 2003", mutation="coordinates"),
    "clearing": _method("redraws particles that crowd a better one", "Samaniego et al., 2016", clearing=True),
    "arpso": _method(
        "repels while diversity is low", "Riget and Vesterstrøm, 2002", repulsion=(5e-6, 0.25), vmax=0.5
    ),
    "predator-prey": _method(
        "a predator chases the best and scatters the rest", "Silva et al., 2002", predators=1
    ),
    "life-cycle": _method(
        "stalled particles turn genetic, then climb hills", "Krink and Løvbjerg, 2002", life_cycle=20
    ),
    "cooperative": _method(
        "a sub-swarm for each group of coordinates", "van den Bergh and Engelbrecht, 2004", cooperative="only"
    ),
    "cooperative-hybrid": _method(
        "sub-swarms and a whole swarm, in turn", "van den Bergh and Engelbrecht, 2004", cooperative="hybrid"
    ),
    "frankenstein": _method(
        "fully informed, falling inertia, links that thin to a ring",
        "Montes de Oca et al., 2009",
        velocity="informed",
        inertia=_FALLING,
        cognitive=2,
        social=2,
        vmax=0.5,
        topology="thinning",
    ),
    "olpso": _method(
        "exemplars built by orthogonal experiments",
        "Zhan et al., 2011",
        velocity="orthogonal",
        inertia=_FALLING,
        cognitive=2,
        vmax=0.2,
    ),
    "fips": _method(
        "pulled by all neighbours, not only the best",
        "Mendes et al., 2004",
        velocity="informed",
        constriction=True,
        topology="von-neumann",
    ),
    "clpso": _method(
        "each coordinate learns from its own exemplar",
        "Liang et al., 2006",
        velocity="comprehensive",
        inertia=_FALLING,
        cognitive=1.49445,
        vmax=0.2,
    ),
    "spso2011": _method(
        "steps into a ball, whatever the axes; random links",
        "Zambrano-Bigiarini et al., 2013",
        velocity="spherical",
        inertia=1 / (2 * math.log(2)),
        cognitive=_SPSO_PULL,
        social=_SPSO_PULL,
        topology="random",
        boundary="clamp",
    ),
    "binary": _method(
        "a bit is 1 with probability sigmoid(v)",
        "Kennedy and Eberhart, 1997",
        position="bits",
        inertia=1,
        cognitive=2,
        social=2,
        vmax=4,
    ),
    "set": _method(
        "tours as sets of edges, for a Permutation",
        "Chen et al., 2010",
        position="tour",
        inertia=0.7,
        cognitive=2,
        social=2,
        topology="ring",
    ),
}

METHODS: Mapping[str, str] = MappingProxyType({name: method.description for name, method in TABLE.items()})


def choose_method(name: str, given: Mapping[str, Any] | None, warn: bool = True) -> tuple[str, Options]:
    """The method's proper name, and its options with the user's on top."""
    name = known_name("method", name, TABLE)
    defaults = TABLE[name].defaults
    options = defaults.overridden_by(given)
    if options.diverges and warn and not defaults.diverges:
        warnings.warn(
            f"inertia={options.inertia}, cognitive={options.cognitive} and social={options.social} break "
            "(cognitive + social)/2 - 1 < inertia <= 1, so the swarm may diverge. Change them, or set vmax.",
            SettingsWarning,
            stacklevel=_frames_to_the_user(),
        )
    return name, options


def _frames_to_the_user() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("pso_mpi."):
        frame, depth = frame.f_back, depth + 1
    return depth
