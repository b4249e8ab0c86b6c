"""Teaching an inverse model a front's values, where its designs are too ragged to imitate."""

import numpy as np
import torch
from torch import Tensor

from spread_zoo.engine.descent import combine
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.models.box import OVERSHOOT, from_network
from spread_zoo.problems.family import Family


class Polish:
    """Neighbours on a front can be quite unlike as designs, and a network that averages them lands off the
    front. Their values do vary smoothly, so this loss asks only that a design's values match its target's."""

    ROWS = 128  # of each batch
    PAST_TARGET = 0.01  # as a share of the front's span

    def __init__(self, family: Family, share: float) -> None:
        if not 0 < share <= 1:
            raise SpreadZooError(f"polish must be from 0 to 1, not {share}.")
        if family.backend != "torch":
            raise SpreadZooError("polish needs gradients, so the family must be a torch function.")
        if family.constraints:
            raise SpreadZooError("polish follows the objectives alone, so it would break the family's constraints.")
        self.problem = family.joint()
        self.share = share

    @staticmethod
    def targets(task: np.ndarray, front: np.ndarray, rows: np.ndarray) -> list[Tensor]:
        """What `__call__` needs for each of these rows of one task's front."""
        span = np.ptp(front, axis=0)
        parts = (
            np.broadcast_to(task, (len(rows), len(task))),
            front[rows],
            np.where(span > 0, span, 1.0)[None],
        )
        return [torch.tensor(part).float().expand(len(rows), -1) for part in parts]

    def __call__(self, generated: Tensor, tasks: Tensor, values: Tensor, spans: Tensor) -> Tensor:
        """How far the designs' true values fall short of the targets, as in IGD+."""
        generated = generated.float()
        task, value, span = (part.cpu().double().numpy() for part in (tasks, values, spans))
        joint = np.hstack([from_network(generated.detach()), task])
        result = Evaluator(self.problem)(joint, jacobian=True, again=True)
        rows = result.rows
        gradient = np.zeros(generated.shape)
        shortfall = np.zeros(1)
        if result.jacobian is not None:
            # Aiming a little past the target keeps a pull towards the front on every objective.
            gaps = np.maximum((result.points.F - value[rows]) / span[rows] + self.PAST_TARGET, 0)
            shortfall = np.linalg.norm(gaps, axis=1, keepdims=True) + 1e-9
            gradient[rows] = combine(gaps / shortfall / span[rows], result.jacobian)[:, : gradient.shape[1]] / 2
            gradient /= np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 1)
        pull = torch.from_numpy(gradient).to(generated)
        pull = pull * ((generated.abs() < 1 + OVERSHOOT) | (pull * generated > 0))  # no further out past a bound
        return (pull * (generated - generated.detach())).sum(1).mean() + float(shortfall.mean())
