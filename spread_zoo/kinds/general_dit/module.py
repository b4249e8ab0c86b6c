"""The LightningModule of the DiT-MOO for any size."""

from typing import Any

import torch
from torch import Tensor

from spread_zoo.errors import SpreadZooError
from spread_zoo.kinds.general_dit.data import Table, TrialData
from spread_zoo.kinds.general_dit.network import Context
from spread_zoo.kinds.general_dit.weights import Answer, GeneralDiT
from spread_zoo.models.layers import seeded
from spread_zoo.training.data.base import seed_of
from spread_zoo.training.distributed.barrier import at_own_pace
from spread_zoo.training.modules.base import TrainingModule
from spread_zoo.zoo.checkpoint import Checkpoint

LOSSES = {"belief": 1.0, "denoising": 0.3, "choice": 1.0}  # and their weights
VALIDATED_AT_ONCE = 256


class GeneralDiTModule(TrainingModule):
    """Trains a DiT-MOO for problems of any size, on `TrialData`.

    Args:
        width: The size of a token.
        depth: Transformer blocks.
        heads: Of their attention.
        lr: The peak learning rate.
    """

    VALIDATION = (
        "On unseen problems, the loss is that of the teacher's steps and of the choice among candidates. The gain is "
        "what the chosen candidates gained in one step, over what the local models' own designs did."
    )
    network_class = GeneralDiT
    network: GeneralDiT

    def __init__(self, width: int = 32, depth: int = 2, heads: int = 2, lr: float = 3e-3) -> None:
        super().__init__(lr, width=width, depth=depth, heads=heads)

    def accept(self, data: Any) -> TrialData:
        if not isinstance(data, TrialData):
            raise SpreadZooError(
                "GeneralDiTModule trains on TrialData, since its teacher needs generated problems. "
                'To fine-tune on your own, start from "general".'
            )
        return data

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.network)

    def configure_model(self) -> None:
        if not hasattr(self, "network"):
            with seeded(self.data.seed):
                self.network = GeneralDiT(**self.sizes)

    def on_train_epoch_start(self) -> None:
        self._refresh(self.current_epoch)

    def on_fit_end(self) -> None:
        """A resumed run that had nothing left to do has read no data, and its card needs their costs."""
        self.data.record |= self._tally.get("costs", {})

    def _refresh(self, epoch: int) -> None:
        data = self.data
        self._tick()
        with at_own_pace(self.trainer):
            data.refresh(self.network.in_numpy(), epoch, self.global_rank, self.trainer.world_size)
        self._clock = 0.0  # making data is no part of the time to train
        self._tick()
        mine = torch.tensor([round(cost) for cost in data.costs.values()], device=self.device)
        self._tally["costs"] = dict(
            zip(data.costs, self.trainer.strategy.reduce(mine, None, "sum").tolist(), strict=True)
        )

    def _losses(self, table: Table, seed: int) -> dict[str, Tensor]:
        parts, split = [part.to(self.device) for part in table], len(Context._fields)
        generator = torch.Generator(self.device).manual_seed(seed)
        losses = self.network.losses(Context(*parts[:split]), Answer(*parts[split:]), generator)
        return losses | {"loss": torch.stack([weight * losses[name] for name, weight in LOSSES.items()]).sum()}

    def training_step(self, batch: tuple[Tensor], batch_idx: int) -> Tensor:
        seed = seed_of(self.data.seed, self.global_step, self.global_rank)
        loss = self._losses(self.data.batch(batch[0]), seed)["loss"]
        if (batch_idx + 1) % 10 == 0:
            self.log("loss", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: Tensor, batch_idx: int) -> None:
        parts = [
            part
            for table in self.data.held_out
            for part in zip(*(t.split(VALIDATED_AT_ONCE) for t in table), strict=True)
        ]
        if not parts:  # Lightning's sanity check comes before any data
            return
        results = [self._losses(part, self.data.seed) for part in parts]
        sizes = torch.tensor([float(len(part[0])) for part in parts], device=self.device)
        sums = (torch.stack([torch.stack(list(result.values())) for result in results]).T * sizes).sum(1)
        means = dict(zip(results[0], self.trainer.strategy.reduce(sums / sizes.sum()).tolist(), strict=True))
        scores = {"val_loss": means["loss"], "val_gain": means["gain"] / max(means["own_gain"], 1e-9)}
        self.log_dict(scores, prog_bar=True, batch_size=1, sync_dist=True)
        self.log_dict({f"val_{name}": means[name] for name in LOSSES}, batch_size=1, sync_dist=True)
        self._tally["scores"] = scores
