"""Front quality as a torchmetrics metric."""

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from spread_zoo.pareto.indicators import hypervolume, igd_plus


class FrontQuality(Metric):
    """Hypervolume as a share of each reference front's, and IGD+ to it, averaged over the fronts.

    Neither is a sum over points, so the ranks pool their points and not their scores. Objectives are scaled
    so that each reference front spans [0, 1], and the reference point is 1.1.
    """

    full_state_update = False
    rows: list[Tensor]

    def __init__(self, fronts: list[np.ndarray]) -> None:
        super().__init__()
        self.fronts = fronts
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
        scores = []
        for group, front in enumerate(self.fronts):
            found = rows[rows[:, 0] == group, 1:]
            wanted = self._scaled(front, group)
            ref = np.full(front.shape[1], 1.1)
            distance = igd_plus(found, wanted) if len(found) else np.inf
            scores.append([hypervolume(found, ref) / hypervolume(wanted, ref), distance])
        share, distance = torch.tensor(np.mean(scores, axis=0), dtype=torch.float32, device=self.device)
        return {"val_hypervolume": share, "val_igd_plus": distance}
