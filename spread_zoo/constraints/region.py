"""The feasible region that text constraints define: `Region` for a problem, and `TaskConstraints` for a family."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from spread_zoo.constraints.branches import BranchProjector
from spread_zoo.constraints.conditions import Comparison, Count, Expression, atoms
from spread_zoo.constraints.formulas import Formula, read_formulas, read_loosely, with_values
from spread_zoo.constraints.projection import Piece, project_onto_piece
from spread_zoo.constraints.system import ConstraintSystem
from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.names import find
from spread_zoo.spaces.space import Space, latin_hypercube

STRICT_TOLERANCE = 1e-4  # if a problem's tolerance is at most this, its equalities on variables are satisfied exactly
Texts = str | Sequence[str] | None


def as_list(constraints: Any) -> list[Any]:
    """Return a list of constraints from None, a single constraint, a list or a tuple."""
    return [] if constraints is None else list(constraints) if isinstance(constraints, list | tuple) else [constraints]


def read_texts(constraints: Texts) -> list[str]:
    """Check that all constraints are text, and return them as a list."""
    if not all(isinstance(text, str) for text in as_list(constraints)):
        raise SpreadZooError(f'Here a constraint is text, such as "a + b <= 1"; got {constraints!r}.')
    return [str(text) for text in as_list(constraints)]


class Region:
    """A space with text constraints.

    A constraint that names only variables is known exactly, so designs are projected onto it before they are evaluated.
    A constraint that names an outcome can only be predicted. For `wider`, see `read_loosely`.

    Attributes:
        constrained: The indices of the variables that the exact constraints name.
        n_predicted: The number of columns that the constraints on outcomes give.
    """

    band = 0.0  # the tolerance of an equality on variables, in the user's units

    def __init__(
        self, space: Space, constraints: Texts = None, outcomes: Sequence[str] = (), wider: Space | None = None
    ) -> None:
        self.space, self.outcomes = space, list(outcomes)
        self._exact: list[Formula] = []
        self._predicted: list[Formula] = []
        self._places: dict[str, int] = {}  # of each name as typed, among the variables and then the outcomes
        known = [*space.names, *outcomes]
        index = {name: place for place, name in reversed(list(enumerate(known)))}
        for formula in read_loosely(read_texts(constraints), space, outcomes, wider):
            places = [index[n if n in index else find(n, known, "name in a constraint")] for n in formula.names]
            self._places.update(zip(formula.names, places, strict=True))
            (self._exact if max(places, default=0) < len(space) else self._predicted).append(formula)
        for formula in self._predicted:
            equalities = [atom for atom in atoms(*formula.conditions) if atom.equal and isinstance(atom, Comparison)]
            if formula.equalities or any(self._places[name] >= len(space) for a in equalities for name in a.names):
                raise SpreadZooError("A measured outcome never equals a value exactly. Give it a range with <= and >=.")
        self._system = ConstraintSystem(space, self._exact, self._places)
        self._branches = None if self._system.plain else BranchProjector(self._system)
        self.constrained = self._system.involved
        self.n_predicted = sum(len(formula.conditions) for formula in self._predicted)

    @classmethod
    def from_formulas(cls, space: Space, formulas: Sequence[Formula], tolerance: float) -> Region | None:
        """Return the region of a problem's formulas that name only variables, or None if it has none."""
        texts = [formula.text for formula in formulas if space.variables.keys() >= set(formula.names)]
        if not texts:
            return None
        region = cls(space, texts)
        # A function may check a sum to the last digit, so designs are allowed to be off only if the tolerance is wide.
        if tolerance > STRICT_TOLERANCE or space.levels[region._system.movable].all():
            region.band = tolerance
        if region._branches:  # a label or a count cannot be nearly satisfied, so there is no fallback design
            region.check_not_empty()
        return region

    def allows(self, X: np.ndarray, exactly: bool = False) -> np.ndarray:
        """Return a mask of the designs that satisfy the constraints on variables. With `exactly`, ignore `band`."""
        return np.all(self._system.joined(self._system.violations(X, self.band, exactly)) <= 0, axis=1)

    def on_outcomes(self, X: Any, Y: Any, xp: Any = np) -> Any:
        """Evaluate the constraints (n, k) that depend on the outcomes Y, which are in the user's units."""
        table = xp.hstack([X, Y])
        columns = {name: table[:, j] for name, j in self._places.items()}
        with np.errstate(all="ignore"):
            sides = [value for formula in self._predicted for value, _ in formula(columns, xp)]
        return xp.column_stack([Y[:, :0], *sides])

    def excess(self, X: np.ndarray, Y: np.ndarray, planned: np.ndarray | None = None) -> np.ndarray:
        """Evaluate the constraints on variables and then those on outcomes (n, k). They hold at <= 0.

        If the `planned` designs are given, X holds them as they were really made. An equality then holds within the
        precision of the measurements, and so does an inequality that the plan met.
        """
        return np.hstack([self._system.excess(X, planned), self.on_outcomes(X, Y)])

    @property
    def column_texts(self) -> list[str]:
        """The text of the constraint behind each column of `excess`."""
        return [formula.text for formula in (*self._exact, *self._predicted) for _ in formula.conditions]

    def broken(self, X: np.ndarray, planned: np.ndarray) -> dict[str, np.ndarray]:
        """Return each constraint on variables that some of the designs break, with the mask of those designs."""
        masks = self._system.excess(X, planned).T > 0
        texts = np.array(self.column_texts[: len(self._system.conditions)])
        return {text: masks[texts == text].any(0) for text in dict.fromkeys(texts[masks.any(1)].tolist())}

    def project(self, U: np.ndarray) -> np.ndarray:
        """Return valid designs near U that satisfy the constraints on variables, where it can find them."""
        U = self.space.snap(U)
        if not self._exact:
            return U
        if self._branches is None:
            return project_onto_piece(self._system, U, Piece.whole(self._system, len(U)), self.band)
        rows = ~self.allows(self.space.decode(U), exactly=not self.band)
        if rows.any():
            U[rows] = self._branches.project(U[rows], self.band)
        return U

    def project_holding(self, U: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Project like `project`, without moving the variables in the mask `held`. The region must not branch."""
        U = self.space.snap(U)
        whole = Piece.whole(self._system, len(U))
        piece = whole._replace(low=np.where(held, U, 0.0), high=np.where(held, U, 1.0))
        return np.where(held, U, project_onto_piece(self._system, U, piece, self.band))

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return up to n designs in the unit box that satisfy the constraints on variables."""
        U = self.project(latin_hypercube(n, len(self.space), rng))
        return U[self.allows(self.space.decode(U))]

    def has_designs(self) -> bool:
        return any(len(self.sample(n, np.random.default_rng(0))) for n in (16, 512))

    def check_not_empty(self) -> None:
        """Raise an error if no design can be found that satisfies the constraints on variables."""
        if not self.has_designs():
            texts = "; ".join(formula.text for formula in self._exact)
            raise SpreadZooError(f"No design within the variables' ranges was found that meets: {texts}.")

    @property
    def constrains_variables(self) -> bool:
        return bool(self._exact)

    @property
    def has_branches(self) -> bool:
        """Whether the region is a union of pieces, which random designs may miss, as in `a == 0 or a >= 5`."""
        return self._branches is not None

    def violations(self, X: np.ndarray) -> np.ndarray:
        """Return the violation of each constraint on variables (n, k), as a share of its typical size."""
        return np.maximum(self._system.joined(self._system.violations(X)), 0)


class TaskConstraints:
    """The text constraints of a family. They may name the task's parameters, which are constants in each task.

    Attributes:
        known: The texts that name only variables and task parameters, and so need no evaluation.
        on_tasks: The texts that name only task parameters, and so define which tasks exist.
    """

    def __init__(self, space: Space, tasks: Space, texts: Sequence[str]) -> None:
        self.space, self.tasks = space, tasks
        formulas = read_formulas(texts, space, tasks)
        self.texts = [formula.text for formula in formulas]
        self.known = [formula.text for formula in formulas if set(formula.names) <= {*space.names, *tasks.names}]
        self.on_tasks = [formula.text for formula in formulas if set(formula.names) <= set(tasks.names)]
        self._allowed = Region(tasks, self.on_tasks) if self.on_tasks else None
        for formula in formulas:
            counts = [atom for atom in atoms(*formula.conditions) if isinstance(atom, Count)]
            counted = {name for atom in counts if isinstance(atom.limit, Expression) for name in atom.counted}
            if counted & set(tasks.names) and formula.text not in self.on_tasks:
                raise SpreadZooError(f"{formula.text!r} counts a task's parameter. Count only variables.")

    def check(self, task: np.ndarray) -> None:
        """Check that a task satisfies the constraints on tasks."""
        if self._allowed and not self._allowed.allows(task[None])[0]:
            values = ", ".join(
                f"{name} = {value!r}" if self.tasks.labelled[j] else f"{name} = {value:g}"
                for j, (name, [value]) in enumerate(self.tasks.columns(task[None]).items())
            )
            raise SpreadZooError(f"The task {values} does not meet: {'; '.join(self.on_tasks)}.")

    def nearest_tasks(self, U: np.ndarray) -> np.ndarray:
        """Project tasks in the unit box onto the constraints on tasks."""
        if self._allowed is None:
            return U
        U = self._allowed.project(U)
        for task in self.tasks.decode(U):
            self.check(task)
        return U

    def region(self, task: np.ndarray) -> Region | None:
        """Return the region of a task's designs, or None if they are unconstrained."""
        texts = [with_values(text, self.tasks, task) for text in self.on_designs]
        return Region(self.space, texts) if texts else None

    @property
    def on_designs(self) -> list[str]:
        """The texts that designs are projected onto."""
        return [text for text in self.known if text not in self.on_tasks]

    @cached_property
    def _joint(self) -> Region:
        return Region(Space(self.space.variables | self.tasks.variables), self.on_designs)

    def project(self, U: np.ndarray, T: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return valid designs near U, each for its own task in T, and a mask of those that meet the constraints."""
        U = self.space.snap(U)
        if not self.on_designs:
            return U, np.ones(len(U), bool)
        joint, d = self._joint, len(self.space)
        if joint.has_branches:
            broken = ~joint.allows(joint.space.decode(np.hstack([U, T])), exactly=True)
            for task in np.unique(T[broken], axis=0):
                rows, region = broken & (task == T).all(1), self.region(self.tasks.decode(task[None])[0])
                assert region is not None
                U[rows] = region.project(U[rows])
        else:
            U = joint.project_holding(np.hstack([U, T]), np.arange(len(joint.space)) >= d)[:, :d]
        return U, joint.allows(joint.space.decode(np.hstack([U, T])))
