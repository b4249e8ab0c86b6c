"""Propose: draw new designs from each source, in proportion to how well its earlier ones survived."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from numpy.random import Generator

from spread_zoo.evaluation.evaluator import Candidates, Evaluator
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.points import Points
from spread_zoo.sampling import variation
from spread_zoo.sampling.active_constraints import restore
from spread_zoo.sampling.guidance import steer
from spread_zoo.sampling.in_context import InContext
from spread_zoo.sampling.operator_selection import Credit, Source
from spread_zoo.sampling.settings import Settings
from spread_zoo.surrogates.linear import History

# A call of these takes about as long for one design as for this many: it gets as many, that much less often.
COSTLY = {Source.DIFFUSION: 10, Source.ESTIMATE: 10, Source.REPAIR: 10, Source.CONTEXT: 32}
SCOUTS = 40
Proposer = Callable[[Archive, np.ndarray, Generator], np.ndarray]


class Model(Protocol):
    """What the sampler asks of trained weights."""

    def opening(self, n: int, rng: Generator) -> np.ndarray:
        """Designs from noise alone."""

    def propose(self, archive: Archive, parents: np.ndarray, rng: Generator) -> np.ndarray:
        """A design for each parent, meant to improve on it."""

    def step(self, U: np.ndarray, F: np.ndarray, t: float, dt: float, rng: Generator) -> np.ndarray:
        """One step of the paper's long chain."""


class Proposals:
    def __init__(
        self, evaluate: Evaluator, settings: Settings, model: Model | InContext | None, credit: Credit, rng: Generator
    ) -> None:
        self.evaluate, self.settings, self.credit, self.rng = evaluate, settings, credit, rng
        self.history = History()
        self.scouts: Archive | None = None  # the best points if there were no constraints
        self.promising: Points | None = None  # infeasible points of the last step that the archive cannot beat
        # Each source, and the least share that it keeps.
        self.sources: dict[Source, tuple[Proposer, float]] = {}
        if settings.variation:
            self.sources = {
                Source.BETWEEN: (variation.between, 0.03),
                Source.DIFFERENCE: (variation.difference, 0.05),
                Source.CROSSOVER: (variation.crossover, 0.15),
                Source.MUTATION: (variation.mutation, 0.12),
            }
        if isinstance(model, InContext):
            self.sources[Source.CONTEXT] = (partial(self._denoised, model), 0.08)
        elif model is not None:
            self.sources[Source.DIFFUSION] = (model.propose, 0.01)
        if settings.guided and not evaluate.problem.function.differentiable:
            self.sources[Source.ESTIMATE] = (self._estimated_descent, 0.03)
        if not self.sources:  # guidance alone: start it next to the members themselves
            self.sources[Source.RANDOM] = (variation.jitter, 0.0)

    def __call__(self, archive: Archive, n: int) -> Candidates:
        """A few more than n, the most hopeful first, since some will have been evaluated before."""
        rng, failed = self.rng, self.evaluate.failed
        n = 2 * n if len(failed) else n + n // 8 + 2
        shares = self.credit.shares({source: floor for source, (_, floor) in self.sources.items()})
        least = np.array([COSTLY.get(source, 0) for source in self.sources])
        rare = (shares * n < least) & (n > 40)
        shares = np.where(rare, least / n * (least * rng.random(len(shares)) < shares * n), shares)
        sources = rng.choice(list(self.sources), n, p=shares / shares.sum())
        parents = variation.choose_parents(archive, n, rng)
        U = np.empty((n, archive.points.U.shape[1]))
        for source, (proposer, _) in self.sources.items():
            if (rows := sources == source).any():
                U[rows] = proposer(archive, parents[rows], rng)
        candidates = Candidates(U, sources, archive.points.rate[parents])
        if len(failed):  # a few go ahead regardless, or a failure by chance would close its region for good
            shunned = self.history.doomed(np.clip(U, 0, 1), failed) & (rng.random(n) > 0.1)
            candidates = candidates[np.argsort(shunned, kind="stable")]
        return candidates

    def observe(self, new: Points, archive: Archive) -> None:
        """Learn from the points of a step."""
        self.history.add(new)
        if not (new.violation.any() or self.scouts):
            return
        if self.settings.variation:
            pool = Points.join(self.scouts.points, new) if self.scouts else new
            self.scouts = Archive(pool, SCOUTS, constrained=False, crowding=True)
            self.sources[Source.SCOUT] = (self._from_scouts, 0.2)
        if self.settings.guided:
            infeasible = new[new.violation > 0]
            front = archive.front
            if len(infeasible) and not front.violation.any():
                infeasible = infeasible[nondominated(np.vstack([front.F, infeasible.F]))[len(front) :]]
            self.promising = infeasible
            self.sources[Source.REPAIR] = (self._repair, 0.03)

    def _denoised(self, model: InContext, archive: Archive, parents: np.ndarray, rng: Generator) -> np.ndarray:
        assert self.history.points is not None
        return model.propose(archive, self.history.points, parents, rng)

    def _estimated_descent(self, archive: Archive, parents: np.ndarray, rng: Generator) -> np.ndarray:
        points = archive.points[parents]
        J = self.history.jacobian(points)
        course = steer(points, J, archive, self.evaluate.space, self.settings, rng)
        unit = course.direction / np.maximum(np.linalg.norm(course.direction, axis=1, keepdims=True), 1e-12)
        # No trial is spent on the step length: it is drawn around the distance to a neighbour.
        spacing = np.linalg.norm(archive.points.U[variation.a_neighbour(archive, parents, rng)] - points.U, axis=1)
        length = (spacing + 1e-6) * 10 ** rng.uniform(-1, 0.3, len(points))
        goal = points.U + course.shift - length[:, None] * unit
        return restore(goal, points.U, points.G, J[:, points.F.shape[1] :])

    def _repair(self, archive: Archive, parents: np.ndarray, rng: Generator) -> np.ndarray:
        """A Newton step from a promising point back to the constraints; each such point gets one."""
        assert self.promising is not None
        U = archive.points.U[parents]  # where too few are promising these stay, and are skipped as seen
        points = self.promising[np.argsort(self.promising.violation)[: len(parents)]]
        if len(points):
            U[: len(points)] = restore(
                points.U, points.U, points.G, self.history.jacobian(points)[:, points.F.shape[1] :]
            )
        return U

    def _from_scouts(self, archive: Archive, parents: np.ndarray, rng: Generator) -> np.ndarray:
        """Scouts cross infeasible ground that stops the archive, and hand over what they find."""
        assert self.scouts is not None
        first = self.scouts.points.U[variation.choose_parents(self.scouts, len(parents), rng)]
        second = np.where(rng.random((len(parents), 1)) < 0.5, archive.points.U[parents], rng.permutation(first))
        return variation.mutate(variation.sbx(first, second, rng), rng, rng.random(len(first)) < 0.6)
