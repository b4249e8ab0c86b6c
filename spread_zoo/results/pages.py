"""A front as one HTML page that needs no network."""

import json
import math
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

from spread_zoo.problems.objectives import Objectives
from spread_zoo.results.forecast import Forecast
from spread_zoo.tables.write import csv_lines
from spread_zoo.utils.destinations import writing_result
from spread_zoo.utils.files import PathLike


def write_page(
    columns: Mapping[str, Sequence[Any]],
    objectives: Objectives,
    knee: int,
    title: str,
    beside: Mapping[str, Any],
    path: PathLike,
    forecast: Forecast | None = None,
) -> None:
    """`beside` holds other named sets of objective values, which are drawn in grey."""
    directions = dict(zip(objectives.columns, objectives.directions.values(), strict=True))
    data = {
        "columns": [
            {"name": name, "direction": directions.get(name), **_cells(values)} for name, values in columns.items()
        ],
        "knee": knee,
        "title": title,
        "beside": [
            {"name": name, "columns": dict(zip(objectives.columns, F.T.tolist(), strict=True))}
            for name, F in beside.items()
        ],
        "forecast": None if forecast is None else _forecast(forecast, objectives, list(columns)[-1]),
        "csv": csv_lines(columns),  # so that a download is quoted exactly as `to_csv` does it
    }
    write_html("page", data, path)


def write_html(name: str, data: Mapping[str, Any], path: PathLike, body: str = "") -> None:
    """The template NAME.html in one file with further markup, the data, plotly and the script NAME.js."""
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


def _forecast(forecast: Forecast, objectives: Objectives, risk: str) -> dict[str, Any]:
    """`risk` is the name of its column."""
    ends = zip(objectives.columns, forecast.low.T.tolist(), forecast.high.T.tolist(), strict=True)
    return {"risk": risk, "intervals": [{"name": name, "low": low, "high": high} for name, low, high in ends]}


def _cells(values: Sequence[Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity, so in a column of numbers those come as text: a gap is empty."""
    is_text = not all(type(value) in (int, float) for value in values)

    def cell(value: Any) -> Any:
        if value != value:
            return ""
        return str(value) if is_text or not math.isfinite(value) else value

    return {"text": is_text, "values": list(map(cell, values))}
