"""Write self-contained HTML pages: the interactive view of a front, and reports with text, tables and charts."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from importlib.resources import files
from typing import Any

import numpy as np

from spread_zoo.problems.objectives import Objectives
from spread_zoo.results.display import Columns, Forecast, escape_html, html_table
from spread_zoo.tables.write import csv_lines
from spread_zoo.utils.destinations import writing_result
from spread_zoo.utils.files import PathLike

MAX_ROWS, MAX_COLUMNS = 500, 60  # of a table in a report
MAX_CELL_LENGTH, MAX_TEXT_LENGTH = 80, 2000


def write_page(
    columns: Columns,
    objectives: Objectives,
    knee: int,
    title: str,
    beside: Mapping[str, Any],
    path: PathLike,
    forecast: Forecast | None,
) -> None:
    """Write the page of a front. `beside` holds other named sets of objective values, which are drawn in grey."""
    directions = dict(zip(objectives.columns, objectives.directions.values(), strict=True))
    uncertainty, hidden = None, set()
    if forecast is not None:
        ends = zip(objectives.columns, forecast.low.T.tolist(), forecast.high.T.tolist(), strict=True)
        intervals = [{"name": name, "low": low, "high": high} for name, low, high in ends]
        uncertainty = {"risk": [name for name in columns if name.rstrip("_") == "risk"][-1], "intervals": intervals}
        # A page shows an interval and a measurement below the predicted value, so it needs no columns for them.
        hidden = {f"{name}_{part}" for name in objectives.names for part in ("std", "low", "high", "measured")}
    data = {
        "columns": [
            {"name": name, "direction": directions.get(name), **_encode_column(values)}
            | {"measured": _for_json(columns.get(f"{name}_measured")) if forecast else None}
            for name, values in columns.items()
            if name not in hidden
        ],
        "knee": knee,
        "title": title,
        "beside": [
            {"name": name, "columns": dict(zip(objectives.columns, F.T.tolist(), strict=True))}
            for name, F in beside.items()
        ],
        "forecast": uncertainty,
        "csv": csv_lines(columns),  # so that a download is quoted exactly as `to_csv` does it
    }
    _write_html("page", data, path)


def _write_html(name: str, data: Mapping[str, Any], path: PathLike, body: str = "") -> None:
    """Write one file from the template NAME.html, the markup `body`, the data, plotly and the script NAME.js."""
    from plotly.offline import get_plotlyjs

    def source(file: str) -> str:
        return files(__package__).joinpath(file).read_text("utf-8")

    before, after = source(f"{name}.html").split("<!-- scripts -->")
    # With no "<" left in it, no name or label can end the element that holds the data.
    payload = json.dumps(data, allow_nan=False).replace("<", "\\u003c")
    scripts = (
        f'<script id="data" type="application/json">{payload}</script>\n'
        f"<script>{get_plotlyjs()}</script>\n<script>{source('common.js')}{source(f'{name}.js')}</script>"
    )
    with writing_result(path) as draft:
        draft.write_text(before + body + scripts + after, "utf-8")


def _encode_column(values: Sequence[Any]) -> dict[str, Any]:
    """Encode a column for JSON, which has no NaN or infinity. NaN becomes an empty string, and infinity text."""
    is_text = not all(type(value) in (int, float) for value in values)

    def cell(value: Any) -> Any:
        if value != value:
            return ""
        return str(value) if is_text or not math.isfinite(value) else value

    return {"text": is_text, "values": list(map(cell, values))}


class Document:
    """A report that is built from top to bottom. All text is escaped. A `tone` is "good", "fair" or "poor"."""

    def __init__(self, title: str, *lines: str) -> None:
        self._title = title
        self._lines = [*lines, f"Written on {datetime.now():%Y-%m-%d at %H:%M}."]
        self._sections: list[str] = []
        self._parts: list[str] = []
        self._charts: list[Any] = []

    def section(self, title: str) -> None:
        self._parts.append(f'<h2 id="section-{len(self._sections)}">{escape_html(title)}</h2>')
        self._sections.append(title)

    def heading(self, text: str) -> None:
        self._parts.append(f"<h3>{escape_html(text)}</h3>")

    def say(self, text: str, tone: str = "plain") -> None:
        self._parts.append(f'<p class="{tone}">{escape_html(text, MAX_TEXT_LENGTH)}</p>')

    def note(self, text: str) -> None:
        self.say(text, tone="hint")

    def table(self, columns: Columns, prose: bool = False) -> None:
        """Add a table. With `prose`, its cells are aligned left and wrap."""
        length = len(next(iter(columns.values())))
        part = {name: values[:MAX_ROWS] for name, values in list(columns.items())[:MAX_COLUMNS]}
        table = html_table(part, MAX_TEXT_LENGTH if prose else MAX_CELL_LENGTH)
        self._parts.append(f'<div class="rows {"prose" if prose else "numbers"}" tabindex="0">{table}</div>')
        if length > MAX_ROWS:
            self.note(f"These are the first {MAX_ROWS} of {length:,} rows.")
        if len(columns) > MAX_COLUMNS:
            self.note(f"These are the first {MAX_COLUMNS} of {len(columns):,} columns.")

    def charts(self, charts: Sequence[Mapping[str, Any]]) -> None:
        """Add charts. Each is plain data, which `document.js` draws according to its "kind"."""
        self._parts.append('<div class="charts">')
        for chart in charts:
            caption = f"<figcaption>{escape_html(chart.get('title', ''), MAX_CELL_LENGTH)}</figcaption>"
            self._parts.append(f'<figure class="{chart["kind"]}" data-chart="{len(self._charts)}">{caption}</figure>')
            self._charts.append(_for_json(chart))
        self._parts.append("</div>")

    @contextmanager
    def details(self, title: str, remark: str = "", tone: str = "plain", shut: bool = False) -> Iterator[None]:
        """Put whatever is added inside the `with` block into a section that can be collapsed."""
        remark = f' <span class="{tone}">{escape_html(remark)}</span>' if remark else ""
        self._parts.append(f"<details{'' if shut else ' open'}><summary><b>{escape_html(title)}</b>{remark}</summary>")
        yield
        self._parts.append("</details>")

    def write(self, path: PathLike) -> None:
        lines = "".join(f"<p>{escape_html(line, MAX_TEXT_LENGTH)}</p>" for line in self._lines)
        links = "".join(f'<a href="#section-{j}">{escape_html(title)}</a>' for j, title in enumerate(self._sections))
        header = f"<header><h1>{escape_html(self._title)}</h1>{lines}<nav>{links}</nav></header>"
        _write_html("document", {"charts": self._charts}, path, "\n".join([header, *self._parts]))


def _for_json(value: Any) -> Any:
    """Convert a value to types that JSON can hold. A number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _for_json(part) for key, part in value.items()}
    if isinstance(value, list):
        return list(map(_for_json, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
