"""The evaluations of a family, by task."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from spread_zoo.constraints.tolerance import excess
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.driver import Request
from spread_zoo.evaluation.pool import Outcome
from spread_zoo.pareto.dominance import nondominated, violation
from spread_zoo.problems.family import Family
from spread_zoo.results.front import Front
from spread_zoo.spaces.space import Space


class TaskData:
    """The evaluations so far, in an order that does not depend on when the calls ended.

    Attributes:
        tried: Every evaluated design with its task, in the unit box.
        Z, F, G: Those rows of `tried` that gave values, their minimised objectives, and their constraints.
        failed: The rows that are known to fail. If a call with several designs raises, none of them counts.
    """

    def __init__(self, family: Family, tasks: np.ndarray, joint: Space, tolerance: float) -> None:
        self.family, self.tasks, self.joint, self.tolerance = family, tasks, joint, tolerance
        self.regions = [family.limits.region(task) for task in family.tasks.decode(tasks)]
        self.tried = self.failed = self.Z = np.empty((0, len(joint)))
        self.n_equalities = 0
        self._results: list[list[np.ndarray]] = []  # for each call: Z, F, G, and the values that have targets
        self._told: list[tuple[int, np.ndarray, Outcome]] = []

    def recover(self, calls: Iterable[tuple[int, np.ndarray, Outcome]]) -> None:
        """Add the calls of a saved state, and check that they belong to these tasks."""
        self._told = [(place, X, outcome) for place, (_, X, outcome) in enumerate(calls)]
        self.update()
        if not np.allclose(self.tasks[self.owners(self.tried)], self.tried[:, self.family.n_var :], atol=1e-9):
            raise SpreadZooError("The saved state has other tasks. Pass the same tasks, or the same n_tasks and seed.")

    def tell(self, request: Request, rows: np.ndarray, outcome: Outcome) -> None:
        self._told.append((rows[0], request.X[rows], outcome))

    def update(self) -> None:
        """Add what has been told since the last update."""
        objectives, tried, failed = self.family.objectives, [self.tried], [self.failed]
        for _, X, outcome in sorted(self._told, key=lambda call: call[0]):
            tried.append(Z := self.joint.encode(X))
            if isinstance(outcome, Exception):
                failed.append(Z if len(Z) == 1 else Z[:0])
                continue
            failed.append(Z[~outcome.finite])
            self.n_equalities = max(self.n_equalities, outcome.H.shape[1])
            if outcome.finite.any():
                F, G = outcome.F, np.hstack([outcome.G, excess(self.tolerance, outcome.H)])
                measured = [(outcome.outputs or {}).get(name, F[:, 0]) for name in objectives.targets]
                parts = Z, objectives.minimised(F), G, np.column_stack([F[:, :0], *measured])
                self._results.append([part[outcome.finite] for part in parts])
        self.tried, self.failed, self._told = np.vstack(tried), np.vstack(failed), []
        if self._results:
            self.Z, self.F, self.G, self._measured = map(np.vstack, zip(*self._results, strict=True))

    def owners(self, Z: np.ndarray) -> np.ndarray:
        """Return the index of each row's task."""
        return np.abs(Z[:, None, self.family.n_var :] - self.tasks).sum(2).argmin(1)

    @property
    def used(self) -> np.ndarray:
        """The number of evaluations of each task."""
        return np.bincount(self.owners(self.tried), minlength=len(self.tasks))

    def _feasible_masks(self) -> list[np.ndarray]:
        """Return a mask over Z for each task: its feasible rows, or else its least violating ones."""
        owners, missed = self.owners(self.Z), violation(self.G / (self.G.std(0) + 1e-300))
        masks = [owners == k for k in range(len(self.tasks))]
        return [mask & (missed == missed[mask].min(initial=np.inf)) for mask in masks]

    def by_task(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Return each task's feasible designs, and their minimised objectives."""
        masks = self._feasible_masks()
        return [self.Z[mask, : self.family.n_var] for mask in masks], [self.F[mask] for mask in masks]

    def projected(self, U: np.ndarray) -> np.ndarray:
        """Project designs (tasks, n, d) onto their tasks' constraints on variables."""
        return np.array(
            [region.project(part) if region else part for region, part in zip(self.regions, U, strict=True)]
        )

    def request(self, ranked: np.ndarray, counts: np.ndarray, step: int) -> Request:
        """Return a request for the first `counts[k]` new and allowed designs in `ranked[k]`, for each task k."""
        d, tried = self.family.n_var, self.tried
        rows: list[np.ndarray] = []
        owner = self.owners(tried)
        for k, (task, designs) in enumerate(zip(self.tasks, self.projected(ranked), strict=True)):
            if region := self.regions[k]:
                designs = designs[region.allows(self.family.space.decode(designs))]
            known = tried[owner == k, :d]
            wanted = len(rows) + counts[k]
            for design in self.family.space.snap(designs):
                if len(rows) < wanted and not (np.abs(known - design).max(1) < 1e-4).any():
                    rows.append(np.concatenate([design, task]))
                    known = np.vstack([known, design])
        return Request(self.joint.decode(np.array(rows).reshape(-1, len(self.joint))), step=step)

    def fronts(self) -> list[Front]:
        family, fronts = self.family, []
        worked = np.bincount(self.owners(self.Z), minlength=len(self.tasks))
        for mask, used, failed in zip(
            self._feasible_masks(), self.used.tolist(), (self.used - worked).tolist(), strict=True
        ):
            rows = np.flatnonzero(mask)[nondominated(self.F[mask])]
            X = family.space.decode(self.Z[rows, : family.n_var])
            outputs = dict(zip(family.objectives.targets, self._measured[rows].T, strict=True))
            counts: dict[str, Any] = {"n_evals": used, "n_failed": failed, "outputs": outputs}
            fronts.append(Front.build(family.space, family.objectives, X, self.F[rows], self.G[rows], **counts))
        return fronts
