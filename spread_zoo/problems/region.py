"""Where a model of the objectives may be searched: a space, and constraints written as text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.formulas import Formula
from spread_zoo.problems.names import find
from spread_zoo.problems.space import Space, latin_hypercube

TOLERANCE = 1e-9  # how far an equality may miss, as a share of its range over the space
ROUNDED, WEIGHED = 1e-6, 0.01  # the same for a design as it was made: for an inequality, and for an equality
Texts = str | Sequence[str] | None


def read_texts(constraints: Texts) -> list[str]:
    texts = [] if constraints is None else list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    if not all(isinstance(text, str) for text in texts):
        raise SpreadZooError(f'Here a constraint is text, such as "a + b <= 1"; got {constraints!r}.')
    return [str(text) for text in texts]


class Region:
    """A constraint on variables alone is known exactly, so designs are moved onto it before a model sees them.
    One that names an outcome can only be predicted."""

    def __init__(self, space: Space, constraints: Texts = None, outcomes: Sequence[str] = ()) -> None:
        self.space, self.outcomes = space, list(outcomes)
        self._exact: list[Formula] = []
        self._predicted: list[Formula] = []
        self._places: dict[str, int] = {}  # of each name as typed, among the variables and then the outcomes
        known = [*space.names, *outcomes]
        for formula in map(Formula, read_texts(constraints)):
            places = [known.index(find(name, known, "name in a constraint")) for name in formula.names]
            self._places.update(zip(formula.names, places, strict=True))
            for j in places:
                if j < len(space) and space.labelled[j]:
                    raise SpreadZooError(f"{formula.text!r} does arithmetic on {known[j]!r}, which holds labels.")
            (self._exact if max(places) < len(space) else self._predicted).append(formula)
        self._involved = sorted({self._places[name] for formula in self._exact for name in formula.names})
        sample = space.decode(latin_hypercube(64, len(space), np.random.default_rng(0)))
        if any(equal for _, equal in self._sides(self._predicted, np.ones((1, len(known))), np)):
            raise SpreadZooError("A measured outcome never equals a value exactly. Give it a range with <= and >=.")
        self._equal = np.array([equal for _, equal in self._sides(self._exact, sample, np)], dtype=bool)
        self._strict = np.array([strict for formula in self._exact for strict in formula.strict], dtype=bool)
        self._size = np.ones(len(self._equal))
        values = np.abs(self._values(sample))
        self._size = np.maximum(np.median(np.where(values < 1e30, values, 0), axis=0), 1e-12)
        self.n_predicted = self.on_outcomes(sample, np.ones((len(sample), len(outcomes)))).shape[1]

    def _sides(self, formulas: list[Formula], table: Any, xp: Any) -> list[tuple[Any, bool]]:
        columns: Mapping[str, Any] = {name: table[:, j] for name, j in self._places.items() if j < table.shape[1]}
        with np.errstate(all="ignore"):
            return [side for formula in formulas for side in formula(columns, xp)]

    def _values(self, X: np.ndarray) -> np.ndarray:
        values = np.column_stack([X[:, :0], *(value for value, _ in self._sides(self._exact, X, np))])
        return np.nan_to_num(values / self._size, nan=1e30).clip(-1e30, 1e30)

    def _missed(self, X: np.ndarray) -> np.ndarray:
        values = self._values(X)
        return np.where(self._equal, np.abs(values) - TOLERANCE, values)

    def allows(self, X: np.ndarray) -> np.ndarray:
        """Mask of the designs that meet the constraints on variables."""
        return np.all(self._missed(X) <= 0, axis=1)

    def on_outcomes(self, X: Any, Y: Any, xp: Any = np) -> Any:
        """The constraints (n, k) that depend on the outcomes Y, which are in the user's units."""
        return xp.column_stack([Y[:, :0], *(v for v, _ in self._sides(self._predicted, xp.hstack([X, Y]), xp))])

    def excess(self, X: np.ndarray, Y: np.ndarray, as_measured: bool = False) -> np.ndarray:
        """All constraints (n, k), met at <= 0: those on variables, then those on outcomes."""
        slack = as_measured * np.select([self._equal, self._strict], [WEIGHED, 0.0], ROUNDED)
        return np.hstack([(self._missed(X) - slack) * self._size, self.on_outcomes(X, Y)])

    def settle(self, U: np.ndarray) -> np.ndarray:
        """Real designs near U that meet the constraints on variables, where such can be found."""
        U = self.space.snap(U)
        for move in (self._newton, self._one_by_one) if self._exact else ():
            rows = ~self.allows(self.space.decode(U))
            if rows.any():
                U[rows] = move(U[rows])
        return U

    def _slopes(self, X: np.ndarray) -> np.ndarray:
        J, slope, base = np.zeros((len(X), len(self._equal), X.shape[1])), self.space.slope(X), self._values(X)
        for j in self._involved:
            moved = X.copy()
            moved[:, j] += 1e-6 * slope[:, j]
            J[..., j] = (self._values(moved) - base) / 1e-6
        return J

    def _newton(self, U: np.ndarray) -> np.ndarray:
        """Shortest steps onto the constraints, with each variable that meets a bound left there."""
        free, held = np.ones_like(U), np.tile(self._equal, (len(U), 1))
        for _ in range(12):
            X = self.space.decode(U)
            rows = np.flatnonzero(~self.allows(X))
            if not len(rows):
                break
            values = self._values(X[rows]) + TOLERANCE * ~self._equal
            held[rows] |= values > 0
            J = self._slopes(X[rows]) * held[rows, :, None] * free[rows, None]
            wanted = np.where(self._equal, values, np.maximum(values, 0))
            goal = U[rows] - (np.linalg.pinv(J, 1e-6) @ wanted[..., None])[..., 0]
            free[rows] *= (goal >= 0) & (goal <= 1)
            moved = self.space.snap(goal)
            if (moved == U[rows]).all():
                break
            U[rows] = moved
        return U

    def _one_by_one(self, U: np.ndarray) -> np.ndarray:
        """Rounding to whole numbers and choices leaves a remainder, which single variables take up."""
        space = self.space

        def miss(U: np.ndarray) -> np.ndarray:
            return np.maximum(self._missed(space.decode(U)), 0).sum(1)

        least = miss(U)
        for _ in range(6):
            before = least.copy()
            for j in self._involved:
                rows = np.flatnonzero(least > 0)
                X = space.decode(U[rows])
                values = self._values(X) + TOLERANCE * ~self._equal
                slope = self._slopes(X)[..., j] * (self._equal | (values > 0))
                step = (slope * values).sum(1) / np.maximum((slope**2).sum(1), 1e-300)
                for length in (step, np.sign(step) / (space.levels[j] or 1e6)):
                    trial = U[rows]
                    trial[:, j] -= length
                    trial = space.snap(trial)
                    now = miss(trial)
                    better = now < least[rows]
                    U[rows[better]], least[rows[better]] = trial[better], now[better]
            if not ((least > 0) & (least < before)).any():
                break
        return U

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Up to n designs of the unit box that meet the constraints on variables."""
        U = self.settle(latin_hypercube(n, len(self.space), rng))
        return U[self.allows(self.space.decode(U))]

    def require_some(self) -> None:
        if not len(self.sample(512, np.random.default_rng(0))):
            texts = "; ".join(formula.text for formula in self._exact)
            raise SpreadZooError(f"No design within the variables' ranges was found that meets: {texts}.")

    @property
    def moves_designs(self) -> bool:
        return bool(self._exact)

    def violations(self, X: np.ndarray) -> np.ndarray:
        """By how much designs miss each constraint on variables, (n, k), as a share of its range."""
        return np.maximum(self._missed(X), 0)
