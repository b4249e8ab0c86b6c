"""Where designs may lie: a space, and constraints written as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spread_zoo.constraints.branches import Branches
from spread_zoo.constraints.conditions import Comparison, atoms
from spread_zoo.constraints.formulas import Formula, read_loosely
from spread_zoo.constraints.newton import Piece, moved_onto
from spread_zoo.constraints.rules import Rules
from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.names import find
from spread_zoo.spaces.space import Space, latin_hypercube, typical_designs

STRICT_TOLERANCE = 1e-4  # up to this tolerance of a problem, its equalities on variables are met exactly
Texts = str | Sequence[str] | None


def read_texts(constraints: Texts) -> list[str]:
    texts = [] if constraints is None else list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    if not all(isinstance(text, str) for text in texts):
        raise SpreadZooError(f'Here a constraint is text, such as "a + b <= 1"; got {constraints!r}.')
    return [str(text) for text in texts]


class Region:
    """A constraint on variables alone is known exactly, so designs are moved onto it before a model sees them.
    One that names an outcome can only be predicted.

    Constraints may name labels that only `wider` has. In X, their indices follow those of the labels of `space`.

    Attributes:
        constrained: The variables that the constraints on variables name.
    """

    band = 0.0  # how far an equality on variables may miss, in the user's units

    def __init__(
        self, space: Space, constraints: Texts = None, outcomes: Sequence[str] = (), wider: Space | None = None
    ) -> None:
        self.space, self.outcomes = space, list(outcomes)
        self._exact: list[Formula] = []
        self._predicted: list[Formula] = []
        self._places: dict[str, int] = {}  # of each name as typed, among the variables and then the outcomes
        known = [*space.names, *outcomes]
        for formula in read_loosely(read_texts(constraints), space, outcomes, wider):
            places = [known.index(find(name, known, "name in a constraint")) for name in formula.names]
            self._places.update(zip(formula.names, places, strict=True))
            (self._exact if max(places, default=0) < len(space) else self._predicted).append(formula)
        if any(self._equates_an_outcome(formula) for formula in self._predicted):
            raise SpreadZooError("A measured outcome never equals a value exactly. Give it a range with <= and >=.")
        self._rules = Rules(space, self._exact, self._places, typical_designs(space))
        self._branches = None if self._rules.plain else Branches(self._rules)
        self.constrained = self._rules.involved
        self.n_predicted = sum(len(formula.conditions) for formula in self._predicted)

    def _equates_an_outcome(self, formula: Formula) -> bool:
        """Or has an equality as one link of a chain that names an outcome, where nothing could meet it."""
        for condition in formula.conditions:
            for atom in atoms(condition):
                measured = any(self._places[name] >= len(self.space) for name in atom.names)
                if atom.equal and (atom is condition or (measured and isinstance(atom, Comparison))):
                    return True
        return False

    @classmethod
    def before_the_call(cls, space: Space, formulas: Sequence[Formula], tolerance: float) -> Region | None:
        """Those of a problem's constraints that can be met with no evaluation, if there are any."""
        texts = [formula.text for formula in formulas if set(formula.names) <= set(space.names)]
        if not texts:
            return None
        region = cls(space, texts)
        # A function may well check its sum to the last digit, so only a wide tolerance is taken as leave to miss.
        if tolerance > STRICT_TOLERANCE or space.levels[region._rules.sliding].all():
            region.band = tolerance
        if region._branches:  # no design is nearly on a label or a count, so there is none to evaluate in their place
            region.require_some()
        return region

    def allows(self, X: np.ndarray, exactly: bool = False) -> np.ndarray:
        """Mask of the designs that meet the constraints on variables: within any `band`, or else `exactly`."""
        return np.all(self._rules.joined(self._rules.missed(X, self.band, exactly)) <= 0, axis=1)

    def on_outcomes(self, X: Any, Y: Any, xp: Any = np) -> Any:
        """The constraints (n, k) that depend on the outcomes Y, which are in the user's units."""
        table = xp.hstack([X, Y])
        columns = {name: table[:, j] for name, j in self._places.items()}
        with np.errstate(all="ignore"):
            sides = [value for formula in self._predicted for value, _ in formula(columns, xp)]
        return xp.column_stack([Y[:, :0], *sides])

    def excess(self, X: np.ndarray, Y: np.ndarray, as_measured: bool = False) -> np.ndarray:
        """All constraints (n, k), met at <= 0: those on variables, then those on outcomes."""
        return np.hstack([self._rules.excess(X, as_measured), self.on_outcomes(X, Y)])

    def project(self, U: np.ndarray) -> np.ndarray:
        """Real designs near U that meet the constraints on variables, where such can be found."""
        U = self.space.snap(U)
        if self._branches is None:
            return moved_onto(self._rules, U, Piece.whole(self._rules, len(U)), self.band) if self._exact else U
        rows = ~self.allows(self.space.decode(U), exactly=not self.band)
        if rows.any():
            U[rows] = self._branches.project(U[rows], self.band)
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

    @property
    def has_branches(self) -> bool:
        """Whether it is a union of parts, some of which no random design may hit, as in `a == 0 or a >= 5`."""
        return self._branches is not None

    def violations(self, X: np.ndarray) -> np.ndarray:
        """By how much designs miss each constraint on variables, (n, k), as a share of its range."""
        return np.maximum(self._rules.joined(self._rules.missed(X)), 0)
