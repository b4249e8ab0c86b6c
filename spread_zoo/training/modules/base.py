"""What all LightningModules share: the schedule, the tally of what training cost, and the export."""

import math
import platform
import time
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import torch
from pytorch_lightning import Callback, LightningModule

from spread_zoo.errors import SpreadZooError, positive
from spread_zoo.models.layers import Network
from spread_zoo.models.optimisation import adam, learning_rate
from spread_zoo.training.data.base import TrainingData
from spread_zoo.training.distributed.hardware import check_trainer
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.loading import wrap
from spread_zoo.zoo.pretrained import Pretrained


class TrainingModule(LightningModule, ABC):
    """Nothing here carries random state from step to step, so a resumed run equals an unbroken one."""

    VALIDATION: ClassVar[str]  # what the validation's scores mean, for the card
    network_class: ClassVar[type[Network]]
    network: Network

    def __init__(self, lr: float, **sizes: int) -> None:
        super().__init__()
        self.lr = positive("lr", lr)
        self.sizes = sizes
        self.source: Pretrained | None = None  # weights to start from
        self.frozen_trunk = False
        self.deadline: float | None = None  # by perf_counter; the rate decays towards it, and training ends
        self._tally: dict[str, Any] = {
            "seconds": 0.0,
            "polished": 0,
            "validation_evaluations": 0,
            "scores": {},
        }
        self._began = self._clock = self._progress = 0.0

    @property
    def data(self) -> Any:
        return self.accept(getattr(self._trainer, "datamodule", None))

    @abstractmethod
    def accept(self, data: Any) -> TrainingData:
        """`data`, if it is of the kind that this module trains on."""

    @abstractmethod
    def checkpoint(self) -> Checkpoint:
        """The network, and what it is for."""

    def configure_callbacks(self) -> list[Callback]:
        """The one hook that every rank runs before any data is made, under a user's own Trainer too."""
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
            progress = self.trainer.strategy.broadcast(progress)  # one clock, or the ranks' rates and ends differ
            self.trainer.should_stop |= progress >= 1
        self._progress = progress
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = learning_rate(self.lr, self.global_step, progress)

    def _tick(self) -> None:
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
        """After `Trainer.fit`: the sampler or predictor, ready to use, save or push."""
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
