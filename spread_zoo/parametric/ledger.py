"""The evaluations of a family, by task."""

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.evaluator import Candidates, Evaluator
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.points import Points
from spread_zoo.problems.family import Family
from spread_zoo.results.front import Front
from spread_zoo.sampling.operator_selection import Source


class Ledger:
    def __init__(self, family: Family, tasks: np.ndarray, evaluate: Evaluator) -> None:
        self.family, self.tasks, self.evaluate = family, tasks, evaluate
        self._tried: list[np.ndarray] = [np.empty((0, family.n_var + family.n_task))]
        evaluate.on_evaluated = self._tried.append
        self.points = evaluate.recover()
        if not np.allclose(self.tasks[self.owners(self.tried)], self.tried[:, family.n_var :], atol=1e-9):
            raise SpreadZooError("The saved state is of other tasks. Pass the same seed and n_tasks, or tasks.")

    @property
    def tried(self) -> np.ndarray:
        """Every design with its task, failed ones too."""
        return np.vstack(self._tried)

    def owners(self, Z: np.ndarray) -> np.ndarray:
        """The number of each row's task."""
        return np.abs(Z[:, None, self.family.n_var :] - self.tasks).sum(2).argmin(1)

    @property
    def used(self) -> np.ndarray:
        return np.bincount(self.owners(self.tried), minlength=len(self.tasks))

    def by_task(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The designs and the minimised values of each task."""
        owner = self.owners(self.points.U)
        parts = [self.points[owner == k] for k in range(len(self.tasks))]
        return [part.U[:, : self.family.n_var] for part in parts], [part.F for part in parts]

    def spend(self, ranked: np.ndarray, counts: np.ndarray) -> None:
        """Evaluate, for each task k, the first counts[k] of its designs ranked[k] that are new."""
        d, tried = self.family.n_var, self.tried
        rows: list[np.ndarray] = []
        owner = self.owners(tried)
        for k, (task, designs) in enumerate(zip(self.tasks, ranked, strict=True)):
            known, wanted = tried[owner == k, :d], len(rows) + counts[k]
            for design in self.family.space.snap(designs):
                if len(rows) < wanted and not (np.abs(known - design).max(1) < 1e-4).any():
                    rows.append(np.concatenate([design, task]))
                    known = np.vstack([known, design])
        if rows:
            self.points = Points.join(self.points, self.evaluate(Candidates.of(np.array(rows), Source.RANDOM)).points)

    def fronts(self) -> list[Front]:
        family, fronts = self.family, []
        for U, F, used in zip(*self.by_task(), self.used.tolist(), strict=True):
            rows = np.flatnonzero(nondominated(F))
            rows = rows[np.argsort(F[rows, 0] * family.objectives.signs[0], kind="stable")]
            X, values = family.space.decode(U[rows]), F[rows] * family.objectives.signs
            fronts.append(Front(X, values, values[:, :0], family.space, family.objectives, used, 0, used - len(U)))
        return fronts
