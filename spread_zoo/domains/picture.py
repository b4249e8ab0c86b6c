"""What the pictures of the domains share: three designs from along the front, each in its own colour."""

import numpy as np
from matplotlib.axes import Axes

from spread_zoo.pareto.dominance import nondominated
from spread_zoo.results.figures import KNEE_COLOUR
from spread_zoo.results.knee import knee_row

SIZE = (11, 6.2)  # inches
COLOURS = ("#1c7ed6", KNEE_COLOUR, "#2b8a3e")
SIDE = 0.15  # the outer two designs lie this share of the front from its ends, which are seldom of use


def shown_designs(F: np.ndarray) -> dict[int, str]:
    """Choose the knee and a design to either side, by their minimised values. Return their rows and colours."""
    front = np.flatnonzero(nondominated(F))
    front, side = front[np.argsort(F[front, 0])], round(SIDE * (len(front) - 1))
    knee = int(front[knee_row(F[front])])
    shown = dict(zip((int(front[side]), knee, int(front[-1 - side])), COLOURS, strict=True))
    shown[knee] = KNEE_COLOUR  # even if the knee is also an outer design
    return shown


def draw_front(axes: Axes, x: np.ndarray, y: np.ndarray, shown: dict[int, str]) -> None:
    axes.scatter(x, y, s=14, color="0.55")
    axes.scatter(x[list(shown)], y[list(shown)], s=60, color=list(shown.values()), zorder=3)
    axes.set_title(f"The {len(x)} designs" if len(x) > 1 else "The design")
    axes.grid(alpha=0.3)
