"""Choose the accelerator of a training, and check its precision."""

import sys
import warnings
from typing import Any, NamedTuple

import torch
from pytorch_lightning import Trainer

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.devices import has_float64

FLOAT16_WEIGHTS = ("16-true", "transformer-engine-float16")
FLOAT64 = ("64", "64-true")
LOSS_SCALED = ("16", "16-mixed")  # the gradient scaler needs float64 in some versions of torch (its issue 142397)


class Machine(NamedTuple):
    """The options of a Trainer that describe the hardware."""

    accelerator: str
    devices: int
    precision: str

    @property
    def device_names(self) -> list[str]:
        """The devices as torch names them, such as "cuda:0"."""
        return [f"cuda:{index}" for index in range(self.devices)] if self.accelerator == "cuda" else [self.accelerator]

    def __str__(self) -> str:
        names = {torch.cuda.get_device_name(place) if ":" in place else place.upper() for place in self.device_names}
        return f"{self.devices} × {' and '.join(sorted(names))} in {self.precision}"


def this_machine(accelerator: str, devices: int | None, precision: str | None) -> Machine:
    """Return all GPUs with a mixed precision that they support, or the CPU if there are none or it is asked for."""
    if accelerator != "cpu" and torch.cuda.is_available():
        found = Machine("cuda", torch.cuda.device_count(), "bf16-mixed" if _has_bf16() else "16-mixed")
        precision = precision_for(precision, accelerator)
    elif accelerator != "cpu" and torch.backends.mps.is_available():
        found = Machine("mps", 1, "32-true")
    else:
        return Machine("cpu", devices or 1, precision or "32-true")
    if devices is not None and devices > found.devices:
        raise SpreadZooError(f"{devices} devices are asked for, and torch sees {found.devices}.")
    return Machine(found.accelerator, devices or found.devices, precision or found.precision)


def _has_bf16() -> bool:
    return torch.cuda.is_bf16_supported(including_emulation=False)


def precision_for(precision: Any, accelerator: Any, strategy: Any = "auto") -> Any:
    """Return the Trainer's `precision`. "bf16-mixed" becomes "16-mixed" on a GPU that could only emulate bf16."""
    # Asking about the GPU initialises CUDA, after which a notebook could no longer fork its ranks.
    may_fork = hasattr(sys, "ps1") or any(word in str(strategy) for word in ("fork", "notebook"))
    if precision != "bf16-mixed" or accelerator not in ("auto", "gpu", "cuda") or may_fork:
        return precision
    if not torch.cuda.is_available() or _has_bf16():
        return precision
    warnings.warn('This GPU has no bf16, so the training uses "16-mixed" instead of "bf16-mixed".', stacklevel=2)
    return "16-mixed"


def accelerator_for(accelerator: Any, precision: Any = None, strategy: Any = "auto", devices: Any = "auto") -> Any:
    """Return the Trainer's `accelerator`. "auto" becomes "cpu" if MPS would be chosen but cannot serve the options."""
    _refuse_float16_weights(precision)
    if accelerator != "auto" or not torch.backends.mps.is_available():
        return accelerator
    several = "ddp" in str(strategy).lower() or (str(devices).isdigit() and int(devices) > 1)
    return "cpu" if several or str(precision) in (*FLOAT64, *LOSS_SCALED) else accelerator


def check_trainer(trainer: Trainer) -> None:
    """Refuse a precision that cannot work, whether a flag, a plugin or a strategy set it."""
    _refuse_float16_weights(trainer.precision)
    device = trainer.strategy.root_device
    if trainer.precision in FLOAT64 and not has_float64(device):
        raise SpreadZooError(f'{device.type} has no float64. Use the precision "32-true", or the accelerator "cpu".')


def _refuse_float16_weights(precision: Any) -> None:
    if precision in FLOAT16_WEIGHTS:
        raise SpreadZooError(
            f'The precision "{precision}" holds the weights in float16, where training diverges. '
            'Use "16-mixed", "bf16-mixed" or "32-true".'
        )
