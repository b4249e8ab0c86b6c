"""The LightningModule of a model of variants."""

from typing import Any, Self

import torch
from torch import Tensor

from spread_zoo.errors import SpreadZooError
from spread_zoo.kinds.variants.weights import VariantNetwork
from spread_zoo.models.layers import seeded
from spread_zoo.models.soap import Soap
from spread_zoo.training.data.run_data import RunData
from spread_zoo.training.modules.base import TrainingModule
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.pretrained import Pretrained, as_model
from spread_zoo.zoo.sampler import Sampler


class VariantModule(TrainingModule):
    """Trains a model of a problem's variants on `RunData`.

    Args:
        base: A sampler, or None. It is stored unchanged, and serves the later steps of a run and other problems.
        width: The size of a hidden layer.
        depth: The number of hidden layers.
        lr: The peak learning rate.
    """

    VALIDATION = "The loss is the mean error on held-out evaluations of the same runs, in standard deviations."
    data_classes = (RunData,)
    network: VariantNetwork

    def __init__(self, base: Any = "general", width: int = 64, depth: int = 3, lr: float = 1e-2) -> None:
        super().__init__(lr, width=width, depth=depth)
        self.source = None if base is None else as_model(base)
        if self.source is not None and not isinstance(self.source, Sampler):
            raise self.source.misused("a sampler")
        if self.source is not None and self.source.checkpoint.kind.usage.has_base:
            raise SpreadZooError(
                f"{self.source.name} was tuned on runs that it does not hold in full. To add to them, tune "
                f"{self.source.config['training'].get('fine_tuned_from', 'general')!r} on the old and the new together."
            )

    @classmethod
    def for_finetuning(cls, source: Pretrained, lr: float | None, freeze_trunk: bool, deadline: float | None) -> Self:
        """Return a module that trains a new network, and has `source` as its base."""
        if freeze_trunk:
            raise SpreadZooError(
                "freeze_trunk does not apply to stored runs, which leave the source's weights unchanged."
            )
        module = cls(source) if lr is None else cls(source, lr=lr)
        module.deadline = deadline
        return module

    def checkpoint(self) -> Checkpoint:
        data = self.data
        base = None if self.source is None else self.source.checkpoint
        return Checkpoint(self.network, data.space, data.objectives, constraints=data.constraints, base=base)

    def configure_model(self) -> None:
        if hasattr(self, "network"):
            return
        data = self.data
        rows, n_var = data.buffers["designs"].shape
        n_output = data.buffers["warps"].shape[1]
        with seeded(data.seed):
            self.network = VariantNetwork(n_var, data.inputs.size, n_output, data.n_run, rows, **self.sizes)
        for name, array in data.buffers.items():
            self.network.get_buffer(name).copy_(torch.from_numpy(array))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return Soap(self.network.parameters(), self.lr)

    def training_step(self, batch: tuple[Tensor, ...], batch_idx: int) -> Tensor:
        return self._log_loss(self.network.loss(*batch), batch_idx)

    def validation_step(self, batch: tuple[Tensor, ...], batch_idx: int) -> None:
        inputs, runs, targets = batch
        error = (self.network(inputs, runs) - targets).abs().nanmean()
        self.log("val_loss", error, prog_bar=True, batch_size=1, sync_dist=True)
        self._tally["scores"] = {"val_loss": float(error)}
