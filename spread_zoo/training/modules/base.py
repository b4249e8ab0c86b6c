"""The base class of the LightningModules: the learning-rate schedule, the count of costs, and the export."""

import math
import platform
import time
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

import torch
from pytorch_lightning import Callback, LightningModule
from torch import Tensor

from spread_zoo.errors import SpreadZooError, positive
from spread_zoo.models.layers import Network
from spread_zoo.models.optimisation import adam, learning_rate
from spread_zoo.training.data.base import TrainingData
from spread_zoo.training.distributed.hardware import check_trainer
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.pretrained import Pretrained, wrap

LOG_EVERY = 10  # steps


class TrainingModule(LightningModule, ABC):
    """A subclass builds `network` in `configure_model`, and defines its steps and its `checkpoint`.

    It must carry no random state from step to step, so that a resumed run equals an uninterrupted one.
    """

    VALIDATION: ClassVar[str]  # explains the validation scores on the model card
    data_classes: ClassVar[tuple[type[TrainingData], ...]]  # the DataModules that it can train on
    network_class: ClassVar[type[Network]]
    network: Network

    def __init__(self, lr: float, **sizes: int) -> None:
        super().__init__()
        self.lr = positive("lr", lr)
        self.sizes = sizes
        self.source: Pretrained | None = None  # the model to start from
        self.frozen_trunk = False
        self.deadline: float | None = None  # the `perf_counter` time at which training ends
        # The costs and the latest scores. They are saved with the run, so they add up across resumes.
        self._tally: dict[str, Any] = {"seconds": 0.0, "polished": 0, "validation_evaluations": 0, "scores": {}}
        self._began = self._clock = self._progress = 0.0

    @classmethod
    def for_finetuning(cls, source: Pretrained, lr: float | None, freeze_trunk: bool, deadline: float | None) -> Self:
        """Return a module that has the sizes of `source` and starts from its weights."""
        # The sizes that begin with "n_" depend on the problem, so they come from the data.
        architecture = source.checkpoint.network.architecture
        arguments: dict[str, Any] = {name: size for name, size in architecture.items() if not name.startswith("n_")}
        module = cls(**arguments) if lr is None else cls(**arguments, lr=lr)
        module.source, module.frozen_trunk, module.deadline = source, freeze_trunk, deadline
        return module

    @property
    def data(self) -> Any:
        return self.accept(getattr(self._trainer, "datamodule", None))

    def accept(self, data: Any) -> TrainingData:
        """Check that this module can train on `data`, and return it."""
        if not isinstance(data, self.data_classes):
            suited = " or ".join(data_class.__name__ for data_class in self.data_classes)
            raise SpreadZooError(f"{type(self).__name__} trains on {suited}.")
        return data

    @abstractmethod
    def checkpoint(self) -> Checkpoint:
        """Return the network together with the problem that it is for."""

    def configure_callbacks(self) -> list[Callback]:
        """Check the Trainer. Only this hook runs on every rank before data is made, even with a user's own Trainer."""
        check_trainer(self.trainer)
        return []

    def configure_optimizers(self) -> torch.optim.Optimizer:
        # Fused kernels unscale gradients themselves, which Lightning cannot combine with clipping.
        fused = self.trainer.precision == "32-true" and self.device.type in ("cpu", "cuda")
        return adam(self.network, self.lr, fused)

    def on_train_start(self) -> None:
        self._began = self._clock = time.perf_counter()
        self._steps = self.trainer.estimated_stepping_batches

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        progress = self.global_step / self._steps if 0 < self._steps < math.inf else 0.0
        if self.deadline is not None:
            progress = max(progress, (time.perf_counter() - self._began) / max(self.deadline - self._began, 1e-9))
            progress = self.trainer.strategy.broadcast(progress)  # all ranks must follow the same clock
            self.trainer.should_stop |= progress >= 1
        self._progress = progress
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = learning_rate(self.lr, self.global_step, progress)

    def _log_loss(self, loss: Tensor, batch_idx: int) -> Tensor:
        if (batch_idx + 1) % LOG_EVERY == 0:
            self.log("loss", loss, prog_bar=True)
        return loss

    def _tick(self) -> None:
        """Add the time since the last tick to the training time. A `_clock` of 0 means that the clock is stopped."""
        now = time.perf_counter()
        self._tally["seconds"] += now - self._clock if self._clock else 0.0
        self._clock = now

    def on_train_end(self) -> None:
        self._tick()
        self._clock = 0.0

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._tick()
        checkpoint["tally"] = dict(self._tally)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._tally = checkpoint["tally"]

    def to_pretrained(self) -> Any:
        """Return the trained sampler or predictor, ready to use, save or push. Call this after `Trainer.fit`."""
        data, trainer, tally = self.data, self.trainer, self._tally
        device = trainer.strategy.root_device
        name = torch.cuda.get_device_name(device) if device.type == "cuda" else f"{platform.machine()} {device.type}"
        training = data.record | {
            "evaluations": data.record["evaluations"] + tally["polished"],
            "gradients": data.record["gradients"] + tally["polished"],
            "validation_evaluations": tally["validation_evaluations"],
            "steps": trainer.global_step,
            "seconds": round(tally["seconds"], 1),
            "hardware": f"{trainer.world_size} × {name}, {torch.get_num_threads()} thread(s), {trainer.precision}",
        }
        if self.source is not None:
            training["fine_tuned_from"] = self.source.public_name
        results = {}
        if tally["scores"]:
            results = {"method": f"The last validation. {self.VALIDATION}", "rows": [tally["scores"]]}
        checkpoint = replace(self.checkpoint(), training=training, results=results)
        weights = {name: tensor.detach().float().cpu() for name, tensor in checkpoint.weights().items()}
        if not all(tensor.isfinite().all() for tensor in weights.values()):
            raise SpreadZooError("Training diverged: the weights are not finite. Try a lower lr.")
        return wrap(Checkpoint.assemble(checkpoint.config(), weights), "+".join(data.record["problems"]) or "model")
