"""The LightningModule of the general denoiser."""

from typing import Any

import torch
from torch import Tensor

from spread_zoo.errors import SpreadZooError
from spread_zoo.kinds.general.data import ContextData, Example
from spread_zoo.kinds.general.network import Context
from spread_zoo.kinds.general.proposer import GeneralProposer
from spread_zoo.kinds.general.weights import Answer, GeneralDenoiser
from spread_zoo.models.layers import seeded
from spread_zoo.training.distributed.barrier import at_own_pace
from spread_zoo.training.modules.base import TrainingModule
from spread_zoo.zoo.checkpoint import Checkpoint

COUNTS = ("evaluations", "gradients", "examples")
SCALE_WEIGHT = 0.1  # of the loss on the predicted error scales, beside that on the designs


class GeneralModule(TrainingModule):
    """Trains a denoiser for problems of any size, on `ContextData`.

    Args:
        width: The size of a coordinate's token.
        depth: Layers on each token.
        heads: Attention heads over the evaluated points.
        rows: The most evaluated points that it reads.
        lr: The peak learning rate.
    """

    VALIDATION = (
        "The loss is the mean logarithm of the share of a design's optimality gap that is left, on unseen problems."
    )
    network_class = GeneralDenoiser
    network: GeneralDenoiser

    def __init__(self, width: int = 48, depth: int = 2, heads: int = 3, rows: int = 384, lr: float = 5e-3) -> None:
        super().__init__(lr, width=width, depth=depth, heads=heads, rows=rows)

    def accept(self, data: Any) -> ContextData:
        if not isinstance(data, ContextData):
            raise SpreadZooError("GeneralModule trains on ContextData.")
        return data

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.network)

    def configure_model(self) -> None:
        if hasattr(self, "network"):
            return
        with seeded(self.data.seed):
            self.network = GeneralDenoiser(**self.sizes)
        if self.source is not None:
            self.network.load_state_dict(self.source.checkpoint.network.state_dict())
        if self.frozen_trunk:
            for name, parameter in self.network.named_parameters():
                parameter.requires_grad_(name.startswith(("token.", "step.")))

    def on_train_epoch_start(self) -> None:
        """Counts go through the tally, which a resumed run gets back."""
        record = self.data.record
        model = GeneralProposer(self.network.arrays(), self.sizes["rows"])
        before = [record[name] for name in COUNTS]
        with at_own_pace(self.trainer):
            self.data.refresh(model, self.current_epoch, self.global_rank)
        mine = [record[name] - count for name, count in zip(COUNTS, before, strict=True)]
        made = self.trainer.strategy.reduce(torch.tensor(mine, device=self.device), None, "sum")
        for name, count in zip(COUNTS, made.tolist(), strict=True):
            record[name] = self._tally[name] = self._tally.get(name, 0) + count

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.data.record |= {name: self._tally[name] for name in COUNTS}

    def _losses(self, examples: list[Example]) -> Tensor:
        def tensors(parts: tuple[Any, ...]) -> list[Any]:
            return [part if part is None else torch.from_numpy(part).to(self.device) for part in parts]

        losses = [self.network.loss(Context(*tensors(c)), Answer(*tensors(a))) for c, a in examples]
        return torch.stack([torch.stack(pair) for pair in losses]).mean(0)

    def training_step(self, batch: tuple[Tensor], batch_idx: int) -> Tensor:
        examples = self.data.examples
        left, misfit = self._losses([examples[number % len(examples)] for number in batch[0].tolist()])
        if (batch_idx + 1) % 10 == 0:
            self.log("loss", left, prog_bar=True)
        return left + SCALE_WEIGHT * misfit

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        """One ill-conditioned fit among millions must not end a run."""
        for parameter in self.network.parameters():
            if parameter.grad is not None:
                parameter.grad.nan_to_num_(0.0, 0.0, 0.0)

    def validation_step(self, batch: Tensor, batch_idx: int) -> None:
        if examples := self.data.validation(self.sizes["rows"]):
            loss = self._losses(examples)[0]
            self.log("val_loss", loss, prog_bar=True, batch_size=1, sync_dist=True)
            self._tally["validation_evaluations"] = self.data.record["validation_evaluations"]
            self._tally["scores"] = {"val_loss": float(loss)}
