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
    """Trains a new model of a problem's variants on `RunData`.

    Args:
        base: A sampler, or None. It is stored unchanged, and serves the later steps of a run and other problems.
        width: The size of a hidden layer.
        depth: The number of hidden layers.
        lr: The peak learning rate.
    """

    VALIDATION = "The loss is the mean error on held-out evaluations of the same runs, in standard deviations."
    data_classes = (RunData,)

    def __init__(self, base: Any = "general", width: int = 64, depth: int = 3, lr: float = 1e-2) -> None:
        super().__init__(lr, width=width, depth=depth)
        self.base = None if base is None else as_model(base)
        if self.base is not None and not isinstance(self.base, Sampler):
            raise self.base.misused("a sampler")
        if self.base is not None and self.base.checkpoint.kind.usage.has_base:
            raise SpreadZooError(
                f"{self.base.name} was tuned on runs that it does not hold in full. To add to them, tune "
                f"{self.base.config['training'].get('fine_tuned_from', 'general')!r} on the old and the new together."
            )

    @classmethod
    def for_finetuning(cls, source: Pretrained, **options: Any) -> Self:
        """Return a module that trains a new network, and has `source` as its base."""
        if options.pop("freeze_trunk", False):
            raise SpreadZooError(
                "freeze_trunk does not apply to stored runs, which leave the source's weights unchanged."
            )
        return cls(source, **options)

    def build(self, data: Any, start: Checkpoint | None) -> Checkpoint:
        rows, n_var = data.buffers["designs"].shape
        n_output = data.buffers["warps"].shape[1]
        with seeded(data.seed):
            network = VariantNetwork(n_var, data.inputs.size, n_output, data.n_run, rows, **self.sizes)
        for name, array in data.buffers.items():
            network.get_buffer(name).copy_(torch.from_numpy(array))
        base = None if self.base is None else self.base.checkpoint
        if start is not None:  # the layers that have kept their shape continue from an earlier fit
            old = dict(start.network.named_parameters())
            same = {name: old[name] for name, new in network.named_parameters() if new.shape == old[name].shape}
            network.load_state_dict(same, strict=False)
            base = start.base
        if base is not None:
            data.record["base_unchanged"] = True
        return Checkpoint(network, data.space, data.objectives, constraints=data.constraints, base=base)

    def configure_model(self) -> None:
        super().configure_model()
        if self.base is not None and self._trainer is not None:
            self.record.source = self.record.source or self.base.public_name

    def make_optimizer(self) -> torch.optim.Optimizer:
        return Soap(self.network.parameters(), self.lr)

    def training_step(self, batch: tuple[Tensor, ...], batch_idx: int) -> Tensor:
        return self._log_loss(self.network.loss(*batch), batch_idx)

    def update_metrics(self, batch: tuple[Tensor, ...]) -> None:
        inputs, runs, targets = batch
        self.metrics["val_loss"].update((self.network(inputs, runs) - targets).abs().nanmean())
