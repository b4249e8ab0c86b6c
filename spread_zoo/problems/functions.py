"""`Function`, which calls a user's function and its constraints, and reads their results into `Values`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spread_zoo.constraints.formulas import FUNCTION, Formula, read_formulas
from spread_zoo.constraints.region import as_list
from spread_zoo.errors import SpreadZooError, is_boolean, unknown
from spread_zoo.problems.calling import awaited
from spread_zoo.problems.limits import TextLimits
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.outputs import Outputs, join_outputs, read_outputs
from spread_zoo.spaces.arrays import UnitError, fields, floats, positions
from spread_zoo.spaces.space import Space

ECHO_TOLERANCE = 1e-4  # if an objective is also a variable, its returned value may differ by this share of its size

Constraint = Callable[..., Any] | str
Constraints = Constraint | Sequence[Constraint] | None


class Values(NamedTuple):
    """The results of evaluating n designs, in the user's units."""

    F: Any  # (n, m) objectives; for a target the distance, with the measured value among the outputs
    G: Any  # (n, k) inequalities, which hold at <= 0
    H: Any  # (n, e) equalities, which hold at 0
    jacobian: Any = None  # (n, m + k + e, d)
    outputs: Outputs | None = None  # the function's further outputs by name, each (n,)
    left_out: tuple[str, ...] = ()  # the names of the outputs that cannot be stored as a column
    error: Exception | None = None  # the first error, if only some designs raised one; those have NaN

    @property
    def finite(self) -> np.ndarray:
        """A mask of the designs that did not fail."""
        return np.isfinite(np.concatenate(self[:3], axis=1)).all(1)

    def take(self, rows: np.ndarray) -> "Values":
        outputs = {name: column[rows] for name, column in (self.outputs or {}).items()}
        return Values(self.F[rows], self.G[rows], self.H[rows], None, outputs or None, self.left_out)

    @classmethod
    def join(cls, parts: Sequence["Values"]) -> "Values":
        """Concatenate the values of several calls, without their Jacobians."""
        F, G, H = map(np.vstack, zip(*(part[:3] for part in parts), strict=True))
        outputs = join_outputs([(len(part.F), part.outputs) for part in parts])
        left_out = dict.fromkeys(name for part in parts for name in part.left_out)
        return cls(F, G, H, None, outputs or None, tuple(left_out))


@dataclass(frozen=True)
class Recipe:
    """The definition of a problem: the user's function, variables, objectives and constraints."""

    fn: Callable[..., Any]
    space: Space
    objectives: Objectives
    constraints: list[Callable[..., Any] | Formula]
    equalities: list[Callable[..., Any] | Formula]
    settings: dict[int, int] = field(init=False)  # see `Objectives.settings`

    def __post_init__(self) -> None:
        for formula in self.equalities:
            if isinstance(formula, Formula) and formula.equalities != formula.conditions:
                raise SpreadZooError(f"{formula.text!r} is no equality. Write it with ==, or pass it in constraints.")
        for name in self.space.arrays.keys() & set(self.objectives.names):
            raise SpreadZooError(f"{name!r} is an array of variables, so it cannot name an objective.")
        object.__setattr__(self, "settings", self.objectives.settings(self.space))

    @property
    def measured(self) -> list[str]:
        """The names of the objectives that are not also variables."""
        return [name for j, name in enumerate(self.objectives.names) if j not in self.settings]

    @property
    def limits(self) -> list[Callable[..., Any] | Formula]:
        """The constraints, and then the equalities."""
        return [*self.constraints, *self.equalities]

    @property
    def texts(self) -> list[str]:
        """The texts of the constraints and then of the equalities, with `FUNCTION` for each function."""
        return [getattr(limit, "text", FUNCTION) for limit in self.limits]

    @property
    def equality_sizes(self) -> list[float]:
        """The `sizes` of a `DefaultTolerance`: one for each equality that is text, and NaN for each function."""
        sizes: list[float] = []
        for limit in (*(c for c in self.constraints if isinstance(c, Formula)), *self.equalities):
            sizes += limit.equality_sizes(self.space) if isinstance(limit, Formula) else [np.nan]
        return sizes

    @property
    def formulas(self) -> list[Formula]:
        """The constraints and equalities that are text."""
        return [limit for limit in self.limits if isinstance(limit, Formula)]


class ConstraintCount:
    """Checks that every call gives as many inequalities and equalities as the first successful one did."""

    def __init__(self) -> None:
        self._expected: tuple[int, int] | None = None

    def checked(self, outcome: Values | Exception) -> Values | Exception:
        """Return the outcome, or an error in its place if it has another number of constraint values."""
        if isinstance(outcome, Exception):
            return outcome
        found = (outcome.G.shape[1], outcome.H.shape[1])
        if self._expected is None and outcome.finite.any():
            self._expected = found
        if self._expected in (None, found):
            return outcome
        return outcome.error or SpreadZooError(
            f"The constraints gave {found[0]} inequality and {found[1]} equality values, where earlier designs had "
            f"{self._expected[0]} and {self._expected[1]}."
        )


def read_constraints(given: Constraints, *spaces: Space, tolerance: float = 0.0) -> list[Callable[..., Any] | Formula]:
    """Return the user's constraints as a list, in which each text is compiled to one or more formulas."""
    constraints: list[Callable[..., Any] | Formula] = []
    for item in as_list(given):
        if not isinstance(item, str) and not callable(item):
            raise SpreadZooError(f'A constraint is a function, or text such as "cost <= 5"; got {given!r}.')
        constraints += read_formulas([item], *spaces, tolerance=tolerance) if isinstance(item, str) else [item]
    return constraints


def by_name(out: Any, objectives: list[str]) -> tuple[Any, list[Any]]:
    """Return a result with named parts as a dict, or any other unchanged, and the keys that hold objectives."""
    parts = fields(out)
    places = parts and positions((label for label, _ in parts), objectives, "The function's result", renamed=True)
    if not parts or not places:
        return out, objectives
    named = dict(parts) | {name: parts[j][1] for name, j in zip(objectives, places, strict=True)}
    return named, [*objectives, *(parts[j][0] for j in places)]


def _variable_as_objective(name: str, column: Any, returned: Any, space: Space, place: int) -> Any:
    """Return an objective that is also a variable. A returned value must agree with it, or be NaN for a failure."""
    if returned is None:
        return column
    gap = abs(returned - column)
    wrong = (gap > ECHO_TOLERANCE * max(abs(space.low[place]), abs(space.high[place]))) & (gap < np.inf)
    if wrong.any():
        raise SpreadZooError(
            f"{name!r} names both a variable and an objective, so it is {column[wrong][0].item():g} as it was set, "
            f"but {returned[wrong][0].item():g} came back. Leave it out of the result, or rename one of the two."
        )
    return column + 0 * gap


def holds_booleans(out: Any) -> bool:
    if hasattr(out, "items"):
        return any(holds_booleans(part) for _, part in out.items())
    return any(map(holds_booleans, out)) if isinstance(out, list | tuple) else is_boolean(out)


def _holds_columns(out: Any, rows: int) -> bool:
    return isinstance(out, list | tuple) and bool(out) and all(getattr(c, "shape", ()) == (rows,) for c in out)


class Function:
    """A NumPy function of a batch of designs. Subclasses call the function differently, but read its results alike."""

    differentiable = False
    has_own_jacobian = False  # whether the user computes the gradients, which may then be wrong
    one_by_one = False  # whether each design is a separate call
    rows_fail_alone = False  # whether the other designs of a call survive when one raises

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "limits"}

    def __call__(self, X: np.ndarray, jacobian: bool = False) -> Values:
        if len(X) == 1 or not (self.one_by_one or self.splits(len(X))):
            return self._values(X, np)
        return Values.join([self._values(part, np) for part in np.split(X, len(X) if self.one_by_one else [1])])

    def splits(self, rows: int) -> bool:
        """Return whether to split a batch because its result would be square, and so could hold rows or columns."""
        return not self.differentiable and rows in (len(self.recipe.objectives), len(self.recipe.measured))

    def _call(self, fn: Callable[..., Any], X: Any) -> Any:
        return fn(X.copy())

    def array(self, out: Any, what: str) -> Any:
        try:
            return floats(out)
        except UnitError as error:
            raise SpreadZooError(f"{what} must return plain numbers, but {error}.") from None
        except (TypeError, ValueError, OverflowError):
            raise SpreadZooError(f"{what} must return real numbers, not {out!r:.100}.") from None

    def table(self, out: Any, rows: int, width: int | None, what: str, xp: Any) -> Any:
        """Convert a result, which may be a list or a dict of columns, to an array (rows, width)."""
        if isinstance(out, Mapping):
            out = list(out.values())
        if _holds_columns(out, rows):
            out = xp.stack([self.array(column, what) for column in out], 1)
        table = self.array(out, what)
        shape = tuple(table.shape)
        if table.ndim < 2:
            table = table.reshape(1, -1) if rows == 1 else table.reshape(-1, 1)
        if table.ndim != 2 or len(table) != rows or width not in (None, table.shape[1]):
            expected = f"{width} numbers" if self.one_by_one else f"({rows}, {width or 'k'}), one row a design"
            raise SpreadZooError(f"{what} returned shape {shape}; expected {expected}.")
        return table

    def _values(self, X: Any, xp: Any) -> Values:
        out = awaited(self._call(self.recipe.fn, X))
        self.check_returned(out)
        return self.judged(X, out, xp)

    @staticmethod
    def check_returned(out: Any) -> None:
        if out is None:
            raise RuntimeError("The function returned None.")
        if isinstance(out, float) and not np.isfinite(out):  # one NaN may stand for a whole failed result
            raise FloatingPointError(f"The function returned {out}.")

    def replayed(self, X: np.ndarray, results: Mapping[str, np.ndarray]) -> Values:
        """Judge stored results by today's constraints. Constraints that are functions are called, but `fn` is not."""
        if not self.one_by_one or all(isinstance(limit, Formula) for limit in self.recipe.limits):
            return self.judged(X, results)
        rows = range(len(X))
        return Values.join([self.judged(X[[i]], {name: part[[i]] for name, part in results.items()}) for i in rows])

    def judged(self, X: Any, out: Any, xp: Any = np) -> Values:
        """Read what the function returned for the designs X, and evaluate the constraints."""
        recipe, n, names = self.recipe, len(X), self.recipe.objectives.names
        out, objective_keys = by_name(out, recipe.measured or names)
        outputs = dict(out) if isinstance(out, Mapping) else {}
        F = self.quantities(out, X, xp)
        columns = {name: X[:, j] for name, j in self.limits.variables.items()}
        columns |= {name: F[:, names.index(name)] for name in self.limits.objectives}
        tables = {name: self.output(name, outputs, n, xp) for name in self.limits.outputs}
        texts = iter(self.limits(columns, tables, xp))
        G, H = [F[:, :0]], [F[:, :0]]
        for given, default, what in ((recipe.constraints, G, "A constraint"), (recipe.equalities, H, "An equality")):
            for constraint in given:
                if isinstance(constraint, Formula):
                    inequalities, equalities = next(texts)
                    G += inequalities
                    H += equalities
                else:
                    default.append(self.constraint(constraint, X, what, xp))
        further = {key: value for key, value in outputs.items() if key not in (*objective_keys, *names)}
        values = Values(recipe.objectives.scored(F), xp.hstack(G), xp.hstack(H))
        if not further and not recipe.objectives.targets:
            return values
        wide = {name: table for name, table in tables.items() if name in further and table.shape[1] > 1}
        stored, left_out = read_outputs(further | wide, n, batched=not self.one_by_one, unlimited=wide)
        at_targets, _ = read_outputs({name: F[:, names.index(name)] for name in recipe.objectives.targets}, n)
        return values._replace(outputs={**stored, **at_targets}, left_out=left_out)

    @cached_property
    def limits(self) -> TextLimits:
        return TextLimits(self.recipe.formulas, self.recipe.space, self.recipe.objectives.names)

    def quantities(self, out: Any, X: Any, xp: Any) -> Any:
        """Return the objectives (n, m) before targets are applied. `out` may lack those that are also variables."""
        recipe, n, names = self.recipe, len(X), self.recipe.objectives.names
        if isinstance(out, Mapping):
            for name in recipe.measured:
                if name not in out:
                    raise SpreadZooError(
                        f"The function returned {list(out)}, without the objective {name!r}. "
                        "For a value that could not be computed, return NaN."
                    )
            found = {name: self.table(out[name], n, 1, f"The output {name!r}", xp) for name in names if name in out}
        elif not recipe.settings:
            return self.table(out, n, len(names), "The function", xp)
        else:
            whole = self.table(out, n, None, "The function", xp).shape[1] == len(names)
            returned = names if whole else recipe.measured
            table = self.table(out, n, len(returned), "The function", xp)
            found = {name: table[:, [j]] for j, name in enumerate(returned)}
        for j, place in recipe.settings.items():
            found[names[j]] = _variable_as_objective(names[j], X[:, [place]], found.get(names[j]), recipe.space, place)
        return xp.hstack([found[name] for name in names])

    def constraint(self, fn: Callable[..., Any], X: Any, what: str, xp: Any) -> Any:
        out = awaited(self._call(fn, X))
        if holds_booleans(out):
            raise SpreadZooError(
                "A constraint returned True or False, which could mean met or broken. Return a number: "
                "for a <= b, return a - b, which is feasible at <= 0; for a == b, return a - b in equalities."
            )
        # A square list may hold rows or columns. A call with a single design shows which.
        square = xp is np and isinstance(out, list) and _holds_columns(out, len(X)) and len(out) == len(X) > 1
        out = np.array(out) if square and len(awaited(self._call(fn, X[:1]))) == 1 else out
        return self.table(out, len(X), None, what, xp)

    def output(self, name: str, outputs: Mapping[str, Any], rows: int, xp: Any) -> Any:
        """Return an output that a constraint names, as (rows, w). The name may be that of an array's element."""
        array, _, place = name.rpartition("_")
        if name in outputs:
            out = outputs[name]
            if getattr(out, "ndim", 0) > 1 and (self.one_by_one or len(out) == rows):
                out = out.reshape(rows, -1)
            return self.table(out, rows, None, f"The output {name!r}", xp)
        if array in outputs and place.isdecimal():
            table = self.output(array, outputs, rows, xp)
            if not 0 < int(place) <= table.shape[1]:
                raise SpreadZooError(f"A constraint names {name}, but {array!r} has elements 1 to {table.shape[1]}.")
            return table[:, [int(place) - 1]]
        known = [*self.recipe.objectives.names, *map(str, outputs), *self.recipe.space.keyword_names]
        error = unknown("name in a constraint:", name, known)
        raise SpreadZooError(f"{error} If it is an output that could not be computed, return NaN for it.")


class KeywordFunction(Function):
    """A function of one design, whose variables come as keyword arguments."""

    one_by_one = True

    def _call(self, fn: Callable[..., Any], X: np.ndarray) -> Any:
        return fn(**self.recipe.space.keywords(X))
