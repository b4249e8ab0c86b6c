"""A page of sections with text, tables and charts. Whatever it is given stays text."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import numpy as np

from spread_zoo.results.display import Columns, escaped, html_table
from spread_zoo.results.pages import write_html
from spread_zoo.utils.files import PathLike

MOST_ROWS, MOST_COLUMNS = 500, 60  # of a table
LONGEST_CELL, LONGEST_TEXT = 80, 2000  # characters


class Document:
    """Charts are plain data, which `document.js` draws by their "kind". A tone is "good", "fair" or "poor"."""

    def __init__(self, title: str, *lines: str) -> None:
        self._title = title
        self._lines = [*lines, f"Written on {datetime.now():%Y-%m-%d at %H:%M}."]
        self._sections: list[str] = []
        self._parts: list[str] = []
        self._charts: list[Any] = []

    def section(self, title: str) -> None:
        self._parts.append(f'<h2 id="section-{len(self._sections)}">{escaped(title)}</h2>')
        self._sections.append(title)

    def heading(self, text: str) -> None:
        self._parts.append(f"<h3>{escaped(text)}</h3>")

    def say(self, text: str, tone: str = "plain") -> None:
        self._parts.append(f'<p class="{tone}">{escaped(text, LONGEST_TEXT)}</p>')

    def note(self, text: str) -> None:
        self.say(text, tone="hint")

    def table(self, columns: Columns, prose: bool = False) -> None:
        """With `prose`, cells are read from the left, and wrap."""
        length = len(next(iter(columns.values())))
        part = {name: values[:MOST_ROWS] for name, values in list(columns.items())[:MOST_COLUMNS]}
        table = html_table(part, LONGEST_TEXT if prose else LONGEST_CELL)
        self._parts.append(f'<div class="rows {"prose" if prose else "numbers"}" tabindex="0">{table}</div>')
        if length > MOST_ROWS:
            self.note(f"These are the first {MOST_ROWS} of {length:,} rows.")
        if len(columns) > MOST_COLUMNS:
            self.note(f"These are the first {MOST_COLUMNS} of {len(columns):,} columns.")

    def charts(self, charts: Sequence[Mapping[str, Any]]) -> None:
        self._parts.append('<div class="charts">')
        for chart in charts:
            caption = f"<figcaption>{escaped(chart.get('title', ''), LONGEST_CELL)}</figcaption>"
            self._parts.append(f'<figure class="{chart["kind"]}" data-chart="{len(self._charts)}">{caption}</figure>')
            self._charts.append(_plain(chart))
        self._parts.append("</div>")

    @contextmanager
    def details(self, title: str, remark: str = "", tone: str = "plain", shut: bool = False) -> Iterator[None]:
        """What is added within it can be folded away."""
        remark = f' <span class="{tone}">{escaped(remark)}</span>' if remark else ""
        self._parts.append(f"<details{'' if shut else ' open'}><summary><b>{escaped(title)}</b>{remark}</summary>")
        yield
        self._parts.append("</details>")

    def write(self, path: PathLike) -> None:
        lines = "".join(f"<p>{escaped(line, LONGEST_TEXT)}</p>" for line in self._lines)
        links = "".join(f'<a href="#section-{j}">{escaped(title)}</a>' for j, title in enumerate(self._sections))
        header = f"<header><h1>{escaped(self._title)}</h1>{lines}<nav>{links}</nav></header>"
        write_html("document", {"charts": self._charts}, path, "\n".join([header, *self._parts]))


def _plain(value: Any) -> Any:
    """As JSON holds it, where a number that is not finite is null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
