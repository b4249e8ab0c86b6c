"""Where designs may lie: a space, and constraints written as text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.formulas import Formula
from spread_zoo.problems.names import find
from spread_zoo.problems.projection import project
from spread_zoo.problems.space import Space, latin_hypercube

TOLERANCE = 1e-9  # how far an equality may miss, as a share of its range over the space
AIMED_AT = 1e-14  # how far it misses where projection goes well
ROUNDED, WEIGHED = 1e-6, 0.01  # the same for a design as it was made: for an inequality, and for an equality
STRICT_TOLERANCE = 1e-4  # up to this tolerance of a problem, its equalities on variables are met exactly
DIFFERENCE = 1e-6  # the step of a finite difference, in the unit box
NEWTON_STEPS, PASSES = 12, 8  # linearisations, and for each the rounds in which variables meet their bounds
Texts = str | Sequence[str] | None


def read_texts(constraints: Texts) -> list[str]:
    texts = [] if constraints is None else list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    if not all(isinstance(text, str) for text in texts):
        raise SpreadZooError(f'Here a constraint is text, such as "a + b <= 1"; got {constraints!r}.')
    return [str(text) for text in texts]


class Region:
    """A constraint on variables alone is known exactly, so designs are moved onto it before a model sees them.
    One that names an outcome can only be predicted."""

    band = 0.0  # how far an equality on variables may miss, in the user's units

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

    @classmethod
    def before_the_call(cls, space: Space, formulas: Sequence[Formula], tolerance: float) -> Region | None:
        """Those of a problem's constraints that can be met with no evaluation, if there are any."""
        texts = [formula.text for formula in formulas if set(formula.names) <= set(space.names)]
        if not texts:
            return None
        region = cls(space, texts)
        # A function may well check its sum to the last digit, so only a wide tolerance is taken as leave to miss.
        if tolerance > STRICT_TOLERANCE or space.levels[region._involved].all():
            region.band = tolerance
        return region

    def _sides(self, formulas: list[Formula], table: Any, xp: Any) -> list[tuple[Any, bool]]:
        columns: Mapping[str, Any] = {name: table[:, j] for name, j in self._places.items() if j < table.shape[1]}
        with np.errstate(all="ignore"):
            return [side for formula in formulas for side in formula(columns, xp)]

    def _values(self, X: np.ndarray) -> np.ndarray:
        return self._involved_values(X[:, self._involved])

    def _involved_values(self, X: np.ndarray) -> np.ndarray:
        """The constraints on variables, each in units of its size. X holds only the variables that they name."""
        columns = {name: X[:, self._involved.index(j)] for name, j in self._places.items() if j in self._involved}
        with np.errstate(all="ignore"):
            sides = [value for formula in self._exact for value, _ in formula(columns, np)]
        values = np.column_stack([X[:, :0], *sides])
        return np.nan_to_num(values / self._size, nan=1e30).clip(-1e30, 1e30)

    def _missed(self, X: np.ndarray) -> np.ndarray:
        values = self._values(X)
        return np.where(self._equal, np.abs(values) - TOLERANCE, values)

    def allows(self, X: np.ndarray, exactly: bool = False) -> np.ndarray:
        """Mask of the designs that meet the constraints on variables: within any `band`, or else `exactly`."""
        slack = AIMED_AT - TOLERANCE if exactly else self.band / self._size
        return np.all(self._missed(X) <= self._equal * slack, axis=1)

    def on_outcomes(self, X: Any, Y: Any, xp: Any = np) -> Any:
        """The constraints (n, k) that depend on the outcomes Y, which are in the user's units."""
        return xp.column_stack([Y[:, :0], *(v for v, _ in self._sides(self._predicted, xp.hstack([X, Y]), xp))])

    def excess(self, X: np.ndarray, Y: np.ndarray, as_measured: bool = False) -> np.ndarray:
        """All constraints (n, k), met at <= 0: those on variables, then those on outcomes."""
        slack = as_measured * np.select([self._equal, self._strict], [WEIGHED, 0.0], ROUNDED)
        return np.hstack([(self._missed(X) - slack) * self._size, self.on_outcomes(X, Y)])

    def project(self, U: np.ndarray) -> np.ndarray:
        """Real designs near U that meet the constraints on variables, where such can be found."""
        U = self.space.snap(U)
        for move, exactly in ((self._newton, not self.band), (self._one_by_one, False)) if self._exact else ():
            rows = ~self.allows(self.space.decode(U), exactly)
            if rows.any():
                U[rows] = move(U[rows])
        return U

    def _jacobian(self, X: np.ndarray, variables: list[int]) -> np.ndarray:
        """Finite differences (n, k, variables) in the unit box, towards its inside, in one pass over the formulas."""
        n, places = len(X), np.arange(len(variables))
        step = np.where(X[:, variables] >= self.space.high[variables], -DIFFERENCE, DIFFERENCE)
        moved = np.repeat(X[:, None, self._involved], len(variables), axis=1)
        moved[:, places, np.searchsorted(self._involved, variables)] += step * self.space.slope(X)[:, variables]
        values = self._involved_values(moved.reshape(-1, len(self._involved))).reshape(n, len(variables), -1)
        return ((values - self._values(X)[:, None]) / step[..., None]).transpose(0, 2, 1)

    def _newton(self, U: np.ndarray) -> np.ndarray:
        """Project onto the linearised constraints, until the true ones are met."""
        involved, rows = self._involved, np.arange(len(U))
        for _ in range(NEWTON_STEPS):
            X = self.space.decode(U[rows])
            broken = ~self.allows(X, exactly=True)
            rows, X = rows[broken], X[broken]
            if not len(rows):
                break
            values = self._values(X) + TOLERANCE * ~self._equal
            here, moved = U[rows][:, involved], U[rows]
            moved[:, involved] = project(here, here, values, self._jacobian(X, involved), self._equal, PASSES)
            moved = self.space.snap(moved)
            progressed = (moved != U[rows]).any(1)
            U[rows] = moved
            rows = rows[progressed]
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
                if not len(rows):
                    break
                X = space.decode(U[rows])
                values = self._values(X) + TOLERANCE * ~self._equal
                slope = self._jacobian(X, [j])[..., 0] * (self._equal | (values > 0))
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
        U = self.project(latin_hypercube(n, len(self.space), rng))
        return U[self.allows(self.space.decode(U))]

    def has_designs(self) -> bool:
        return any(len(self.sample(n, np.random.default_rng(0))) for n in (16, 512))

    def require_some(self) -> None:
        if not self.has_designs():
            texts = "; ".join(formula.text for formula in self._exact)
            raise SpreadZooError(f"No design within the variables' ranges was found that meets: {texts}.")

    @property
    def moves_designs(self) -> bool:
        return bool(self._exact)

    def violations(self, X: np.ndarray) -> np.ndarray:
        """By how much designs miss each constraint on variables, (n, k), as a share of its range."""
        return np.maximum(self._missed(X), 0)
