"""The weights of the DiT-MOO for any size, and its losses."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from spread_zoo.errors import SpreadZooError
from spread_zoo.kinds.general_dit.network import Array, Context, Denoiser, layer_sizes
from spread_zoo.models.layers import Network, normal, uniform

QUIET_START = 0.05  # scales the first weights of the output layers
LEAK = 0.05  # the share of its gradient that a coordinate keeps beyond a bound
FREEDOM = 4.0  # of Student's t, which the errors are taken to follow: the teacher at times goes very far
NOISE_LEVELS = (0.3, 6.0)  # that training draws from, evenly in their logarithm


class Answer(NamedTuple):
    """What the true function says of B trials."""

    best: Array  # (B, d) the teacher's step
    steps: Array  # (B, C, d) of the candidates; the first is the local models' own
    features: Array  # (B, C, OF_CANDIDATE)
    gains: Array  # (B, C) from 0 to 1


def _misfit(errors: Tensor, scale: Tensor) -> Tensor:
    return (FREEDOM + 1) / 2 * ((errors / scale) ** 2 / FREEDOM).log1p().mean()


class GeneralDiT(Network):
    kind = "general-dit"

    def __init__(self, width: int, depth: int, heads: int) -> None:
        super().__init__(width=width, depth=depth, heads=heads)
        if width % heads:
            raise SpreadZooError(f"width must be a multiple of heads, and {width} is not one of {heads}.")
        for name, sizes in layer_sizes(width, depth).items():
            layer = nn.Linear(*sizes)
            if name in ("weigh", "weigh_all", "clean", "shift", "score"):  # start from the local models' step
                layer.weight.data *= QUIET_START
                layer.bias.data *= QUIET_START
            self.add_module(name, layer)

    def in_numpy(self) -> Denoiser:
        return Denoiser(self.arrays(), self.architecture["heads"])

    def in_torch(self) -> Denoiser:
        return Denoiser(dict(self.named_parameters()), self.architecture["heads"], torch)

    def losses(self, context: Context, answer: Answer, generator: torch.Generator) -> dict[str, Tensor]:
        """Of the belief, the denoising and the choice; and what the chosen candidate and the models' own gain."""
        denoiser, best = self.in_torch(), answer.best
        belief = denoiser.encode(context)
        inside = belief.mean.clip(context.room[..., 0], context.room[..., 1])
        inside = inside + LEAK * (belief.mean - belief.mean.detach()) * (inside != belief.mean)

        low, high = NOISE_LEVELS
        sigma = low * (high / low) ** uniform((len(best), 1, 1), generator, best)
        fixed = belief._replace(mean=belief.mean.detach(), scale=belief.scale.detach())
        noise = sigma * fixed.scale[:, None]
        clean = denoiser.denoise(fixed, best[:, None] + noise * normal(noise.shape, generator, best), sigma)
        clean = clean.clip(context.room[:, None, :, 0], context.room[:, None, :, 1])

        scores = denoiser.score(belief, answer.steps, answer.features)
        return {
            "belief": _misfit(inside - best, belief.scale) + belief.scale.log().mean(),
            "denoising": _misfit(clean - best[:, None], noise / (1 + sigma**2) ** 0.5),
            "choice": -(answer.gains * scores.log_softmax(1)).sum() / (answer.gains.sum() + 1e-6),
            "gain": answer.gains.gather(1, scores.argmax(1, keepdim=True)).mean(),
            "own_gain": answer.gains[:, 0].mean(),
        }
