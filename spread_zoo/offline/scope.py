"""Which designs the user will accept: ranges, fixed values, and values seen in the table."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from spread_zoo.constraints.region import Region, Texts, read_texts
from spread_zoo.errors import SpreadZooError, distinct, flag, unknown
from spread_zoo.offline.relations.discovery import decides, together
from spread_zoo.spaces.names import find
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable, as_variable
from spread_zoo.tables.labels import is_one_word, match

MOST_ROWS = 20_000  # that are read for combinations of seen values
RECURRENCE = 8  # rows for each value of a column, before the columns that it decides count as tied to it


class Scope(Region):
    """
    Attributes:
        known: The space that the model was fitted in.
        continuous: The variables that were declared as real, which keep to no step.
        required: Columns that go together in the table stay together, if only seen values are wanted of them.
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
        variables = dict(known.variables)
        bounds = _by_variable(bounds, known)
        fixed = _by_variable(fixed, known)
        for name, given in bounds.items():
            variables[name] = narrowed(name, variables[name], given)
        seen = _seen_names(seen_only, known)
        for name, value in fixed.items():
            held = _fixed(name, known.variables[name], value)
            if name in bounds and not _holds(variables[name], held):
                warnings.warn(f"{name!r} is fixed at {value}, outside the bounds that were given for it.", stacklevel=4)
            variables[name] = held
        for j, name in enumerate(known.names):
            if name in seen and not known.labelled[j]:
                variables[name] = _seen(name, variables[name], rows[:, j])
            elif name in seen and name not in fixed:
                variables[name] = _seen_labels(name, variables[name], known.columns(rows)[name])
        super().__init__(Space(variables), constraints, outcomes, known)
        self.known = known
        self.texts = read_texts(constraints)
        self.continuous = [name for name, given in bounds.items() if isinstance(given, Real)]
        self.required = []
        rows = rows[:: len(rows) // MOST_ROWS + 1]
        numbers = [j for j, name in enumerate(known.names) if name in seen and not known.labelled[j]]
        for group in _linked(rows, numbers):
            if not (self.space.decode(self.space.encode(rows))[:, group] == rows[:, group]).all(1).any():
                raise SpreadZooError(f"No row has {', '.join(known.names[j] for j in group)} all in their ranges.")
            self.required.append(together(known.names, group, rows))
        self.require_some()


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


def _holds(variable: Variable, fixed: Variable) -> bool:
    value = fixed.options[0] if isinstance(fixed, Choice) else fixed.low
    return value in variable.options if isinstance(variable, Choice) else bool(takes(variable, np.array([value]))[0])


def takes(variable: Real | Integer, values: np.ndarray) -> np.ndarray:
    """Mask of the values within its bounds, and on its grid if it has one."""
    grid = variable.grid if isinstance(variable, Real) else None
    return (variable.low <= values) & (values <= variable.high) if grid is None else grid.holds(values)


def _label(name: str, known: Choice, given: Any) -> Any:
    if given in known.options:
        return given
    options = {str(option): option for option in known.options}
    if (label := match(str(given), options)) is not None:
        return options[label]
    if len(found := [label for label in options if is_one_word(str(given), label)]) > 1:
        raise SpreadZooError(f"{given!r} could mean more than one label of {name!r}: {found}.")
    raise unknown(f"label of {name!r} in the table:", given, options)


def _spans_labels(given: Any, known: Choice) -> bool:
    """Whether `given` reads as a range, with more labels inside it than the two at its ends."""
    if not isinstance(given, tuple) or len(given) != 2 or not all(isinstance(end, int | float) for end in given):
        return False
    numbers = [float(text) for text in map(str, known.options) if text.replace(".", "", 1).isdecimal()]
    return any(given[0] < number < given[1] for number in numbers)


def narrowed(name: str, known: Variable, given: Any) -> Variable:
    """The variable within the bounds, or among the labels, that are given. It keeps its kind unless one is given."""
    if isinstance(known, Choice):
        if not isinstance(given, Choice | list | tuple) or _spans_labels(given, known):
            raise SpreadZooError(f"{name!r} holds labels, so it takes a list of them, not {given!r}.")
        labels = [_label(name, known, label) for label in (given.options if isinstance(given, Choice) else given)]
        return known.only(Choice(labels).options)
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
        return Choice([_label(name, known, value)])
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise SpreadZooError(f"{name!r} holds numbers, so it cannot be fixed at {value!r}.") from None
    return Integer(int(number), int(number)) if isinstance(known, Integer) and number % 1 == 0 else Real(number, number)


def _seen(name: str, variable: Variable, column: np.ndarray) -> Variable:
    values = np.unique(column)
    if isinstance(variable, Choice):
        values = values[np.isin(values, variable.options)]
    else:
        values = values[takes(variable, values)]
    if not len(values):
        raise SpreadZooError(f"The table has no value of {name!r} in the range asked for.")
    return Choice((values.astype(int) if isinstance(variable, Integer) else values).tolist())


def _seen_labels(name: str, variable: Variable, column: list[Any]) -> Variable:
    """Only labels with descriptors can be absent from the table."""
    if not isinstance(variable, Choice) or variable.descriptors is None:
        return variable
    if not (seen := set(column) & set(variable.options)):
        raise SpreadZooError(f"The table has none of the labels of {name!r} that were asked for.")
    return variable.only(option for option in variable.options if option in seen)


def _linked(rows: np.ndarray, places: list[int]) -> list[list[int]]:
    """Groups of columns in which one, whose values all recur, decides the others."""
    codes = {j: np.unique(rows[:, j], return_inverse=True)[1] for j in places}
    free = [j for j in sorted(codes, key=lambda j: -codes[j].max()) if 0 < codes[j].max() < len(rows) / RECURRENCE]
    groups = []
    while free:
        group = [j for j in free if decides(codes[free[0]], codes[j])]
        free = [j for j in free if j not in group]
        if len(group) > 1:
            groups.append(sorted(group))
    return groups
