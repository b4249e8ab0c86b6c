"""Base classes for training `general` and `general-dit`, whose examples come from runs with the current weights."""

from typing import Any, ClassVar

import torch
from torch.utils.data import DataLoader

from spread_zoo.models.layers import seeded
from spread_zoo.training.data.base import TrainingData
from spread_zoo.training.modules.base import TrainingModule
from spread_zoo.zoo.checkpoint import Checkpoint


class OnPolicyData(TrainingData):
    """Its examples differ in size and are made when an epoch starts, so a batch only holds random indices."""

    n_indices: ClassVar[int]  # far more than there are examples; the module takes indices modulo their number

    def train_dataloader(self) -> DataLoader:
        return self.batches_of((torch.arange(self.n_indices),))

    def val_dataloader(self) -> DataLoader:
        """Return one dummy batch, for which the module validates on all held-out examples."""
        return DataLoader([torch.zeros(1)], batch_size=None)  # type: ignore[arg-type]


class OnPolicyModule(TrainingModule):
    """Trains a network that fits problems of any size."""

    def build(self, data: Any, start: Checkpoint | None) -> Checkpoint:
        with seeded(data.seed):
            network = self.network_class(**self.sizes)
        if start is not None:
            network.load_state_dict(start.network.state_dict())
        for name, parameter in network.named_parameters():
            parameter.requires_grad_(self.trains(name))
        return Checkpoint(network)

    def trains(self, name: str) -> bool:
        """Return whether the parameter of this name is trained, rather than frozen."""
        return True

    def _sum_over_ranks(self, counts: dict[str, int]) -> dict[str, int]:
        sums = self.trainer.strategy.reduce(torch.tensor(list(counts.values()), device=self.device), None, "sum")
        return dict(zip(counts, sums.tolist(), strict=True))
