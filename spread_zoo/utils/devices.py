"""Check and set the floating-point precision of torch devices."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch

AUTOCAST = ("cpu", "cuda", "mps", "xpu")  # a function may move its input to any of these by itself


def has_float64(device: str | torch.device) -> bool:
    """Return whether a device supports float64, which Apple's MPS does not. A missing device raises torch's error."""
    try:
        torch.zeros(1, dtype=torch.float64, device=device)
    except TypeError:
        return False
    return True


def exact_dtype(device: torch.device) -> torch.dtype:
    """Return float32, or float64 if torch may round the inputs of float32 matrix products, as it does with TF32.

    Changing torch's setting instead would affect the whole process, and would have to last through the backward pass.
    """
    try:
        rounds = torch.get_float32_matmul_precision() != "highest"
    except RuntimeError:  # the precision was set for a single backend, through `fp32_precision`
        rounds = True
    return torch.float64 if rounds and has_float64(device) else torch.float32


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Suspend half precision: autocast, and the default dtype that Lightning's "bf16-true" sets during a step."""
    with ExitStack() as stack:
        for kind in {*AUTOCAST, device.type}:
            if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
                stack.enter_context(torch.autocast(kind, enabled=False))
        if (dtype := torch.get_default_dtype()) in (torch.float16, torch.bfloat16):
            stack.callback(torch.set_default_dtype, dtype)
            torch.set_default_dtype(torch.float32)
        yield
