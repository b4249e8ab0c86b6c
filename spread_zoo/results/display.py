"""Short accounts for people, as plain text and as HTML. Users' text is escaped here, and nowhere before."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spread_zoo.problems.objectives import Objectives

MOST_ROWS, MOST_COLUMNS = 10, 10
LONGEST_CELL, LONGEST_LINE = 28, 240  # characters
TEXT_WIDTH = 120  # columns that would pass this are left out of plain text
Columns = Mapping[str, Sequence[Any]]


def shown(value: Any, digits: int = 5) -> str:
    """A value with the digits that a person reads. A missing number is empty."""
    if not isinstance(value, float):
        return str(value)
    if value != value:
        return ""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(parts: Sequence[str], most: int, separator: str = ", ") -> str:
    more = [f"and {len(parts) - most:,} more"] if len(parts) > most else []
    return separator.join([*parts[:most], *more])


def printable(text: str, longest: int = LONGEST_LINE) -> str:
    """On one line, with control characters spelt out, and cut to a length."""
    text = "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in text[: longest + 1])
    return text if len(text) <= longest else text[: longest - 3] + "..."


def escaped(text: str, longest: int = LONGEST_LINE) -> str:
    return html.escape(printable(text, longest))


def html_table(columns: Columns, longest: int = LONGEST_CELL) -> str:
    def row(tag: str, values: Any) -> str:
        return "<tr>" + "".join(f"<{tag}>{escaped(shown(value), longest)}</{tag}>" for value in values) + "</tr>"

    body = "".join(row("td", values) for values in zip(*columns.values(), strict=True))
    return f"<table><thead>{row('th', columns)}</thead><tbody>{body}</tbody></table>"


def spaced(count: int, most: int) -> list[int]:
    """Up to `most` of as many rows, evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def aims(objectives: Objectives) -> dict[str, str]:
    """Each objective's name with what is wanted of it."""
    wanted = objectives.directions | {name: f"target {shown(value)}" for name, value in objectives.targets.items()}
    return {name: f"{name} ({aim})" for name, aim in wanted.items()}


def objectives_first(columns: Columns, objectives: Objectives) -> dict[str, Sequence[Any]]:
    """A front's table with its ids, its objectives and their errors before the other columns."""
    errors = [f"{name}_std" for name in objectives.columns]
    first = [name for name in ("id", *objectives.names, *objectives.columns, *errors) if name in columns]
    return {name: columns[name] for name in (*first, *columns)}


@dataclass(frozen=True)
class Summary:
    """A title, some lines, and a sample of a table. The columns that matter most come first."""

    title: str
    lines: Sequence[str] = ()
    columns: Columns = field(default_factory=dict)

    @property
    def _length(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def _sample(self) -> dict[str, list[Any]]:
        rows = spaced(self._length, MOST_ROWS)
        names = list(self.columns)[:MOST_COLUMNS] if rows else []
        return {name: [self.columns[name][row] for row in rows] for name in names}

    def _left_out(self, n_shown: int) -> list[str]:
        parts = []
        if self._length > MOST_ROWS:
            parts.append(f"{MOST_ROWS} of {self._length:,} rows")
        if self._length and n_shown < len(self.columns):
            parts.append(f"{n_shown} of {len(self.columns):,} columns")
        return [f"({' and '.join(parts)})"] if parts else []

    def text(self) -> str:
        padded: list[list[str]] = []
        for name, values in self._sample().items():
            cells = [printable(shown(value), LONGEST_CELL) for value in (name, *values)]
            width = max(map(len, cells))
            if width + sum(len(column[0]) + 2 for column in padded) > TEXT_WIDTH:
                break
            padded.append([cell.rjust(width) for cell in cells])
        table = ["  ".join(row) for row in zip(*padded, strict=True)]
        return "\n".join([*map(printable, (self.title, *self.lines)), *table, *self._left_out(len(padded))])

    def html(self) -> str:
        sample = self._sample()
        top = "<br>".join([f"<strong>{escaped(self.title)}</strong>", *map(escaped, self.lines)])
        table = html_table(sample) if sample else ""
        foot = "".join(f"<p>{line}</p>" for line in self._left_out(len(sample)))
        # Jupyter would read what stands between two dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{top}</p>{table}{foot}</div>'


class Summarised:
    """Prints as its `_summary`, also in a notebook. Printing never raises."""

    def _title(self) -> str:
        raise NotImplementedError

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _summary_or_cause(self) -> Summary:
        title = type(self).__name__
        try:
            title = self._title()
            return self._summary()
        except Exception as error:
            return Summary(title, [str(error)])

    def __repr__(self) -> str:
        return self._summary_or_cause().text()

    def _repr_html_(self) -> str:
        return self._summary_or_cause().html()
