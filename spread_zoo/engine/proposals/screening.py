"""Rows of a library that Gaussian processes expect most of. Unlike a move from a parent, they weigh every label."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.operator_selection import epsilon_indicator
from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.pareto.greedy import Greedy
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scaling import reference_behind
from spread_zoo.problems.library import row_keys
from spread_zoo.surrogates import gp


@dataclass(frozen=True)
class Tuning:
    most_features: int = 300  # past this, a few hundred results say too little to pay for a fit
    most_outputs: int = 20  # objectives and constraints, each with its own process
    fitted: int = 150  # results that the processes see: truer predictions against a cubic cost
    pool: int = 2000  # untried rows that are predicted in a step
    shortlist: int = 60  # of those, the most hopeful, whose hypervolume is computed
    draws: int = 8  # posterior samples of each
    first_steps: int = 20  # of Adam on the hyperparameters
    later_steps: int = 2
    first_nugget: float = -5.0  # a logarithm; a fit that starts with less takes roughness for detail


TUNING = Tuning()


class Screening(Source):
    floor = 0.5
    steady = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.seen = 0
        self.tried: set[bytes] = set()
        self.hyperparameters: list[gp.Hyperparameters] = []
        self.suits = setup.library is not None and setup.space.n_features <= TUNING.most_features

    @property
    def active(self) -> bool:
        return self.suits and self.seen < self.setup.modelled

    def observe(self, new: Points, state: State) -> None:
        self.seen += len(new)
        self.suits &= new.F.shape[1] + new.G.shape[1] <= TUNING.most_outputs
        if self.active:
            self.tried.update(row_keys(new.U), row_keys(state.failed))

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        library, proposed = self.setup.library, state.archive.points.U[parents]
        assert library is not None
        U = self.setup.space.encode(library[rng.choice(len(library), min(len(library), TUNING.pool), replace=False)])
        U = U[[key not in self.tried for key in row_keys(U)]]
        if len(U) and len(state.recent) > 2:
            rows = self._best(*self._predicted(state, U), state, len(parents), rng)
            proposed[: len(rows)] = U[rows]
        return proposed

    def _predicted(self, state: State, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means and deviations of the objectives and then the constraints, from the front and the latest results."""
        from spread_zoo.surrogates.tabular.features import Features

        space = self.setup.space
        known = Points.join(state.archive.front[: TUNING.fitted // 2], state.recent[::-1])
        known = known[np.sort(np.unique(known.number, return_index=True)[1])[: TUNING.fitted]]
        Z, queries = np.vsplit(Features(space)(space.decode(np.vstack([known.U, U]))).numpy(), [len(known)])
        centre, radius = Z.mean(0), float(np.sqrt(Z.var(0).sum())) or 1.0
        Z, Y = (Z - centre) / radius, np.hstack([known.F, known.G])
        steps = TUNING.later_steps if self.hyperparameters else TUNING.first_steps
        while len(self.hyperparameters) < Y.shape[1]:
            self.hyperparameters.append(gp.Hyperparameters(Z.shape[1]))
            self.hyperparameters[-1].values[gp.NUGGET] = TUNING.first_nugget
        outputs = zip(Y.T, self.hyperparameters, strict=True)
        model = gp.LocalModel(centre, radius, Z, [gp.fit(Z, y, np.zeros(len(Z)), t, steps) for y, t in outputs])
        return model.mean(queries), model.deviations(queries)

    def _best(self, mean: np.ndarray, std: np.ndarray, state: State, n: int, rng: Generator) -> list[int]:
        """By the expected gain in hypervolume, and where there is none by the hopeful lead over the front."""
        archive, m = state.archive, self.setup.n_obj
        hopeful = mean - std
        lead = epsilon_indicator(archive.scale.linear(archive.front.F), archive.scale.linear(hopeful[:, :m]))
        rows = np.lexsort([-lead, np.maximum(hopeful[:, m:], 0).sum(1)])[: max(TUNING.shortlist, n)]
        draws = mean[rows] + std[rows] * rng.standard_normal((TUNING.draws, *mean[rows].shape))
        samples = np.where((draws[..., m:] <= 0).all(2, keepdims=True), draws[..., :m], np.inf)
        ref = reference_behind(state.recent.F, archive.front.F) if archive.ref_point is None else archive.ref_point
        feasible = archive.front.F[archive.front.violation == 0]
        chosen = rows[Greedy(samples, feasible, ref).choose(n)].tolist()
        return list(dict.fromkeys(chosen + rows.tolist()))[:n]
