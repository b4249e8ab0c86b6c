"""The reverse-diffusion loop. Every model in the package that denoises in several steps is sampled through it."""

from collections.abc import Callable, Sequence
from itertools import pairwise

from spread_zoo.diffusion.schedulers import Scheduler, Step
from spread_zoo.utils.array_api import Array

Model = Callable[[Array, float], Array]  # maps noisy designs and their time to a prediction
Guidance = Callable[[Step], Array]  # maps a step to the designs that the chain continues from


def reverse_diffusion(
    model: Model,
    scheduler: Scheduler,
    x: Array,
    timesteps: Sequence[float],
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
