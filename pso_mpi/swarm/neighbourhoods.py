"""Who listens to whom in a staged swarm, where that may change from one iteration to the next."""

from collections.abc import Iterator

import numpy as np

from pso_mpi.arrays import Floats, Integers, Mask
from pso_mpi.swarm.options import FIXED_TOPOLOGIES
from pso_mpi.swarm.staged import Stage, StagedEngine
from pso_mpi.swarm.state import State
from pso_mpi.swarm.topologies import EVERYONE, fixed_links, links_at, neighbourhood_size, ring_offsets

_ROWS = 64  # of links or distances at a time, so that memory stays linear in the particles
ALL = slice(None)


class Neighbourhoods(Stage):
    def __init__(self, engine: StagedEngine) -> None:
        super().__init__(engine)
        self._tables: dict[int, Integers] = {}  # the fixed ones, by the number of particles

    def start(self, state: State) -> None:
        if self.options.neighbours == "adaptive":
            state.memory["each_size"] = np.full(state.count, 3)

    def begin(self, state: State) -> None:
        options, memory, count = self.options, state.memory, state.count
        own, size = np.arange(count), neighbourhood_size(options.topology, options.neighbours, count)
        if options.neighbours == "adaptive":
            self._adapt_sizes(state)
        if options.topology == "tournament":
            memory["links"] = np.vstack([own, self.rng(state).integers(count, size=(size - 1, count))])
        elif options.topology == "random":  # the links stand for as long as they pay
            paying = state.best_value < memory.get("linked_at", -np.inf)
            if not paying or memory["links"].shape[1] != count:
                memory["links"] = np.vstack([own, self.rng(state).integers(count, size=(size - 1, count))])
            memory["linked_at"] = state.best_value
        elif options.topology == "nearest":
            from scipy.spatial import KDTree

            points = self.fractions(state.x).T
            found = KDTree(points).query(points, range(1, size + 1))[1].T
            # A twin may have pushed a particle out of its own list.
            found[-1] = np.where((found == own).any(axis=0), found[-1], own)
            memory["links"] = np.vstack([own, found])
        elif options.topology == "growing":
            memory["links"] = np.vstack([own, self._best_within_reach(state)])

    def links(self, state: State, who: slice = ALL) -> Iterator[Integers]:
        """The table of links for these particles, some rows at a time. It has no EVERYONE."""
        options, count = self.options, state.count
        own = np.arange(count)[who]
        if options.topology in ("star", "thinning") or options.neighbours == "adaptive":
            sizes = (
                state.memory["each_size"][who] if options.neighbours == "adaptive" else self._ring_size(state)
            )
            offsets = ring_offsets(min(int(np.max(sizes)), count))
            for first in range(0, len(offsets), _ROWS):
                rows = np.arange(first, min(first + _ROWS, len(offsets)))[:, None]
                yield np.where(rows < sizes, (own + np.array(offsets)[rows]) % count, own)
            return
        if options.topology not in FIXED_TOPOLOGIES and state.memory.get("links", own[:0]).shape[-1] == count:
            table = state.memory["links"]
        elif options.topology not in FIXED_TOPOLOGIES:  # before the first links, or just after a resizing
            table = links_at(ring_offsets(3), count)
        elif (table := self._tables.get(count)) is None:
            table = self._tables[count] = fixed_links(options.topology, count, options.neighbours)
        yield np.where(table[:, who] == EVERYONE, self._best_of_all(state, own), table[:, who])

    def every_link(self, state: State, who: slice) -> Iterator[Integers]:
        """As `links`, which for two topologies gives only the best of a large neighbourhood."""
        if self.options.topology not in ("wheel", "growing"):
            yield from self.links(state, who)
            return
        everyone, own = np.arange(state.count), np.arange(state.count)[who]
        for first in range(0, state.count, _ROWS):
            others = everyone[first : first + _ROWS, None]
            if self.options.topology == "wheel":
                heard = (others == 0) | (own == 0)
            else:
                from scipy.spatial.distance import cdist

                points = self.fractions(state.x).T
                heard = cdist(points[others[:, 0]], points[own]) < state.memory["radius"]
            yield np.where(heard, others, own)

    def leaders(self, state: State, who: slice = ALL) -> Integers:
        """Each particle's guide: its neighbour with the best personal best."""
        own = np.arange(state.count)[who]
        if self.options.topology == "star":
            return self._best_of_all(state, own)
        leaders, values = own, state.personal_value
        for links in self.links(state, who):
            links = np.vstack([leaders, links])
            known = np.minimum(values[links], np.finfo(float).max)
            ranked = np.where(links == own, np.inf, known) if self.options.selfless else known
            leaders = links[ranked.argmin(axis=0), np.arange(len(own))]
        return leaders

    def standings(self, state: State) -> tuple[Mask, Mask]:
        """Who is best in a neighbourhood that has stalled, and who is worst in one that has just improved."""
        values, stall = state.personal_value, state.memory["each_stall"]
        worst = values.copy()
        if self.options.topology == "star":
            worst[:] = values.max()
        for links in () if self.options.topology == "star" else self.links(state):
            worst = np.maximum(worst, values[links].max(axis=0))
        leaders = self.leaders(state)
        leads = values <= values[leaders]
        return leads & (stall > 0), ~leads & (values == worst) & (stall[leaders] == 0)

    def _best_of_all(self, state: State, own: Integers) -> Integers:
        best = int(np.argmin(state.personal_value))
        if not self.options.selfless or state.count == 1:
            return np.full(len(own), best)
        second = int(np.argmin(np.delete(state.personal_value, best)))
        return np.where(own == best, second + (second >= best), best)

    def _ring_size(self, state: State) -> int:
        """The whole swarm; or, thinning, down to three by the middle of the run."""
        left = max(1 - 2 * self.engine.progress(state), 0) if self.options.topology == "thinning" else 1
        return 3 + round(left * (state.count - 3))

    def _adapt_sizes(self, state: State) -> None:
        stalled_leader, lagging = self.standings(state)
        succeeding = (state.memory["each_stall"] == 0) & (self.leaders(state) == np.arange(state.count))
        change = stalled_leader.astype(int) - (lagging | succeeding)
        state.memory["each_size"] = np.clip(
            state.memory["each_size"] + change, min(3, state.count), state.count
        )

    def _best_within_reach(self, state: State) -> Integers:
        from scipy.spatial.distance import cdist

        reach, own = 3 * self.engine.progress(state) + 0.6, np.arange(state.count)
        if reach > 1:
            state.memory["radius"] = np.inf
            return self._best_of_all(state, own)
        points, order = self.fractions(state.x).T, np.argsort(state.personal_value, kind="stable")
        radius = state.memory["radius"] = float(reach * _largest_distance(points))
        leaders, seeking = own.copy(), own
        for first in range(0, state.count, _ROWS):
            candidates = order[first : first + _ROWS]
            near = cdist(points[candidates], points[seeking]) < radius
            if self.options.selfless:
                near &= candidates[:, None] != seeking
            found = near.any(axis=0)
            leaders[seeking[found]] = candidates[near.argmax(axis=0)[found]]
            if not len(seeking := seeking[~found]):
                break
        return leaders


def _largest_distance(points: Floats) -> float:
    from scipy.spatial.distance import cdist

    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    order, largest = np.argsort(-radii, kind="stable"), 0.0
    for first in range(0, len(points), _ROWS):
        # Two points are no further apart than their radii together, which rules most pairs out.
        partners = order[first:][radii[order[first:]] + radii[order[first]] > largest]
        if not len(partners):
            break
        largest = max(largest, cdist(points[order[first : first + _ROWS]], points[partners]).max())
    return largest
