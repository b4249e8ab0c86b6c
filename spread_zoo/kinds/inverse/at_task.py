"""An inverse model at one task, seen from a problem that has its variables, perhaps in another order or range."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from spread_zoo.diffusion.schedulers import Scheduler, Step
from spread_zoo.errors import require_finite_output
from spread_zoo.models.denoiser import Denoiser
from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.models.tensors import condition, from_network, generate
from spread_zoo.pareto.neighbours import nearest
from spread_zoo.pareto.scalarisation import even_preferences
from spread_zoo.spaces.space import Space
from spread_zoo.utils.array_api import Array

ATLAS = 256  # samples by which the preference of a given design is looked up
GUIDED_STEPS = 6  # the last steps of a chain. Earlier, the estimate of the design is too rough to guide.
Guide = Callable[[np.ndarray], np.ndarray]  # maps the designs of a chain to a move for each


@dataclass
class ModelAtTask:
    """Designs are in the unit box of the problem's space, `theirs`. The model's own is `ours`."""

    network: GenerativeNetwork
    task: np.ndarray  # in the unit box
    ours: Space
    theirs: Space

    @property
    def n_obj(self) -> int:
        return self.network.architecture["n_condition"] - len(self.task)

    @cached_property
    def same_space(self) -> bool:
        return self.ours.to_records(descriptors=False) == self.theirs.to_records(descriptors=False)

    def _conditions(self, preferences: np.ndarray) -> Tensor:
        return condition(np.tile(self.task, (len(preferences), 1)), preferences).to(self.device)

    def _converted(self, U: np.ndarray) -> np.ndarray:
        if self.same_space:
            return U
        return self.theirs.encode(self.theirs.from_columns(self.ours.columns(self.ours.decode(U))))

    @cached_property
    def _atlas(self) -> tuple[np.ndarray, np.ndarray]:
        preferences = even_preferences(ATLAS, self.n_obj)
        return preferences, self._converted(generate(self.network, self._conditions(preferences), 0))

    def nearest(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the preference and the design of the model's sample that is nearest to each design."""
        preferences, designs = self._atlas
        rows = nearest(designs, U, 1)[1][:, 0]
        return preferences[rows], designs[rows]

    @torch.no_grad()
    def sample(self, preferences: np.ndarray, rng: Generator, guide: Guide | None = None) -> np.ndarray:
        """Return a design for each preference.

        A denoiser undoes any move away from the designs that it knows. So the moves of `guide` are summed apart from
        the chain, and only the part that the denoiser has not followed is added to its next estimate.
        """
        network, conditions = self.network, self._conditions(preferences)
        noise = torch.from_numpy(rng.normal(size=(len(preferences), network.noise_size))).float().to(self.device)
        shift = np.zeros((len(preferences), len(self.theirs)))
        order = [self.theirs.names.index(name) for name in self.ours.names]

        def guidance(step: Step) -> Tensor:
            if guide is None or step.t > first_guided:
                return step.sample
            move = guide((self._converted(from_network(step.clean)) + shift).clip(0, 1))
            shift[:] += move
            pushed = step.clean + torch.from_numpy(move[:, order]).float().to(self.device)
            return self.scheduler.add_noise(pushed, step.noise, step.t_next) if step.t_next else step.sample

        if isinstance(network, Denoiser):
            first_guided = network.scheduler_config.timesteps[-GUIDED_STEPS:][0]
            x = network.decode(noise, conditions, guidance=guidance)
        else:
            x = network.decode(noise, conditions)
            for _ in range(GUIDED_STEPS if guide else 0):
                shift += guide((self._converted(from_network(x)) + shift).clip(0, 1))  # type: ignore[misc]
        require_finite_output(x.isfinite().all())
        return (self._converted(from_network(x)) + shift).clip(0, 1)

    # The rest makes it a `DiffusionModel`, for the guided chain.

    @property
    def device(self) -> torch.device:
        return self.network.device

    @property
    def scheduler(self) -> Scheduler:
        assert isinstance(self.network, Denoiser)
        return self.network.scheduler

    @torch.no_grad()
    def predict(self, x: Array, t: float, F: Array | None) -> Array:
        """Denoise with evenly spread preferences, or with those of the designs that `x` was made from if F is known."""
        noisy = torch.as_tensor(x, device=None if torch.is_tensor(x) else "cpu").float().to(self.device)
        preferences = even_preferences(len(x), self.n_obj)
        if F is not None:
            preferences = self.nearest(from_network(noisy / self.scheduler.scales(t)[0]))[0]
        prediction = self.network(noisy, noisy.new_full((1, 1), t), self._conditions(preferences))
        return prediction.to(x.device).to(x.dtype) if torch.is_tensor(x) else prediction.cpu().double().numpy()
