"""The reverse-diffusion loop. Every model in the package that denoises in several steps is sampled through it."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, Protocol

from spread_zoo.diffusion.schedulers import Scheduler, Step
from spread_zoo.utils.array_api import Array

Model = Callable[[Array, float], Array]  # maps noisy designs and their time to a prediction
Guidance = Callable[[Step], Array]  # maps a step to the designs that the chain continues from


class DiffusionModel(Protocol):
    """A trained denoiser of designs in [-1, 1], whose condition follows from their objective values."""

    @property
    def scheduler(self) -> Scheduler: ...

    @property
    def device(self) -> Any: ...

    def predict(self, x: Array, t: float, F: Array | None) -> Array:
        """Return the prediction for noisy designs x (n, d) whose minimised values are F (n, m), or unknown if None."""


def reverse_diffusion(
    model: Model,
    scheduler: Scheduler,
    x: Array,
    timesteps: Iterable[float],
    guidance: Guidance | None = None,
    end: float = 0.0,
) -> Array:
    """Denoise a batch of designs. Each step predicts, moves back in time, and then guides (SPREAD's Algorithm 1).

    Args:
        model: The network, with its condition filled in.
        scheduler: Turns each prediction into a step.
        x: Noisy designs (n, d) at the first of the `timesteps`.
        timesteps: The falling times at which the model is called.
        guidance: Moves the designs after each step, for instance towards better objective values.
        end: The time at which the chain stops. A caller that must evaluate its designs elsewhere before it can guide
            them stops above 0, and continues with another call.
    """
    for t, t_next in pairwise([*timesteps, end]):
        prediction = model(x, t)
        step = scheduler.step(prediction, x, t, t_next)
        x = step.sample if guidance is None else guidance(step)
    return x
