"""The LightningModule of `general`."""

from typing import Any

import torch
from torch import Tensor

from spread_zoo.kinds.general.data import ContextData, Example
from spread_zoo.kinds.general.network import Context
from spread_zoo.kinds.general.proposer import GeneralProposer
from spread_zoo.kinds.general.weights import GeneralDenoiser, ParetoTarget
from spread_zoo.kinds.on_policy import OnPolicyModule
from spread_zoo.training.distributed.stopping import at_own_pace

COUNTS = ("evaluations", "gradients", "examples")
SCALE_WEIGHT = 0.1  # the weight of the loss of the predicted error scales


class GeneralModule(OnPolicyModule):
    """Trains a denoiser for problems of any size, on `ContextData`.

    Args:
        width: The size of a coordinate's token.
        depth: The number of layers that run on each token.
        heads: The number of attention heads over the evaluated points.
        rows: The largest number of evaluated points that it reads.
        lr: The peak learning rate.
        source: A checkpoint to start from: a name in the zoo, a folder, "owner/repo" on the hub, or a loaded model.
            The network then has its sizes.
        freeze_trunk: Train only the network that combines the candidate moves.
    """

    VALIDATION = (
        "The loss is the mean log ratio of a design's optimality gap after and before denoising, on unseen problems."
    )
    data_classes = (ContextData,)
    network_class = GeneralDenoiser

    def __init__(
        self,
        width: int = 48,
        depth: int = 2,
        heads: int = 3,
        rows: int = 384,
        lr: float = 5e-3,
        *,
        source: Any = None,
        freeze_trunk: bool = False,
    ) -> None:
        super().__init__(lr, source, freeze_trunk, width=width, depth=depth, heads=heads, rows=rows)

    def trains(self, name: str) -> bool:
        return not self.freeze_trunk or name.startswith(("token.", "step."))

    def on_train_epoch_start(self) -> None:
        """Make the epoch's examples, and count the costs of all ranks."""
        record = self.data.record
        model = GeneralProposer(self.network.arrays(), self.sizes["rows"])
        before = dict(record)
        with at_own_pace(self.trainer):
            self.data.refresh(model, self.current_epoch, self.global_rank)
        for name, count in self._sum_over_ranks({name: record[name] - before[name] for name in COUNTS}).items():
            record[name] = before[name] + count

    def _losses(self, examples: list[Example]) -> Tensor:
        def tensors(parts: tuple[Any, ...]) -> list[Any]:
            return [part if part is None else torch.from_numpy(part).to(self.device) for part in parts]

        losses = [self.network.loss(Context(*tensors(c)), ParetoTarget(*tensors(t))) for c, t in examples]
        return torch.stack([torch.stack(pair) for pair in losses]).mean(0)

    def training_step(self, batch: tuple[Tensor], batch_idx: int) -> Tensor:
        examples = self.data.examples
        loss, scale_loss = self._losses([examples[index % len(examples)] for index in batch[0].tolist()])
        return self._log_loss(loss, batch_idx) + SCALE_WEIGHT * scale_loss

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        """Zero any gradient that is not finite, so that one ill-conditioned fit among millions does not end a run."""
        for parameter in self.network.parameters():
            if parameter.grad is not None:
                parameter.grad.nan_to_num_(0.0, 0.0, 0.0)

    def update_metrics(self, batch: Tensor) -> None:
        if examples := self.data.validation(self.sizes["rows"]):
            self.metrics["val_loss"].update(self._losses(examples)[0])
            self.record.validation_evaluations = self.data.record["validation_evaluations"]
