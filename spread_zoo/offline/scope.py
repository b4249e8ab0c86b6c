"""Which designs may be proposed: those within the user's limits that also obey the table's relations."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from spread_zoo.constraints.region import Region, Texts, read_texts
from spread_zoo.errors import SpreadZooError, distinct, flag, unknown
from spread_zoo.offline.relations.discovery import dependent_groups, together, value_codes
from spread_zoo.offline.relations.types import Equation, Pattern, Relation, Step, Together
from spread_zoo.spaces.names import find, matches
from spread_zoo.spaces.space import Space, latin_hypercube
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable, as_variable
from spread_zoo.tables.cells import is_same_label, label_matcher

MAX_ROWS = 20_000  # that are searched for combinations of seen values
MIN_ROWS_PER_VALUE = 8  # of a column, on average, before the columns that it determines are tied to it
TRIALS = 48  # rows, and as many random designs, that test whether relations can be met within the user's limits


class Scope(Region):
    """The region that the user's bounds, fixed values, `seen_only` and constraints allow.

    Attributes:
        known: The space in which the model was fitted.
        continuous: The variables that were declared as `Real`, and so need not follow a step found in the table.
        required: The combinations of `seen_only` columns that the designs must take from the table.
    """

    def __init__(
        self,
        known: Space,
        rows: np.ndarray,
        outcomes: list[str],
        bounds: Mapping[str, Any],
        fixed: Mapping[str, Any],
        seen_only: bool | Iterable[str],
        constraints: Texts,
    ) -> None:
        bounds, fixed = _by_variable(bounds, known), _by_variable(fixed, known)
        variables = known.variables | {name: _narrowed(name, known.variables[name], b) for name, b in bounds.items()}
        seen = _seen_names(seen_only, known)
        for name, value in fixed.items():
            constant = _fixed(name, known.variables[name], value)
            if name in bounds and not _contains(variables[name], constant):
                warnings.warn(f"{name!r} is fixed at {value}, outside the bounds that were given for it.", stacklevel=4)
            variables[name] = constant
        numeric = [j for j, name in enumerate(known.names) if name in seen and not known.labelled[j]]
        for j, (name, variable) in enumerate(variables.items()):
            if j in numeric:
                if not (values := _seen_values(variable, rows[:, j])):
                    raise SpreadZooError(f"The table has no value of {name!r} in the range asked for.")
                variables[name] = Choice(values)
            elif name in seen and name not in fixed and isinstance(variable, Choice) and variable.descriptors:
                labels = set(known.columns(rows)[name])  # only labels with descriptors can be absent from the table
                if labels.isdisjoint(variable.options):
                    raise SpreadZooError(f"The table has none of the labels of {name!r} that were asked for.")
                variables[name] = variable.only(option for option in variable.options if option in labels)
        super().__init__(Space(variables), constraints, outcomes, known)
        self.known = known
        self.texts = read_texts(constraints)
        self.continuous = [name for name, given in bounds.items() if isinstance(given, Real)]
        self.required = []
        rows = rows[:: len(rows) // MAX_ROWS + 1]
        codes = {j: c for j, c in value_codes(rows, numeric).items() if 0 < c.max() < len(rows) / MIN_ROWS_PER_VALUE}
        for group in dependent_groups(codes, max_chance=np.inf):
            if not (self.space.decode(self.space.encode(rows))[:, group] == rows[:, group]).all(1).any():
                raise SpreadZooError(f"No row has {', '.join(known.names[j] for j in group)} all in their ranges.")
            self.required.append(together(known.names, group, rows))
        self.check_not_empty()


def merge_bounds(declared: Mapping[str, Any], bounds: Mapping[str, Any]) -> dict[str, Any]:
    """Combine the arguments `variables` and `bounds`. A variable in both keeps its declared kind."""
    merged = {name: kind for name, kind in declared.items() if kind is not None}
    for name, given in bounds.items():
        if given is None:
            continue
        kind = merged.pop(next(iter(matches(name, merged)), None), None)  # type: ignore[arg-type]
        if isinstance(kind, Real | Integer):
            given = _narrowed(name, kind, given)
        elif isinstance(kind, Choice) and kind.numeric and not isinstance(given, Variable):
            ends: Any = as_variable(name, given)
            given = kind.only(option for option in kind.options if ends.low <= option <= ends.high)
        merged[name] = given
    return merged


def _by_variable(given: Mapping[str, Any], known: Space) -> dict[str, Any]:
    names = [find(name, known.names, "variable") for name in given]
    distinct("variable", names)
    return dict(zip(names, given.values(), strict=True))


def _seen_names(seen_only: bool | Iterable[str], known: Space) -> list[str]:
    if isinstance(seen_only, Mapping):
        seen_only = [name for name, wanted in seen_only.items() if flag(f"seen_only[{name!r}]", wanted)]
    if not isinstance(seen_only, Iterable):
        return known.names if flag("seen_only", seen_only) else []
    return [find(name, known.names, "variable") for name in ([seen_only] if isinstance(seen_only, str) else seen_only)]


def _seen_values(variable: Variable, column: np.ndarray) -> list[Any]:
    """Return the distinct values of a numeric column that the variable can take."""
    values = np.unique(column)
    if isinstance(variable, Choice):
        return values[np.isin(values, variable.options)].tolist()
    if isinstance(variable, Real) and variable.grid is not None:
        return values[variable.grid.holds(values)].tolist()
    values = values[(variable.low <= values) & (values <= variable.high)]
    return (values[values % 1 == 0].astype(int) if isinstance(variable, Integer) else values).tolist()


def _contains(variable: Variable, constant: Variable) -> bool:
    if isinstance(constant, Choice):
        return isinstance(variable, Choice) and constant.options[0] in variable.options
    if isinstance(variable, Integer):
        return variable.low <= constant.low <= variable.high
    return bool(_seen_values(variable, np.array([constant.low])))


def _find_label(name: str, known: Choice, given: Any) -> Any:
    if given in known.options:
        return given
    options = {str(option): option for option in known.options}
    if (label := label_matcher(options)(str(given))) is not None:
        return options[label]
    if len(found := [label for label in options if is_same_label(str(given), label)]) > 1:
        raise SpreadZooError(f"{given!r} could mean more than one label of {name!r}: {found}.")
    raise unknown(f"label of {name!r} in the table:", given, options)


def _looks_like_range(given: Any, known: Choice) -> bool:
    """Check whether `given` is a pair of numbers with further numeric labels between them."""
    if not isinstance(given, tuple) or len(given) != 2 or not all(isinstance(end, int | float) for end in given):
        return False
    numbers = [float(text) for text in map(str, known.options) if text.replace(".", "", 1).isdecimal()]
    return any(given[0] < number < given[1] for number in numbers)


def _narrowed(name: str, known: Variable, given: Any) -> Variable:
    """Return the variable with the given bounds or labels. It keeps its kind unless `given` is itself a variable."""
    if isinstance(known, Choice):
        if not isinstance(given, Choice | list | tuple) or _looks_like_range(given, known):
            raise SpreadZooError(f"{name!r} holds labels, so it takes a list of them, not {given!r}.")
        labels = given.options if isinstance(given, Choice) else given
        return known.only(Choice([_find_label(name, known, label) for label in labels]).options)
    variable = as_variable(name, given)
    if isinstance(variable, Choice) and not variable.numeric:
        raise SpreadZooError(f"{name!r} was fitted as a number, so it cannot take labels.")
    if isinstance(given, Variable) or isinstance(variable, Choice):
        return variable
    if isinstance(known, Real):
        return known.between(variable.low, variable.high)
    if np.ceil(variable.low) > variable.high:
        raise SpreadZooError(f"{name!r} holds whole numbers, and none lies in {given!r}. Declare it as real.")
    return Integer(np.ceil(variable.low), np.floor(variable.high))


def _fixed(name: str, known: Variable, value: Any) -> Variable:
    if isinstance(known, Choice):
        return Choice([_find_label(name, known, value)])
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise SpreadZooError(f"{name!r} holds numbers, so it cannot be fixed at {value!r}.") from None
    return Integer(int(number), int(number)) if isinstance(known, Integer) and number % 1 == 0 else Real(number, number)


class LabelMap:
    """Converts label indices between the table's space and a narrower one, which numbers its labels differently."""

    def __init__(self, narrow: Space, table: Space) -> None:
        options = ([getattr(v, "options", ()) for v in space.variables.values()] for space in (narrow, table))
        self.indices = {
            j: np.array([known.index(option) for option in ours], dtype=float)
            for j, (ours, known) in enumerate(zip(*options, strict=True))
            if table.labelled[j]
        }

    def to_table(self, X: np.ndarray) -> np.ndarray:
        X = X.copy()
        for j, indices in self.indices.items():
            X[:, j] = indices[X[:, j].astype(int)]
        return X

    def from_table(self, X: np.ndarray) -> np.ndarray:
        """Convert to the narrow space. A label that it lacks becomes its first label."""
        X = X.copy()
        for j, indices in self.indices.items():
            X[:, j] = (X[:, j, None] == indices).argmax(1)
        return X


class TableRegion(Region):
    """A `Scope` that is further limited by relations. A variable with a step becomes a choice among its multiples.

    Attributes:
        binding: Those of the `relations` that no other one implies.
    """

    def __init__(self, scope: Scope, rows: np.ndarray, relations: Sequence[Relation]) -> None:
        self.relations = list(relations)
        groups = [set(relation.columns) for relation in relations if isinstance(relation, Together)]
        # Combinations taken from the table already obey every equation and step among their own columns.
        self.binding = relations = [
            r for r in relations if isinstance(r, Pattern) or not any(set(r.columns) <= group for group in groups)
        ]
        variables = list(scope.space.variables.values())
        for relation in relations:
            for k, j in enumerate(relation.columns):
                if isinstance(relation, Step):
                    variables[j] = relation.grid(variables[j])
                elif isinstance(relation, Together) and not isinstance(variables[j], Choice):
                    values = _seen_values(variables[j], relation.combinations[:, k])
                    variables[j] = Choice(values) if values else variables[j]
        space = Space(dict(zip(scope.space.names, variables, strict=True)))
        super().__init__(space, scope.texts, scope.outcomes, scope.known)
        self._equations = [relation for relation in relations if isinstance(relation, Equation)]
        formulas = [equation.formula for equation in self._equations]
        self._equation_region = Region(space, formulas)
        self._combined = Region(space, [*scope.texts, *formulas], scope.outcomes, scope.known)
        self.constrained = self._combined.constrained
        self._labels = LabelMap(space, scope.known)
        self._rows = space.encode(self._labels.from_table(rows))
        X = self._labels.to_table(space.decode(self._rows))
        self._patterns = [
            (pattern, np.unique(self._rows[pattern.holds(X)][:, pattern.columns], axis=0))
            for pattern in [*scope.required, *relations]
            if isinstance(pattern, Pattern)
        ]

    @property
    def constrains_variables(self) -> bool:
        return self._combined.constrains_variables or bool(self._patterns)

    def project(self, U: np.ndarray) -> np.ndarray:
        """Solve each equation for one column, which is fast and exact, and then project onto all the constraints."""
        U = self._repair_patterns(self.space.snap(U))
        for equation in self._equations:
            X, derived = self.space.decode(U), equation.columns[0]
            X[:, derived] = equation.solve(X)
            U[:, derived] = self.space.encode(X)[:, derived]
        return self._repair_patterns(self._combined.project(U))

    def _repair_patterns(self, U: np.ndarray) -> np.ndarray:
        for pattern, options in self._patterns:
            broken = ~pattern.holds(self._labels.to_table(self.space.decode(U)))
            if broken.any() and len(options):
                cells = np.ix_(broken, np.array(pattern.columns))
                U[cells] = options[cdist(U[cells], options).argmin(1)]
        return U

    def violations(self, X: np.ndarray) -> np.ndarray:
        broken = [~pattern.holds(self._labels.to_table(X)) for pattern, _ in self._patterns]
        return np.column_stack([super().violations(X), self._equation_region.violations(X), *broken])

    def success_rate(self) -> float:
        """Return the share of trial designs that projection brings into the region."""
        U = np.vstack([self._rows[:TRIALS], latin_hypercube(TRIALS, len(self.space), np.random.default_rng(0))])
        return float(1 - self.violations(self.space.decode(self.project(U))).any(1).mean())


def table_region(scope: Scope, rows: np.ndarray, relations: Sequence[Relation]) -> TableRegion:
    """Return the region with those relations that the user's limits allow, and warn of the others."""
    space = scope.space
    relations = [r for r in relations if (space.low < space.high)[r.columns].any()]
    steps: list[Relation] = [
        r
        for r in relations
        if isinstance(r, Step)
        and r.subject not in scope.continuous
        and r.grid(space.variables[r.subject]) is not space.variables[r.subject]
    ]
    rules = wanted = [r for r in relations if not isinstance(r, Step)]
    if rules and not TableRegion(scope, rows, rules).success_rate():
        rules = []
        for rule in wanted:
            if TableRegion(scope, rows, [*rules, rule]).success_rate():
                rules.append(rule)
    region = TableRegion(scope, rows, rules + steps)
    # A step is dropped if projection would succeed less than half as often with it.
    enough = TableRegion(scope, rows, rules).success_rate() / 2 if region.constrains_variables else 0
    if enough and region.success_rate() < enough:
        region = TableRegion(scope, rows, rules)
        for step in steps:
            if (trial := TableRegion(scope, rows, [*region.relations, step])).success_rate() >= enough:
                region = trial
    if dropped := [relation.text for relation in wanted + steps if relation not in region.relations]:
        warnings.warn(
            f"The given limits conflict with these relations of the table, which are ignored: {'; '.join(dropped)}.",
            stacklevel=3,
        )
    return region
