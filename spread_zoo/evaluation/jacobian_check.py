"""Compare a Jacobian that the user supplies with finite differences, once, near the start of a run."""

import warnings

import numpy as np

from spread_zoo.engine.batch import GIVEN, Batch, Candidates
from spread_zoo.engine.search import Search
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.pool import Outcome
from spread_zoo.problems.functions import Values

LEAST_BUDGET = 20  # a smaller one cannot spare the calls
BUDGET_PER_CALL, MAX_GROUPS = 40, 64  # the variables are moved in groups, and each group takes one call
STEPS = (1e-4, 1e-2)  # in the unit box; the second is tried only if the first disagrees, as a solver's noise makes it
OFF_CENTRE = 0.05  # the check is made this far from a known design, which may lie on a bound or a kink
CANCELLED = 0.1  # if the terms of a predicted change cancel, errors are compared with this share of their size
ROUNDING = 2e-7  # the relative error that a value may have, as in single precision
INEXACT, WRONG = 0.03, 0.5  # relative errors beyond which the check warns, and raises an error


class JacobianCheck:
    """Asks for one design and for its neighbours along a few directions. They count like any other evaluations."""

    def __init__(self, search: Search) -> None:
        self.search = search
        movable = np.flatnonzero(search.space.levels == 0)
        budget = search.engine.admission.max_evals
        count = min(max(min(budget / BUDGET_PER_CALL - 1, MAX_GROUPS), 2), len(movable))
        setup = search.engine.setup
        is_possible = count and budget >= LEAST_BUDGET and setup.differentiable and not setup.noisy
        self._groups = np.array_split(movable, int(count)) if is_possible else []
        self._steps = list(STEPS)
        self._batch: Batch | None = None
        self._results: dict[int, tuple[np.ndarray, np.ndarray] | None] = {}  # the values and Jacobian of each row
        self._error: tuple[float, str] | None = None  # the least of the tries' largest errors, with its description

    def ask(self) -> Batch | None:
        """Return designs to evaluate, if the check needs any now. Warn or raise once it has ended badly."""
        engine = self.search.engine
        if self._batch is not None:
            if len(self._results) < len(self._batch):
                return None
            self._compare(self._batch)
            self._batch = None
        if not self._groups or engine.archive is None:
            return None
        if not self._steps or engine.admission.room <= len(self._groups):
            self._groups = []
            self._report()
            return None
        space, step, rng = self.search.space, self._steps.pop(0), np.random.default_rng(0)  # each try moves alike
        base = engine.archive.points.U[-1].clip(2 * OFF_CENTRE, 1 - 2 * OFF_CENTRE)
        base += OFF_CENTRE * rng.uniform(-1, 1, len(base))
        U = np.where(space.levels == 0, base, engine.archive.points.U[-1])[None].repeat(len(self._groups) + 1, 0)
        for row, group in zip(U[1:], self._groups, strict=True):
            row[group] += step * rng.choice([-1, 1], len(group)) * rng.uniform(0.5, 1.5, len(group))
        self._results = {}
        self._batch = engine.admission.admit(Candidates.of(U, GIVEN, jacobian=True), step=max(engine.n_steps - 1, 0))
        return self._batch

    def tell(self, batch: Batch, rows: np.ndarray, outcome: Outcome) -> None:
        for place, row in enumerate(rows.tolist() if batch is self._batch else ()):
            self._results[row] = None
            if isinstance(outcome, Values) and outcome.finite[place]:
                self._results[row] = np.hstack(outcome[:3])[place], outcome.jacobian[place]

    def _compare(self, batch: Batch) -> None:
        """By the mean value theorem, a change lies between those that the Jacobians at its two ends predict."""
        rows = sorted(row for row, result in self._results.items() if result is not None)
        results = [result for row in rows if (result := self._results[row]) is not None]
        errors = []
        for row, (values, J) in zip(rows[1:], results[1:], strict=True):
            move, (start, first) = batch.X[row] - batch.X[rows[0]], results[0]
            change, predicted = values - start, np.array([first @ move, J @ move])
            miss = np.abs(change - change.clip(predicted.min(0), predicted.max(0))) - ROUNDING * np.abs(start)
            size = np.abs([change, predicted.mean(0), CANCELLED * np.linalg.norm(first * move, axis=1)]).max(0) + 1e-300
            j = int(np.argmax(miss / size))
            errors.append((float(miss[j] / size[j]), self._describe(j, move, predicted[:, j].mean(), change[j])))
        if errors:
            self._error = min(filter(None, [self._error, max(errors)]))
            self._steps *= self._error[0] > INEXACT

    def _describe(self, column: int, move: np.ndarray, predicted: float, change: float) -> str:
        objectives, moved = self.search.objectives.names, [self.search.space.names[j] for j in np.flatnonzero(move)]
        what = repr(objectives[column]) if column < len(objectives) else f"g{column - len(objectives) + 1}"
        along = ", ".join(moved) if len(moved) < 4 else f"{moved[0]} to {moved[-1]}"
        return f"For a small step in {along}, it predicts that {what} changes by {predicted:.3g}, not by {change:.3g}."

    def _report(self) -> None:
        error, text = self._error or (0.0, "")
        if error > WRONG:
            raise SpreadZooError(
                f"The Jacobian disagrees with finite differences. {text} J[i, j, k] is the derivative of design i's "
                "value j by variable k, in your units and signs. If the function is noisy, pass noise=True."
            )
        if error > INEXACT:
            warnings.warn(f"The Jacobian is inexact, which may slow the search. {text}", stacklevel=2)
