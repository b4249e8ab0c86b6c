"""Repair promising infeasible points by a Newton step towards the constraints, with estimated gradients."""

import numpy as np
from numpy.random import Generator

from spread_zoo.constraints.projection import project
from spread_zoo.engine.source import Source, State
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.linear import fitted_jacobian


class Repair(Source):
    floor = 0.03
    least_batch = 10
    promising: Points | None = None  # the last step's undominated infeasible points; None until there is one

    @property
    def active(self) -> bool:
        return self.promising is not None

    def observe(self, new: Points, state: State) -> None:
        if not self.setup.settings.guided or not (self.active or new.violation.any()):
            return
        infeasible, front = new[new.violation > 0], state.archive.front
        if len(infeasible) and not front.violation.any():
            infeasible = infeasible[nondominated(np.vstack([front.F, infeasible.F]))[len(front) :]]
        self.promising = infeasible

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        assert self.promising is not None
        U = state.archive.points.U[parents]  # placeholders, which admission drops as repeats
        points = self.promising[np.argsort(self.promising.violation)[: len(parents)]]
        if len(points):
            JG = fitted_jacobian(points, state.recent)[:, self.setup.n_obj :]
            U[: len(points)] = project(points.U, points.U, points.G, JG)
        return U
