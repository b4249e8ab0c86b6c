"""Draw a step's candidates from all sources, each in proportion to its recent success."""

import numpy as np
from numpy.random import Generator

from spread_zoo.engine import proposals
from spread_zoo.engine.batch import ORIGINS, Candidates
from spread_zoo.engine.operator_selection import OperatorSelection
from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.engine.variation import choose_parents
from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.failure import predicted_to_fail

SMALL_BATCH = 40  # in steps up to this size, `Source.least_batch` is ignored
BESIDE_MODELS = 0.1  # the part of their floors that the other sources keep while local models run
RETRIED = 0.1  # the share of designs that are tried although predicted to fail, in case a failure was by chance


class Mixture:
    """The sources of one run, by number."""

    def __init__(self, setup: Setup) -> None:
        trained = [] if setup.proposer is None else setup.proposer.sources(setup)
        self.sources = dict(enumerate([*trained, *(kind(setup) for kind in proposals.SOURCES)], len(ORIGINS)))
        for number, source in self.sources.items():
            source.number = number
        self.selection = OperatorSelection(len(ORIGINS) + len(self.sources))

    @property
    def active(self) -> dict[int, Source]:
        return {number: source for number, source in self.sources.items() if source.active}

    @property
    def needs_gradients(self) -> bool:
        return any(source.needs_gradients for source in self.active.values())

    def observe_gradients(self, points: Points, jacobian: np.ndarray) -> None:
        for source in self.sources.values():
            source.observe_gradients(points, jacobian)

    def observe(self, new: Points, state: State) -> None:
        for source in self.sources.values():
            source.observe(new, state)

    def propose(self, state: State, n: int, rng: Generator) -> Candidates:
        """Return somewhat more than n candidates, since some will be repeats. Those likely to fail come last."""
        wanted, n = n, 2 * n if len(state.failed) else n + n // 8 + 2
        active, archive = self.active, state.archive
        chosen = rng.choice(list(active), n, p=self._shares(active, n, rng))
        exact = [number for number, source in active.items() if source.exact]
        if exact and (spares := {number: source for number, source in active.items() if not source.exact}):
            chosen[wanted:] = rng.choice(list(spares), n - wanted, p=self._shares(spares, n, rng))
        parents = choose_parents(archive, n, rng)
        U = np.empty((n, archive.points.U.shape[1]))
        for number, source in active.items():
            if (rows := chosen == number).any():
                U[rows] = source.propose(state, parents[rows], rng)
        candidates = Candidates(U, chosen, archive.points.step_size[parents])
        if len(state.failed):
            unpromising = predicted_to_fail(np.clip(U, 0, 1), state.recent.U, state.failed) & (rng.random(n) > RETRIED)
            unpromising &= ~np.isin(chosen, exact)
            candidates = candidates[np.argsort(unpromising, kind="stable")]
        return candidates

    def _shares(self, active: dict[int, Source], n: int, rng: Generator) -> np.ndarray:
        """Return each source's share of a step: its floor, plus a part of the rest that follows its merit."""
        floors = np.array([source.floor for source in active.values()])
        if any(source.exact for source in active.values()):
            kept = [source.exact or source.steady for source in active.values()]
            floors = np.where(kept, floors, BESIDE_MODELS * floors)
        merits = self.selection.merits[list(active)]
        for place, source in enumerate(active.values()):
            if source.must_lead and merits[place] < merits.max():
                merits[place] = 0
        shares = floors + max(1 - floors.sum(), 0) * merits / merits.sum()
        least = np.array([source.least_batch for source in active.values()])
        rare = (shares * n < least) & (n > SMALL_BATCH)
        its_turn = least * rng.random(len(shares)) < shares * n
        shares = np.where(rare, least / n * its_turn, shares)
        return shares / shares.sum()
