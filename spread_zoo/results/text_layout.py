"""Words and numbers on pictures, made to fit the room that they have. Lengths are in inches."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, MaxNLocator

from spread_zoo.results.display import printable

POINTS = 72  # in an inch
TEXT_SIZE, TITLE_SIZE = 9, 12  # points
LINE = 1.25 * TEXT_SIZE / POINTS  # the height of a line of text
LEAST_DIGITS, MOST_DIGITS = 4, 17
PLAIN_DIGITS = 6  # a number with more before its point gets an exponent
MOST_TICKS = 6  # intervals on an axis
TICK_GAP = 0.22  # between the numbers of an axis


def width_of(text: str, size: float = TEXT_SIZE) -> float:
    """That of its longest line."""
    font = FontProperties(size=size)
    return max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in text.split("\n")) / POINTS


def fitted(text: str, width: float, most_lines: int, size: float = TEXT_SIZE) -> str:
    """Any text, wrapped, for matplotlib to show as it is. Too long a one loses its middle, as its end holds the aim."""
    text = printable(" ".join(text.split()), longest=10 * len(text)) or " "
    longest = len(text)
    lines = [text]
    while longest > 1 and (needed := width_of("\n".join(lines), size)) > width:
        longest = max(1, min(longest - 1, int(longest * width / needed)))
        lines = _wrapped(text, longest, most_lines)
    return "\n".join(lines).replace("$", r"\$")  # what stands between two dollar signs would be read as a formula


def _wrapped(text: str, longest: int, most_lines: int) -> list[str]:
    lines = textwrap.wrap(text, longest)
    if len(lines) <= most_lines:
        return lines
    return [*lines[: most_lines - 1], "…" + text[len(text) - longest + 1 :]]


def numerals(values: Sequence[float] | np.ndarray) -> list[str]:
    """With the fewest digits that place each value well within the smallest gap between them."""
    values = np.asarray(values, float) + 0.0
    gaps = np.diff(np.unique(values))
    allowed = gaps.min() / 100 if len(gaps) else np.inf
    for digits in range(LEAST_DIGITS, MOST_DIGITS + 1):
        rounded = np.array([float(f"{value:.{digits}g}") for value in values])
        if not (np.abs(rounded - values) > allowed).any():
            break
    texts = [f"{value:.{max(digits, PLAIN_DIGITS)}g}" for value in rounded]
    return [re.sub(r"e\+?(-?)0*", r"e\1", text).replace("-", "−") for text in texts]


class WholeNumerals(Formatter):
    """Each tick says its whole value. matplotlib's own puts a factor and an offset in a corner, where labels run."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return numerals([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        values = np.asarray(values, float)
        zero = np.abs(values) < 1e-9 * np.abs(values).max(initial=0)  # but for rounding
        return numerals(np.where(zero, 0, values))


def number_axis(axis: Any, length: float, upright: bool = False) -> float:
    """Give an axis, whose data are drawn, as many ticks as fit along `length`. Returns the widest one's width."""
    axis.set_major_formatter(WholeNumerals())
    axis.set_tick_params(labelsize=TEXT_SIZE)
    for intervals in range(MOST_TICKS, 0, -1):
        axis.set_major_locator(MaxNLocator(intervals, steps=[1, 2, 2.5, 5, 10], min_n_ticks=min(intervals, 2)))
        ticks = axis.get_majorticklocs()
        widest = width_of("\n".join(axis.get_major_formatter().format_ticks(ticks)))
        apart = length * (ticks[1] - ticks[0]) / np.ptp(axis.get_view_interval())
        if upright or apart >= widest + TICK_GAP:
            break
    return widest
