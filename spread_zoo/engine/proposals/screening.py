"""Propose the rows of a library that GPs predict to be best. Unlike a mutation, this considers every label."""

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.operator_selection import epsilon_indicator
from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.pareto.greedy import Greedy
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scaling import reference_behind
from spread_zoo.problems.library import row_keys
from spread_zoo.surrogates.gp import GP, Hyperparameters

MAX_FEATURES = 300  # with more, a few hundred results say too little to be worth a fit
MAX_OUTPUTS = 20  # objectives and constraints together, each with its own GP
FITTED_ROWS = 150  # more results give better predictions, at a cubic cost
POOL = 2000  # random rows that are predicted in each step
SHORTLIST = 60  # the hypervolume improvement is computed for this many of the most promising rows
SAMPLES = 8  # posterior samples of each of those
FIRST_STEPS, LATER_STEPS = 20, 2  # Adam steps on the hyperparameters
FIRST_NUGGET = -5.0  # the logarithm of the initial noise variance


class Screening(Source):
    floor = 0.5
    steady = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.seen = 0
        self.tried: set[bytes] = set()
        self.hyperparameters: list[Hyperparameters] = []
        self.applicable = setup.library is not None and setup.space.n_features <= MAX_FEATURES

    @property
    def active(self) -> bool:
        return self.applicable and self.seen < self.setup.modelled

    def observe(self, new: Points, state: State) -> None:
        self.seen += len(new)
        self.applicable &= new.F.shape[1] + new.G.shape[1] <= MAX_OUTPUTS
        if self.active:
            self.tried.update(row_keys(new.U), row_keys(state.failed))

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        library, proposed = self.setup.library, state.archive.points.U[parents]
        assert library is not None
        U = self.setup.space.encode(library[rng.choice(len(library), min(len(library), POOL), replace=False)])
        U = U[[key not in self.tried for key in row_keys(U)]]
        if len(U) and len(state.recent) > 2:
            rows = self._best(*self._predicted(state, U), state, len(parents), rng)
            proposed[: len(rows)] = U[rows]
        return proposed

    def _predicted(self, state: State, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return means and standard deviations of objectives and constraints, from the front and latest results."""
        from spread_zoo.surrogates.tabular.features import Features

        space = self.setup.space
        known = Points.join(state.archive.front[: FITTED_ROWS // 2], state.recent[::-1])
        known = known[np.sort(np.unique(known.number, return_index=True)[1])[:FITTED_ROWS]]
        Z, queries = np.vsplit(Features(space)(space.decode(np.vstack([known.U, U]))).numpy(), [len(known)])
        Y = np.hstack([known.F, known.G])
        steps = LATER_STEPS if self.hyperparameters else FIRST_STEPS
        self.hyperparameters += [Hyperparameters(Z.shape[1], FIRST_NUGGET) for _ in Y.T[len(self.hyperparameters) :]]
        model = GP.fit(Z, Y, self.hyperparameters, steps)
        return model.mean(queries), model.deviations(queries)

    def _best(self, mean: np.ndarray, std: np.ndarray, state: State, n: int, rng: Generator) -> list[int]:
        """Return n rows by expected hypervolume improvement, and then by how far their lower bounds lead the front."""
        archive, m = state.archive, self.setup.n_obj
        lower = mean - std
        lead = epsilon_indicator(archive.scale.linear(archive.front.F), archive.scale.linear(lower[:, :m]))
        rows = np.lexsort([-lead, np.maximum(lower[:, m:], 0).sum(1)])[: max(SHORTLIST, n)]
        draws = mean[rows] + std[rows] * rng.standard_normal((SAMPLES, *mean[rows].shape))
        samples = np.where((draws[..., m:] <= 0).all(2, keepdims=True), draws[..., :m], np.inf)
        ref = reference_behind(state.recent.F, archive.front.F) if archive.ref_point is None else archive.ref_point
        feasible = archive.front.F[archive.front.violation == 0]
        chosen = rows[Greedy(samples, feasible, ref).choose(n)].tolist()
        return list(dict.fromkeys(chosen + rows.tolist()))[:n]
