"""What a model card says about a training: its data, its costs and its last scores."""

import platform
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import torch
from pytorch_lightning import Trainer
from torch import Tensor


def checksum(weights: Iterable[Tensor]) -> int:
    """Return a number that changes whenever one of the weights does."""
    return zlib.crc32(b"".join(weight.detach().float().cpu().numpy().tobytes() for weight in weights))


def describe_hardware(trainer: Trainer) -> str:
    device = trainer.strategy.root_device
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else f"{platform.machine()} {device.type}"
    return f"{trainer.world_size} × {name}, {torch.get_num_threads()} thread(s), {trainer.precision}"


@dataclass
class TrainingRecord:
    """It is saved in Lightning's checkpoints as plain data, so its counts add up across resumes."""

    data: dict[str, Any] = field(default_factory=dict)  # the DataModule's own record
    source: str | None = None  # the name of the model that the training started from
    steps: int = 0
    seconds: float = 0.0
    polished: int = 0  # designs that were evaluated, with their gradients, in training steps
    validation_evaluations: int = 0
    checks: int = 0  # the validations that evaluated designs on held-out tasks
    hardware: str = ""
    scores: dict[str, float] = field(default_factory=dict)  # from the last validation
    scored_weights: int | None = None  # the checksum of the weights that got those scores

    @classmethod
    def stored_in(cls, checkpoint: dict[str, Any]) -> Self:
        """Read the record from a checkpoint of Lightning. Releases up to 0.2.0 stored a smaller one, as `tally`."""
        if "record" in checkpoint:
            return cls(**checkpoint["record"])
        tally = dict(checkpoint["tally"])
        own = {name: tally.pop(name) for name in ("seconds", "polished", "validation_evaluations", "scores")}
        costs, scored = tally.pop("costs", {}), checksum(checkpoint["state_dict"].values())
        return cls(tally | costs, steps=checkpoint["global_step"], scored_weights=scored, **own)

    def training(self) -> dict[str, Any]:
        """Return the `training` entry of a checkpoint's config."""
        entry = self.data | {
            "evaluations": self.data.get("evaluations", 0) + self.polished,
            "gradients": self.data.get("gradients", 0) + self.polished,
            "validation_evaluations": self.data.get("validation_evaluations", 0) + self.validation_evaluations,
            "steps": self.steps,
            "seconds": round(self.seconds, 1),
            "hardware": self.hardware,
        }
        return entry if self.source is None else entry | {"fine_tuned_from": self.source}
