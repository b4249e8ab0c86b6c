"""Score and draw the designs that a network generates in validation, against reference fronts."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from spread_zoo.pareto.indicators import hypervolume, igd_plus

REFERENCE = 1.1  # the hypervolume's reference point, where a reference front spans [0, 1]
MOST_PANELS = 4  # the fronts that a picture shows


class FrontQuality(Metric):
    """The hypervolume as a share of a reference front's, and the IGD+ to that front, averaged over the fronts.

    Neither is a sum over points, so the ranks pool their points and not their scores. Objectives are scaled
    so that each reference front spans [0, 1].
    """

    full_state_update = False
    rows: list[Tensor]

    def __init__(self) -> None:
        super().__init__()
        self.fronts: list[np.ndarray] = []  # minimised
        self.compared: list[tuple[np.ndarray, np.ndarray]] = []  # the scaled points and fronts of the last `compute`
        self.add_state("rows", default=[], dist_reduce_fx="cat")

    def _scaled(self, F: np.ndarray, group: int) -> np.ndarray:
        front = self.fronts[group]
        span = np.ptp(front, axis=0)
        return (F - front.min(0)) / np.where(span > 0, span, 1.0)

    def update(self, F: np.ndarray, group: int) -> None:
        """Add minimised objectives (n, m) that are to be compared with front number `group`."""
        rows = np.column_stack([np.full(len(F), group), self._scaled(F, group).clip(-1e6, 1e6)])
        self.rows.append(torch.from_numpy(rows).float().to(self.device))

    def compute(self) -> dict[str, Tensor]:
        rows = dim_zero_cat(self.rows).cpu().double().numpy()
        self.compared = [(rows[rows[:, 0] == k, 1:], self._scaled(front, k)) for k, front in enumerate(self.fronts)]
        scores = []
        for found, wanted in self.compared:
            ref = np.full(wanted.shape[1], REFERENCE)
            distance = igd_plus(found, wanted) if len(found) else np.inf
            scores.append([hypervolume(found, ref) / hypervolume(wanted, ref), distance])
        share, distance = torch.tensor(np.mean(scores, axis=0), dtype=torch.float32, device=self.device)
        return {"val_hypervolume": share, "val_igd_plus": distance}


def draw_fronts(compared: Sequence[tuple[np.ndarray, np.ndarray]], objectives: list[str]) -> np.ndarray:
    """Draw the first and the last objective of found and wanted points, as an RGB image (h, w, 3)."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    shown = compared[:MOST_PANELS]
    figure = Figure(figsize=(3.6 * len(shown), 3.4), dpi=80)
    figure.subplots_adjust(left=0.2 / len(shown), bottom=0.15, right=0.98, top=0.97, wspace=0.3)
    for axes, (found, wanted) in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        axes.scatter(wanted[:, 0], wanted[:, -1], 30, "lightgrey", label="reference front")
        axes.scatter(found[:, 0], found[:, -1], 8, label="the network's designs")
        axes.set_xlabel(f"{objectives[0]} (0 is best)", parse_math=False)
        axes.set_ylabel(f"{objectives[-1]} (0 is best)", parse_math=False)
    figure.axes[0].legend(loc="upper right")
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]
