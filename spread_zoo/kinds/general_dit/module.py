"""The LightningModule of `general-dit`."""

from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from spread_zoo.kinds.general_dit.data import Examples, TrialData
from spread_zoo.kinds.general_dit.network import TrialContext
from spread_zoo.kinds.general_dit.weights import GeneralDiT, TrialTarget
from spread_zoo.kinds.on_policy import OnPolicyModule
from spread_zoo.training.data.base import seed_of
from spread_zoo.training.distributed.stopping import at_own_pace
from spread_zoo.training.modules.base import mean_metric

LOSS_WEIGHTS = {"belief": 1.0, "denoising": 0.3, "choice": 1.0}  # the keys are logged, as val_belief and so on


class GainRatio(Metric):
    """What the chosen candidates gained in all, divided by what the local Gaussian processes' steps gained."""

    full_state_update = False
    gains: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.add_state("gains", default=torch.zeros(2), dist_reduce_fx="sum")

    def update(self, gain: Tensor, gp_gain: Tensor, weight: int) -> None:
        self.gains = self.gains + weight * torch.stack([gain, gp_gain])

    def compute(self) -> Tensor:
        return self.gains[0] / self.gains[1].clip(min=1e-9)


class GeneralDiTModule(OnPolicyModule):
    """Trains a DiT-MOO for problems of any size, on `TrialData`.

    Args:
        width: The size of a token.
        depth: The number of transformer blocks.
        heads: The number of attention heads.
        lr: The peak learning rate.
        source: A checkpoint to start from: a name in the zoo, a folder, "owner/repo" on the hub, or a loaded model.
            The network then has its sizes.
    """

    VALIDATION = (
        "On unseen problems, the loss measures how well it predicts the best step and ranks candidates. The gain is "
        "what its chosen candidates gained in one step, divided by what the local Gaussian processes' steps gained."
    )
    data_classes = (TrialData,)
    network_class = GeneralDiT

    def __init__(
        self, width: int = 32, depth: int = 2, heads: int = 2, lr: float = 3e-3, *, source: Any = None
    ) -> None:
        super().__init__(lr, source, width=width, depth=depth, heads=heads)
        self.metrics.update({"val_gain": GainRatio()} | {f"val_{name}": mean_metric() for name in LOSS_WEIGHTS})

    def on_train_epoch_start(self) -> None:
        with self.untimed(), at_own_pace(self.trainer):
            self.data.refresh(self.network.in_numpy(), self.current_epoch, self.global_rank, self.trainer.world_size)
        self.data.record |= self._sum_over_ranks(self.data.costs)

    def _losses(self, examples: Examples, seed: int) -> dict[str, Tensor]:
        parts, split = [part.to(self.device) for part in examples], len(TrialContext._fields)
        generator = torch.Generator(self.device).manual_seed(seed)
        losses = self.network.losses(TrialContext(*parts[:split]), TrialTarget(*parts[split:]), generator)
        return losses | {"loss": torch.stack([weight * losses[name] for name, weight in LOSS_WEIGHTS.items()]).sum()}

    def training_step(self, batch: tuple[Tensor], batch_idx: int) -> Tensor:
        seed = seed_of(self.data.seed, self.global_step, self.global_rank)
        return self._log_loss(self._losses(self.data.batch(batch[0]), seed)["loss"], batch_idx)

    def update_metrics(self, batch: Tensor) -> None:
        for part in self.data.held_out_batches():  # there are none yet when Lightning's sanity check runs
            results, size = self._losses(part, self.data.seed), len(part[0])
            self.metrics["val_gain"].update(results["gain"], results["gp_gain"], size)
            for name in ("loss", *LOSS_WEIGHTS):
                self.metrics[f"val_{name}"].update(results[name], weight=size)
