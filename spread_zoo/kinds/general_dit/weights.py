"""The `general-dit` network as a torch module, with its losses."""

from typing import NamedTuple

import torch
from torch import Tensor

from spread_zoo.errors import SpreadZooError
from spread_zoo.kinds.general_dit.network import StepNetwork, TrialContext, layer_sizes
from spread_zoo.kinds.layers import Array, add_layers, leaky_clip
from spread_zoo.models.layers import Network, normal, uniform

DEGREES_OF_FREEDOM = 4.0  # errors are modelled by Student's t, because the teacher's step is sometimes very long
MIN_SIGMA, MAX_SIGMA = 0.3, 6.0  # training draws noise levels log-uniformly between these


class TrialTarget(NamedTuple):
    """The training targets of B trials, from the true function. Cached training runs store these fields by name."""

    best: Array  # (B, d) the teacher's step
    steps: Array  # (B, C, d) the candidate steps; the first is the GP step
    features: Array  # (B, C, OF_CANDIDATE)
    gains: Array  # (B, C) from 0 to 1


def _student_loss(errors: Tensor, scale: Tensor) -> Tensor:
    return (DEGREES_OF_FREEDOM + 1) / 2 * ((errors / scale) ** 2 / DEGREES_OF_FREEDOM).log1p().mean()


class GeneralDiT(Network):
    """The weights of a `StepNetwork`. Before training, it predicts about the GP step."""

    kind = "general-dit"

    def __init__(self, width: int, depth: int, heads: int) -> None:
        super().__init__(width=width, depth=depth, heads=heads)
        if width % heads:
            raise SpreadZooError(f"width must be a multiple of heads, but width is {width} and heads is {heads}.")
        add_layers(self, layer_sizes(width, depth), outputs=("weigh", "weigh_all", "clean", "shift", "score"))

    def in_numpy(self) -> StepNetwork:
        return StepNetwork(self.arrays(), heads=self.architecture["heads"])

    def in_torch(self) -> StepNetwork:
        return StepNetwork(dict(self.named_parameters()), torch, heads=self.architecture["heads"])

    def losses(self, context: TrialContext, target: TrialTarget, generator: torch.Generator) -> dict[str, Tensor]:
        """Return the losses of `encode`, `denoise` and `score`, and the gains of the chosen step and the GP step."""
        network, best = self.in_torch(), target.best
        low, high = context.room.unbind(2)
        prior = network.encode(context)
        mean = leaky_clip(prior.mean, low, high)

        sigma = MIN_SIGMA * (MAX_SIGMA / MIN_SIGMA) ** uniform((len(best), 1, 1), generator, best)
        detached = prior._replace(mean=prior.mean.detach(), scale=prior.scale.detach())
        noise = sigma * detached.scale[:, None]
        clean = network.denoise(detached, best[:, None] + noise * normal(noise.shape, generator, best), sigma)
        clean = clean.clip(low[:, None], high[:, None])

        scores = network.score(prior, target.steps, target.features)
        return {
            "belief": _student_loss(mean - best, prior.scale) + prior.scale.log().mean(),
            "denoising": _student_loss(clean - best[:, None], noise / (1 + sigma**2) ** 0.5),
            "choice": -(target.gains * scores.log_softmax(1)).sum() / (target.gains.sum() + 1e-6),
            "gain": target.gains.gather(1, scores.argmax(1, keepdim=True)).mean(),
            "gp_gain": target.gains[:, 0].mean(),
        }
