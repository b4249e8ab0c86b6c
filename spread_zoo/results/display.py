"""Present results as columns, as plain text and as HTML. Users' text is escaped here, and not earlier."""

from __future__ import annotations

import html
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.outputs import Outputs
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS, MAX_COLUMNS = 10, 10  # of a summary
MAX_CELL_LENGTH, MAX_LINE_LENGTH = 28, 240
TEXT_WIDTH = 120  # plain text leaves out the columns that do not fit in this many characters
Columns = Mapping[str, Sequence[Any]]


class Forecast(NamedTuple):
    """The uncertainty of predicted values, for a plot or a page."""

    low: np.ndarray  # (n, m) the ends of the 90 % intervals, in the user's units
    high: np.ndarray
    risk: np.ndarray  # (n,)


def leading_columns(
    space: Space, objectives: Objectives, X: np.ndarray, F: np.ndarray, outputs: Outputs
) -> tuple[dict[str, Any], Outputs]:
    """Return the columns of the variables and the objectives, and the outputs that are not among them.

    A target has two columns: its measured value, and then its distance. A variable that is an objective appears once.
    """
    columns = space.columns(X)
    for name, column, values in zip(objectives.names, objectives.columns, F.T, strict=True):
        if name in objectives.targets and name in outputs:
            columns.setdefault(name, outputs[name].tolist())
        columns.setdefault(column, values.tolist())
    return columns, {name: values for name, values in outputs.items() if name not in objectives.targets}


def to_frame(columns: Mapping[str, Any], space: Space, index: Any = None) -> pd.DataFrame:
    """Make a frame that preserves the options of each `Choice`. pandas would turn None and 3 into NaN and 3.0."""
    import pandas as pd

    columns = dict(columns)
    for name, variable in space.variables.items():
        if name in columns and isinstance(variable, Choice) and not variable.numeric:
            kinds = set(map(type, variable.options))
            if kinds not in ({str}, {bool}):
                columns[name] = pd.Series(list(columns[name]), index, dtype=object)
    return pd.DataFrame(columns, index)


def format_value(value: Any, digits: int = 5) -> str:
    """Format a value with a readable number of digits. NaN becomes an empty string."""
    if not isinstance(value, float):
        return str(value)
    if value != value:
        return ""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}"


def rounded_like(values: Sequence[float], stds: Sequence[float], least: int = 1) -> list[float]:
    """Round predictions to the second digit of their standard deviations, but keep `least` digits of their own."""

    def rounded(value: float, std: float) -> float:
        if not (0 < std < math.inf and 0 < abs(value) < math.inf):
            return value
        return round(value, max(1 - math.floor(math.log10(std)), least - 1 - math.floor(math.log10(abs(value))))) + 0.0

    return [rounded(float(value), float(std)) for value, std in zip(values, stds, strict=True)]


def with_rounded_predictions(columns: Columns, exact: Collection[str]) -> dict[str, Any]:
    """Round each column NAME that has a NAME_std, and those that belong to it. The `exact` columns stay as they are."""
    result = dict(columns)
    for name, stds in ((name.removesuffix("_std"), stds) for name, stds in columns.items() if name.endswith("_std")):
        if name not in columns or f"{name}_std" in exact:
            continue
        for column in {name + end for end in ("", "_std", "_low", "_high", "_distance")} & columns.keys() - {*exact}:
            result[column] = rounded_like(columns[column], stds, least=2 if column.endswith("_std") else 4)
    for name in {"risk", "failure_chance"} & columns.keys() - {*exact}:
        result[name] = [round(value, 3) for value in result[name]]
    return result


def pluralize(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def join_first(parts: Sequence[str], most: int, separator: str = ", ") -> str:
    """Join up to `most` parts, and count the rest."""
    more = [f"and {len(parts) - most:,} more"] if len(parts) > most else []
    return separator.join([*parts[:most], *more])


def printable(text: str, longest: int = MAX_LINE_LENGTH) -> str:
    """Put text on one line, spell out its control characters, and cut it to a length."""
    text = "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in text[: longest + 1])
    return text if len(text) <= longest else text[: longest - 3] + "..."


def escape_html(text: str, longest: int = MAX_LINE_LENGTH) -> str:
    return html.escape(printable(text, longest))


def html_table(columns: Columns, longest: int = MAX_CELL_LENGTH) -> str:
    def row(tag: str, values: Any) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}>{escape_html(format_value(value), longest)}</{tag}>" for value in values)
            + "</tr>"
        )

    body = "".join(row("td", values) for values in zip(*columns.values(), strict=True))
    return f"<table><thead>{row('th', columns)}</thead><tbody>{body}</tbody></table>"


def evenly_spaced(count: int, most: int) -> list[int]:
    """Return up to `most` evenly spaced indices below `count`, including the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def objective_labels(objectives: Objectives, target: str = "target") -> dict[str, str]:
    """Label each objective with its direction, as in "cost (minimise)" or "ph (target 7)". "min" could be minutes."""
    targets = {name: f"{target} {format_value(value, 6)}" for name, value in objectives.targets.items()}
    aims = {name: f"{direction}imise" for name, direction in objectives.directions.items()} | targets
    return {name: f"{name} ({aim})" for name, aim in aims.items()}


def objectives_first(columns: Columns, objectives: Objectives) -> dict[str, Sequence[Any]]:
    """Move the ids, the objectives and their errors before the other columns."""
    errors = [f"{name}_std" for name in objectives.columns]
    first = [name for name in ("id", *objectives.names, *objectives.columns, *errors) if name in columns]
    return {name: columns[name] for name in (*first, *columns)}


@dataclass(frozen=True)
class Summary:
    """A title, some lines and a table, of which evenly spaced rows and the first columns are shown."""

    title: str
    lines: Sequence[str] = ()
    columns: Columns = field(default_factory=dict)

    @property
    def _length(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def _sample(self) -> dict[str, list[Any]]:
        rows = evenly_spaced(self._length, MAX_ROWS)
        names = list(self.columns)[:MAX_COLUMNS] if rows else []
        return {name: [self.columns[name][row] for row in rows] for name in names}

    def _left_out(self, n_shown: int) -> list[str]:
        parts = []
        if self._length > MAX_ROWS:
            parts.append(f"{MAX_ROWS} of {self._length:,} rows")
        if self._length and n_shown < len(self.columns):
            parts.append(f"{n_shown} of {len(self.columns):,} columns")
        return [f"({' and '.join(parts)})"] if parts else []

    def text(self) -> str:
        padded: list[list[str]] = []
        for name, values in self._sample().items():
            cells = [printable(format_value(value), MAX_CELL_LENGTH) for value in (name, *values)]
            width = max(map(len, cells))
            if width + sum(len(column[0]) + 2 for column in padded) > TEXT_WIDTH:
                break
            padded.append([cell.rjust(width) for cell in cells])
        table = ["  ".join(row) for row in zip(*padded, strict=True)]
        return "\n".join([*map(printable, (self.title, *self.lines)), *table, *self._left_out(len(padded))])

    def html(self) -> str:
        sample = self._sample()
        top = "<br>".join([f"<strong>{escape_html(self.title)}</strong>", *map(escape_html, self.lines)])
        table = html_table(sample) if sample else ""
        foot = "".join(f"<p>{line}</p>" for line in self._left_out(len(sample)))
        # Without these classes, Jupyter would render text between two dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{top}</p>{table}{foot}</div>'


class Summarised:
    """A mixin that prints an object as its `_summary`, also in a notebook. Printing never raises."""

    def _title(self) -> str:
        raise NotImplementedError

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _summary_or_error(self) -> Summary:
        title = type(self).__name__
        try:
            title = self._title()
            return self._summary()
        except Exception as error:
            return Summary(title, [str(error)])

    def __repr__(self) -> str:
        return self._summary_or_error().text()

    def _repr_html_(self) -> str:
        return self._summary_or_error().html()
