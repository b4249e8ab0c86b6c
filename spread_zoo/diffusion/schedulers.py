"""Schedulers. Each turns a network's prediction into one step of reverse diffusion."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from spread_zoo.diffusion.schedules import SCHEDULES
from spread_zoo.errors import SpreadZooError

Array = Any  # a NumPy array or a torch tensor; listing the zoo imports this module, and should import neither

PREDICTION_TYPES = ("sample", "epsilon")
MAX_TIMESTEPS = 10_000
MIN_ALPHA_BAR = 1e-9
MAX_BETA = 0.999  # keeps the noisiest step finite (Nichol and Dhariwal 2021, section 3.2)


@dataclass(frozen=True)
class SchedulerConfig:
    """How a denoiser was trained and how it is sampled. A checkpoint's config stores this as "scheduler".

    Attributes:
        schedule: The name of the noise schedule.
        prediction_type: "sample" if the network predicts the clean design, and "epsilon" if it predicts the noise.
        timesteps: The falling times at which the network is called, to make a design from pure noise.
    """

    schedule: str
    prediction_type: str
    timesteps: tuple[float, ...]

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"timesteps": list(self.timesteps)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "SchedulerConfig":
        """Read and check the entry of a checkpoint's config."""
        for field, known in (("schedule", list(SCHEDULES)), ("prediction_type", PREDICTION_TYPES)):
            if stored[field] not in known:
                raise SpreadZooError(f"its scheduler's {field} is {stored[field]!r}, not one of {', '.join(known)}")
        times = tuple(map(float, stored["timesteps"]))
        if not (0 < len(times) <= MAX_TIMESTEPS and times[0] <= 1 and all(a > b for a, b in pairwise([*times, 0]))):
            raise SpreadZooError(f"its scheduler needs 1 to {MAX_TIMESTEPS:,} falling timesteps, each in (0, 1]")
        return cls(stored["schedule"], stored["prediction_type"], times)


# The defaults of the networks. Checkpoints of releases 0.1.0 and 0.2.0 store no scheduler and rely on these values.
DIT = SchedulerConfig("cosine", "sample", (1.0, 0.8, 0.62, 0.46, 0.32, 0.2, 0.1, 0.03))
DIT_AS_PUBLISHED = SchedulerConfig("cosine", "epsilon", DIT.timesteps)
DDPM = SchedulerConfig("linear", "sample", (1.0, 0.6, 0.45, 0.33, 0.23, 0.15))


def even_timesteps(count: int) -> tuple[float, ...]:
    return tuple(1 - step / count for step in range(count))


# A newly trained inverse model uses this. The six times of `DDPM` stop at so much noise that they blend separate modes.
INVERSE = SchedulerConfig("geometric", "sample", even_timesteps(16))
# A transformer's steps cost more, and after sharpening, 8 of them give as good designs as 16.
SEQUENCE = SchedulerConfig("geometric", "sample", even_timesteps(8))


class Step(NamedTuple):
    """The result of one reverse step, from the time `t` to the time `t_next`."""

    sample: Array  # the designs at `t_next`
    mean: Array  # the same, without the fresh noise of a stochastic step
    clean: Array  # the estimate of the clean designs
    noise: Array  # the estimate of the noise that was in the designs
    t: float
    t_next: float


@dataclass(frozen=True)
class Scheduler(ABC):
    config: SchedulerConfig

    def scales(self, t: float) -> tuple[float, float]:
        """Return √ᾱ and √(1 − ᾱ): a design at the time `t` is the first times a clean one, plus the second in noise."""
        alpha_bar = 1.0 if t <= 0 else min(max(float(SCHEDULES[self.config.schedule](t)), MIN_ALPHA_BAR), 1.0)
        return alpha_bar**0.5, (1 - alpha_bar) ** 0.5

    def add_noise(self, clean: Array, noise: Array, t: float) -> Array:
        signal, sigma = self.scales(t)
        return signal * clean + sigma * noise

    def estimates(self, prediction: Array, x: Array, t: float) -> tuple[Array, Array]:
        """Return the clean designs and the noise in `x`. The network predicted one, and the other follows from it."""
        signal, sigma = self.scales(t)
        if self.config.prediction_type == "epsilon":
            return (x - sigma * prediction) / signal, prediction
        return prediction, (x - signal * prediction) / sigma

    @abstractmethod
    def step(self, prediction: Array, x: Array, t: float, t_next: float) -> Step:
        """Move the designs `x` from the time `t` back to `t_next`, given the network's prediction for them."""


@dataclass(frozen=True)
class DDIMScheduler(Scheduler):
    """Takes deterministic steps, which may be long (Song et al. 2021, equation 12 with σ = 0).

    Attributes:
        clip: The largest size of a clean coordinate that is derived from predicted noise. That derivation divides by
            √ᾱ, which magnifies any error at high noise.
    """

    clip: float | None = None

    def step(self, prediction: Array, x: Array, t: float, t_next: float) -> Step:
        clean, noise = self.estimates(prediction, x, t)
        if self.clip is not None and self.config.prediction_type == "epsilon":
            signal, sigma = self.scales(t)
            clean = clean.clip(-self.clip, self.clip)
            noise = (x - signal * clean) / sigma
        sample = self.add_noise(clean, noise, t_next)
        return Step(sample, sample, clean, noise, t, t_next)


@dataclass(frozen=True)
class DDPMScheduler(Scheduler):
    """Takes short stochastic steps (SPREAD's equation 3). The last step adds no noise.

    Attributes:
        draw_noise: Returns standard normal numbers of the shape and type of its argument.
    """

    draw_noise: Callable[[Array], Array]

    def step(self, prediction: Array, x: Array, t: float, t_next: float) -> Step:
        clean, noise = self.estimates(prediction, x, t)
        signal, sigma = self.scales(t)
        beta = min(1 - (signal / self.scales(t_next)[0]) ** 2, MAX_BETA)
        mean = (x - beta / sigma * noise) / (1 - beta) ** 0.5
        sample = mean + beta**0.5 * self.draw_noise(x) if t_next > 0 else mean
        return Step(sample, mean, clean, noise, t, t_next)
