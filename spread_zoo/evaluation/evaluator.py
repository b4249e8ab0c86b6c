"""The sampler's only door to the problem: it converts, counts, and keeps to the budget."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.calls import Calls
from spread_zoo.evaluation.journal import Journal, UnsavedError
from spread_zoo.pareto.points import Points
from spread_zoo.problems.functions import Values
from spread_zoo.problems.problem import Problem
from spread_zoo.sampling.operator_selection import Source


@dataclass(frozen=True)
class Candidates:
    """Designs that wait to be evaluated; the fields are those of `Points`."""

    U: np.ndarray
    source: np.ndarray
    rate: np.ndarray

    def __len__(self) -> int:
        return len(self.U)

    def __getitem__(self, rows: np.ndarray | slice) -> "Candidates":
        return Candidates(self.U[rows], self.source[rows], self.rate[rows])

    @classmethod
    def of(cls, U: np.ndarray, source: Source) -> "Candidates":
        return cls(U, np.full(len(U), source), np.ones(len(U)))

    @classmethod
    def join(cls, *batches: "Candidates") -> "Candidates":
        return cls(*map(np.concatenate, zip(*(vars(batch).values() for batch in batches), strict=True)))


@dataclass(frozen=True)
class Evaluated:
    """The candidates that were new, within the budget and did not fail."""

    points: Points
    rows: np.ndarray  # where they stood among the candidates
    jacobian: np.ndarray | None = None  # (n, m + k, d) of the points' F and G, in the unit box


class Evaluator:
    def __init__(
        self,
        problem: Problem,
        max_evals: int | None = None,
        max_time: float | None = None,
        calls: Calls | None = None,
        journal: Journal | None = None,
    ) -> None:
        self.problem, self.space, self.journal = problem, problem.space, journal
        self.calls = calls or Calls(problem.function)
        self.max_evals, self.max_time = max_evals or math.inf, max_time or math.inf
        self.n_evals = self.n_grads = self.n_failed = self.n_steps = self.n_equalities = 0
        self.cost = np.zeros(len(Source))  # evaluations and gradients, by source
        self.failed = np.empty((0, problem.n_var))  # the latest designs known to fail
        self.error: Exception | None = None  # the first that the function raised
        self.interrupted = False
        self.unsaved: UnsavedError | None = None  # set if it was the journal that interrupted the run
        self.on_progress: Callable[[], object] | None = None
        self.on_evaluated: Callable[[np.ndarray], object] | None = None  # gets the designs of every call
        self.started = time.perf_counter()
        self._seen: set[int] = set()
        self._salt = np.random.default_rng(0).integers(0, 2**63, problem.n_var, dtype=np.uint64) * 2 + 1
        self._constraint_scale: np.ndarray | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def spent(self) -> float:
        """The share of the budget that is used; 0 without one."""
        return max(self.n_evals / self.max_evals, self.seconds / self.max_time, self.interrupted)

    def _keys(self, X: np.ndarray) -> list[int]:
        """A 64-bit hash of each design."""
        bits = (X + 0.0).view(np.uint64)
        bits = (bits ^ (bits >> np.uint64(32))) * self._salt
        return ((bits ^ (bits >> np.uint64(29))) * self._salt).sum(1).tolist()

    def _unseen(self, X: np.ndarray, room: float) -> np.ndarray:
        rows: list[int] = []
        for row, key in enumerate(self._keys(X)):
            if key not in self._seen and len(rows) < room:
                self._seen.add(key)
                rows.append(row)
        return np.array(rows, dtype=int)

    def __call__(
        self, candidates: Candidates, jacobian: bool = False, most: float = math.inf, again: bool = False
    ) -> Evaluated:
        """Evaluate up to `most` of the candidates that have not been seen; with `again`, seen ones too."""
        U = self.space.snap(np.nan_to_num(candidates.U, nan=0.5))
        X = np.ascontiguousarray(self.space.decode(U))
        room = 0 if self.interrupted else min(most, self.max_evals - self.n_evals)
        rows = np.arange(int(min(len(X), room))) if again else self._unseen(X, room)
        # However short the time, a run goes on until it has something to return.
        deadline = self.started + self.max_time if self.n_evals > self.n_failed else math.inf
        done: list[tuple[np.ndarray, Values]] = []
        try:
            for part, outcome in self.calls(X[rows], jacobian, deadline) if len(rows) else ():
                values = self._count(U[rows[part]], outcome, jacobian)
                np.add.at(self.cost, candidates.source[rows[part]], 1)
                if values is not None:
                    done.append((rows[part], values))
                if self.journal:
                    self.journal.append(self.n_steps, X[rows[part]], outcome, jacobian)
                if self.on_progress:
                    self.on_progress()
                if self.n_evals > self.n_failed and self.seconds > self.max_time and self.calls.width == 1:
                    break
        except KeyboardInterrupt:
            self.interrupted = True
        except UnsavedError as error:
            self.interrupted = True
            self.unsaved = error
        done.sort(key=lambda call: call[0][0])  # the order in which calls end must not matter
        return self._convert(Candidates(U, candidates.source, candidates.rate), X, done)

    def _count(self, U: np.ndarray, outcome: Values | Exception | None, jacobian: bool) -> Values | None:
        self.n_evals += len(U)
        self.n_grads += len(U) * jacobian
        if self.on_evaluated:
            self.on_evaluated(U)
        if isinstance(outcome, Values):
            return outcome
        self.error = self.error or outcome
        self._fail(U, blame=len(U) == 1)
        return None

    def _fail(self, U: np.ndarray, blame: bool = True) -> None:
        self.n_failed += len(U)
        if blame:
            self.failed = np.vstack([self.failed, U])[-400:]

    def _convert(self, candidates: Candidates, X: np.ndarray, done: list[tuple[np.ndarray, Values]]) -> Evaluated:
        """From the user's units to the sampler's."""
        if not done:
            none = candidates[:0]
            F = np.empty((0, self.problem.n_obj))
            return Evaluated(Points(none.U, F, F[:, :0], none.rate, none.source, none.rate), np.empty(0, int))
        rows = np.concatenate([call[0] for call in done])
        try:
            F, G, H = map(np.vstack, zip(*(values[:3] for _, values in done), strict=True))
        except ValueError:
            raise SpreadZooError("The constraints must return as many values for every design.") from None
        signs, self.n_equalities = self.problem.objectives.signs, H.shape[1]
        F, G = F * signs, np.hstack([G, H - self.problem.tolerance, -H - self.problem.tolerance])
        sound = np.isfinite(F).all(1) & np.isfinite(G).all(1)
        if not sound.all():
            self._fail(candidates.U[rows[~sound]])
        rows, F, G, J = rows[sound], F[sound], G[sound], None
        if jacobians := [values.jacobian for _, values in done if values.jacobian is not None]:
            J = np.vstack(jacobians)[sound]
            # A slope that is vast or NaN, as of a root at 0, says nothing usable about its coordinate.
            J[~(np.abs(J) < 1e100)] = 0.0
            J *= self.space.slope(X[rows])[:, None]
            J[:, : len(signs)] *= signs[:, None]
            J = np.hstack([J, -J[:, J.shape[1] - self.n_equalities :]])
        kept = candidates[rows]
        return Evaluated(Points(kept.U, F, G, self._violation(G), kept.source, kept.rate), rows, J)

    def _violation(self, G: np.ndarray) -> np.ndarray:
        """The sum of the violations, each in units of its constraint's size in the first batch."""
        if not G.size:
            return np.zeros(len(G))
        if self._constraint_scale is None:
            size = np.median(np.abs(G), axis=0)
            self._constraint_scale = np.where(size > 0, size, 1.0)
        if G.shape[1] != len(self._constraint_scale):
            raise SpreadZooError("The constraints must return as many values for every design.")
        return (np.maximum(G, 0) / self._constraint_scale).sum(1)

    def sides(self, points: Points) -> list[np.ndarray]:
        """The parts of `points.G`: the inequalities, h - tolerance, and -h - tolerance."""
        k = points.G.shape[1] - 2 * self.n_equalities
        return np.hsplit(points.G, [k, k + self.n_equalities])

    def constraints_of(self, points: Points) -> np.ndarray:
        """Constraints as the user counts them: the inequalities, then |h| - tolerance for each equality."""
        G, above, below = self.sides(points)
        return np.hstack([G, np.maximum(above, below)])

    def give_up(self) -> NoReturn:
        """Nothing has worked: show the user their own exception."""
        if self.interrupted:
            raise self.unsaved or KeyboardInterrupt
        if self.journal:
            self.journal.forget_failures()
        if self.error is None:
            raise SpreadZooError(f"All of the first {self.n_evals} designs gave NaN or infinity.")
        self.error.add_note(f"All of the first {self.n_evals} designs failed.")
        raise self.error

    def notes(self) -> list[str]:
        """What the user should be warned of at the end."""
        notes = ["Interrupted: this is the best result so far."] if self.interrupted else []
        if self.unsaved:
            notes = [f"{self.unsaved} This is the best result so far. Make room, and run again to go on."]
        if self.n_failed:
            cause = "gave NaN or infinity" if self.error is None else f"failed, the first with {self.error!r}"
            notes.append(f"{self.n_failed:,} of {self.n_evals:,} evaluations {cause}.")
        return notes

    def recover(self) -> Points:
        """Take up the evaluations in the journal, as if they had just been made."""
        designs, done, count = [np.empty((0, len(self.space)))], [], 0
        for step, X, outcome, gradients in self.journal or ():
            values = outcome if isinstance(outcome, Values) else None
            self.n_steps = step + 1
            self._seen.update(self._keys(X))
            self._count(self.space.encode(X), values, gradients)
            if values is not None:
                designs.append(X)
                done.append((np.arange(count, count + len(X)), values))
                count += len(X)
        X = np.vstack(designs)
        return self._convert(Candidates.of(self.space.encode(X), Source.RANDOM), X, done).points
