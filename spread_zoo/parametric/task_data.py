"""The evaluations of a family, by task."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from spread_zoo.constraints.tolerance import DEFAULT_TOLERANCE, excess
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.driver import Designs
from spread_zoo.evaluation.pool import Outcome
from spread_zoo.pareto.dominance import nondominated, violation
from spread_zoo.problems.family import Family
from spread_zoo.results.front import Front
from spread_zoo.spaces.space import Space


class TaskData:
    """Rows of Z hold a design and its task, in the unit box. Their order does not depend on when calls end."""

    def __init__(self, family: Family, tasks: np.ndarray, joint: Space, tolerance: float = DEFAULT_TOLERANCE) -> None:
        self.tolerance = tolerance
        self.family = family
        self.tasks = tasks
        self.joint = joint
        self.tried = np.empty((0, len(joint)))  # every design with its task, failed ones too
        self._F = np.empty((0, family.n_obj))  # minimised; NaN for a failure
        self._measured: list[np.ndarray] = []  # each row's values of the objectives that have a target
        self._G: list[np.ndarray | None] = []  # each row's constraints as in a `Front`; None for a failure
        self.n_equalities = 0
        self.regions = [family.limits.region(task) for task in family.tasks.decode(tasks)]
        self._blamed = np.empty(0, bool)  # failures that were not just in a call that raised for another
        self._told: list[tuple[int, np.ndarray, Outcome]] = []

    def recover(self, calls: Iterable[tuple[int, np.ndarray, Outcome]]) -> None:
        self._told = [(place, X, outcome) for place, (_, X, outcome) in enumerate(calls)]
        self.take_up()
        if not np.allclose(self.tasks[self.owners(self.tried)], self.tried[:, self.family.n_var :], atol=1e-9):
            raise SpreadZooError("The saved state is of other tasks. Pass the same seed and n_tasks, or tasks.")

    def tell(self, request: Designs, rows: np.ndarray, outcome: Outcome) -> None:
        self._told.append((rows[0], request.X[rows], outcome))

    def take_up(self) -> None:
        """Add what has been told since the last round."""
        tried = [self.tried]
        values = [self._F]
        blamed = [self._blamed]
        for _, X, outcome in sorted(self._told, key=lambda call: call[0]):
            raised = isinstance(outcome, Exception)
            F = np.full((len(X), self.family.n_obj), np.nan)
            if isinstance(outcome, Exception):
                self._G += [None] * len(X)
            else:
                F[outcome.finite] = outcome.F[outcome.finite]
                G = np.hstack([outcome.G, excess(self.tolerance, outcome.H)])
                self._G += [row if sound else None for row, sound in zip(G, outcome.finite, strict=True)]
                self.n_equalities = max(self.n_equalities, outcome.H.shape[1])
            outputs = {} if isinstance(outcome, Exception) else outcome.outputs or {}
            columns = [outputs.get(name, F[:, 0]) for name in self.family.objectives.targets]
            self._measured.extend(np.column_stack([F[:, :0], *columns]))
            tried.append(self.joint.encode(X))
            values.append(self.family.objectives.minimised(F))
            blamed.append(~np.isfinite(F).all(1) & (not raised or len(X) == 1))
        self.tried = np.vstack(tried)
        self._F = np.vstack(values)
        self._blamed = np.concatenate(blamed)
        self._told = []

    @property
    def worked(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have values, and those values."""
        sound = np.isfinite(self._F).all(1)
        return self.tried[sound], self._F[sound]

    @property
    def G(self) -> np.ndarray:
        """The constraints of the rows that have values."""
        return np.array([row for row in self._G if row is not None])

    @property
    def failed(self) -> np.ndarray:
        return self.tried[self._blamed]

    def owners(self, Z: np.ndarray) -> np.ndarray:
        """The number of each row's task."""
        return np.abs(Z[:, None, self.family.n_var :] - self.tasks).sum(2).argmin(1)

    @property
    def used(self) -> np.ndarray:
        return np.bincount(self.owners(self.tried), minlength=len(self.tasks))

    def _best_met(self) -> list[np.ndarray]:
        """For each task, which of the rows that have values are feasible, or else the least violating."""
        owners, G = self.owners(self.worked[0]), self.G
        missed = violation(G / (G.std(0) + 1e-300))
        masks = [owners == k for k in range(len(self.tasks))]
        return [mask & (missed == missed[mask].min(initial=np.inf)) for mask in masks]

    def by_task(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The feasible designs of each task, and their minimised values."""
        Z, F = self.worked
        masks = self._best_met()
        return [Z[mask, : self.family.n_var] for mask in masks], [F[mask] for mask in masks]

    def projected(self, U: np.ndarray) -> np.ndarray:
        """Designs (tasks, n, d), moved onto their tasks' constraints on variables."""
        return np.array(
            [region.project(part) if region else part for region, part in zip(self.regions, U, strict=True)]
        )

    def request(self, ranked: np.ndarray, counts: np.ndarray, step: int) -> Designs:
        """For each task k, the first counts[k] of its designs ranked[k] that are new."""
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
        return Designs(self.joint.decode(np.array(rows).reshape(-1, len(self.joint))), step=step)

    def fronts(self) -> list[Front]:
        family = self.family
        fronts = []
        G = self.G
        measured = np.array(self._measured)[np.isfinite(self._F).all(1)]
        worked = np.bincount(self.owners(self.worked[0]), minlength=len(self.tasks)).tolist()
        for k, (U, F, mask) in enumerate(zip(*self.by_task(), self._best_met(), strict=True)):
            used = int(self.used[k])
            rows = nondominated(F)
            X = family.space.decode(U[rows])
            outputs = dict(zip(family.objectives.targets, measured[mask][rows].T, strict=True))
            counts: dict[str, Any] = {"n_evals": used, "n_failed": used - worked[k], "outputs": outputs}
            fronts.append(Front.build(family.space, family.objectives, X, F[rows], G[mask][rows], **counts))
        return fronts
