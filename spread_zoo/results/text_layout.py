"""Fit the labels and tick numbers of a plot into the space that they have. Lengths are in inches."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, MaxNLocator

from spread_zoo.results.display import printable

POINTS_PER_INCH = 72
TEXT_SIZE, TITLE_SIZE = 9, 12  # points
LINE_HEIGHT = 1.25 * TEXT_SIZE / POINTS_PER_INCH
MIN_DIGITS, MAX_DIGITS = 4, 17
PLAIN_DIGITS = 6  # a number with more before its point gets an exponent
MAX_TICKS = 6  # intervals on an axis
TICK_GAP = 0.22  # between neighbouring tick labels


def text_width(text: str, size: float = TEXT_SIZE) -> float:
    """Return the width of the longest line."""
    font = FontProperties(size=size)
    return (
        max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in text.split("\n"))
        / POINTS_PER_INCH
    )


def fit_text(text: str, width: float, most_lines: int, size: float = TEXT_SIZE) -> str:
    """Wrap and escape text for matplotlib. Very long text loses its middle, since its end says "min" or "max"."""
    text = printable(" ".join(text.split()), longest=10 * len(text)) or " "
    longest = len(text)
    lines = [text]
    while longest > 1 and (needed := text_width("\n".join(lines), size)) > width:
        longest = max(1, min(longest - 1, int(longest * width / needed)))
        lines = textwrap.wrap(text, longest)
        if len(lines) > most_lines:
            lines[most_lines - 1 :] = ["…" + text[len(text) - longest + 1 :]]
    return "\n".join(lines).replace("$", r"\$")  # text between dollar signs would be read as a formula


def format_numbers(values: Sequence[float] | np.ndarray) -> list[str]:
    """Format numbers with the fewest digits that keep each within 1 % of the smallest gap between them."""
    values = np.asarray(values, float) + 0.0
    gaps = np.diff(np.unique(values))
    allowed = gaps.min() / 100 if len(gaps) else np.inf
    for digits in range(MIN_DIGITS, MAX_DIGITS + 1):
        rounded = np.array([float(f"{value:.{digits}g}") for value in values])
        if not (np.abs(rounded - values) > allowed).any():
            break
    texts = [f"{value:.{max(digits, PLAIN_DIGITS)}g}" for value in rounded]
    return [re.sub(r"e\+?(-?)0*", r"e\1", text).replace("-", "−") for text in texts]


class FullValueFormatter(Formatter):
    """Shows each tick's full value. The default puts a factor and an offset in a corner, where labels may overlap."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return format_numbers([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        values = np.asarray(values, float)
        zero = np.abs(values) < 1e-9 * np.abs(values).max(initial=0)  # up to rounding
        return format_numbers(np.where(zero, 0, values))


def set_ticks(axis: Any, length: float, vertical: bool = False) -> float:
    """Give an axis as many ticks as fit along `length`, and return the widest one's width. Draw the data first."""
    axis.set_major_formatter(FullValueFormatter())
    axis.set_tick_params(labelsize=TEXT_SIZE)
    for intervals in range(MAX_TICKS, 0, -1):
        axis.set_major_locator(MaxNLocator(intervals, steps=[1, 2, 2.5, 5, 10], min_n_ticks=min(intervals, 2)))
        ticks = axis.get_majorticklocs()
        widest = text_width("\n".join(axis.get_major_formatter().format_ticks(ticks)))
        apart = length * (ticks[1] - ticks[0]) / np.ptp(axis.get_view_interval())
        if vertical or apart >= widest + TICK_GAP:
            break
    return widest
