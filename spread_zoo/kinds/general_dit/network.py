"""The `general-dit` network, which denoises the step of a trust-region trial and scores candidate steps.

Coordinates and evaluated points are tokens without positions, so the order of the variables does not matter.

1. `encode` runs the transformer once for each trial, and returns a distribution of the best step.
2. `denoise` is a light head on that encoding, which runs for each noisy step and noise level.
3. `score` is a second head, which predicts how much a candidate step will gain.

The unnamed numbers here scale inputs and outputs to about 1. Changing one requires new weights.

Shapes: B trials, C steps for each, d variables, P points. Steps are given in `LocalCoordinates`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spread_zoo.kinds.layers import Array, Layers, squash

# The numbers of features that `features.py` makes. A move is a direction from which the network builds its step.
MOVES, OF_COORDINATE, OF_POINT, OF_TRIAL, OF_CANDIDATE = 7, 11, 12, 22, 14
LEARNT_MOVES = 3  # weighted sums of the points' offsets; this many are made before the transformer, and as many after
ALL_MOVES = MOVES + 2 * LEARNT_MOVES
PROBES = 4  # learnt linear functions of a step that its score reads, and as many quadratic ones
MIN_SCALE = 0.1


class TrialContext(NamedTuple):
    """The network's input. Cached training runs store these fields by name."""

    moves: Array  # (B, d, MOVES) the first is the GP step: the solution on the local Gaussian processes
    coordinates: Array  # (B, d, OF_COORDINATE)
    room: Array  # (B, d, 2) the smallest and the largest step that the bounds allow
    offsets: Array  # (B, d, P) the points, relative to the trial's centre
    points: Array  # (B, P, OF_POINT)
    trial: Array  # (B, OF_TRIAL)


class StepDistribution(NamedTuple):
    """The predicted mean and scale of each trial's best step, and the encodings that the two heads read."""

    mean: Array  # (B, d)
    scale: Array  # (B, d)
    moves: Array  # (B, d, ALL_MOVES)
    coordinates: Array  # (B, d, width)
    trial: Array  # (B, width)


def layer_sizes(width: int, depth: int) -> dict[str, tuple[int, int]]:
    """Return the numbers of inputs and outputs of each linear layer, by its name in stored weights."""
    sizes = {
        "trial": (OF_TRIAL, width),
        "point": (OF_POINT, width),
        "recall": (width, 2 * LEARNT_MOVES),
        "coordinate": (MOVES + OF_COORDINATE + 2 * LEARNT_MOVES, width),
    }
    for block in range(depth):
        sizes |= {f"attend{block}": (width, 3 * width), f"merge{block}": (width, width)}
        sizes |= {f"widen{block}": (width, 2 * width), f"narrow{block}": (2 * width, width)}
    sizes |= {"recombine": (width, LEARNT_MOVES), "weigh": (width, ALL_MOVES + 2), "weigh_all": (width, ALL_MOVES + 2)}
    sizes |= {"noisy": (2, width), "level": (ALL_MOVES + 2, width), "clean": (width, 2), "shift": (width, ALL_MOVES)}
    sizes |= {"probe": (width, 2 * PROBES), "candidate": (OF_CANDIDATE + 2 * PROBES + 3, width)}
    return sizes | {"judge": (width, width), "score": (width, 1)}


def _rms_norm(x: Array) -> Array:
    return x * ((x * x).mean(-1)[..., None] + 1e-5) ** -0.5


@dataclass(frozen=True, kw_only=True)
class StepNetwork(Layers):
    """The network as a function of its weights. `heads` is the number of attention heads."""

    heads: int

    def _relu(self, x: Array) -> Array:
        return x.relu() if self.torch else np.maximum(x, 0)

    def _block(self, number: int, tokens: Array) -> Array:
        B, T, width = tokens.shape
        parts = self.linear(f"attend{number}", _rms_norm(tokens)).reshape(B, T, 3 * self.heads, -1).swapaxes(1, 2)
        queries, keys, values = (parts[:, j * self.heads : (j + 1) * self.heads] for j in range(3))
        attention = self.softmax((queries * (self.heads / width) ** 0.5) @ keys.mT)
        tokens = tokens + self.linear(f"merge{number}", (attention @ values).swapaxes(1, 2).reshape(B, T, width))
        return tokens + self.linear(f"narrow{number}", self._relu(self.linear(f"widen{number}", _rms_norm(tokens))))

    def encode(self, context: TrialContext) -> StepDistribution:
        xp, offsets, d = self.xp, context.offsets, context.moves.shape[1]
        trial = self.linear("trial", context.trial)[:, None]
        points = self.linear("point", context.points) + trial
        point_weights = self.linear("recall", self._relu(points))
        learnt_moves = offsets @ point_weights[..., :LEARNT_MOVES] / 4
        spreads = xp.log(offsets**2 @ self.softmax(point_weights[..., LEARNT_MOVES:].mT).mT + 0.01) / 2
        features = [squash(context.moves), context.coordinates, squash(learnt_moves), spreads]
        tokens = xp.concatenate([trial, self.linear("coordinate", xp.concatenate(features, 2)) + trial, points], 1)
        for number in range(self.count("attend")):
            tokens = self._block(number, tokens)
        tokens = _rms_norm(tokens)
        trial, coordinates, points = tokens[:, 0], tokens[:, 1 : d + 1], tokens[:, d + 1 :]

        moves = xp.concatenate([context.moves, learnt_moves, offsets @ self.linear("recombine", points) / 4], 2)
        out = self.linear("weigh", coordinates) + self.linear("weigh_all", trial)[:, None]
        mean = moves[..., 0] + (out[..., 2:] * moves).sum(2) / 2 + out[..., 0]
        return StepDistribution(mean, MIN_SCALE + xp.exp(out[..., 1].clip(-8, 4)), moves, coordinates, trial)

    def denoise(self, prior: StepDistribution, noisy: Array, sigma: Array) -> Array:
        """Return clean steps (B, C, d), given ones with normal noise of `sigma` (B, C, 1) times the prior's scale."""
        xp, mean, scale = self.xp, prior.mean[:, None], prior.scale[:, None]
        total = (1 + sigma**2) ** 0.5
        z = (noisy - mean) / (scale * total)
        size = xp.log((z**2).mean(2)[..., None] + 0.01) / 2
        along = squash(z @ prior.moves / noisy.shape[2])
        level = self.linear("level", xp.concatenate([along, size, xp.log(sigma)], 2))
        tokens = self.linear("noisy", xp.stack([squash(z), squash(abs(z))], 3))
        out = self.linear("clean", self._relu(tokens + prior.coordinates[:, None] + level[:, :, None]))
        shift = self.linear("shift", self._relu(level + prior.trial[:, None])) @ prior.moves.mT
        # With no correction, this is the posterior mean under a normal prior.
        correction = scale * (out[..., 0] * z + out[..., 1]) + shift / 2
        return mean + (scale * z + sigma * correction) / total

    def score(self, prior: StepDistribution, steps: Array, features: Array) -> Array:
        """Return the logarithm of each candidate's expected gain (B, C), up to a constant for each trial."""
        xp, gp_step = self.xp, prior.moves[:, None, :, 0]
        change, mean_change = steps - gp_step, prior.mean[:, None] - gp_step
        probes = self.linear("probe", prior.coordinates) / steps.shape[2]
        z = (steps - prior.mean[:, None]) / prior.scale[:, None]
        agreement = [
            xp.log((z**2).mean(2) + 0.01) / 2,
            squash((change * mean_change).mean(2)),
            squash((steps * prior.mean[:, None]).mean(2)),
        ]
        probed = [squash(change @ probes[..., :PROBES]), squash(steps**2 @ probes[..., PROBES:])]
        inputs = xp.concatenate([features, *probed, xp.stack(agreement, 2)], 2)
        hidden = self._relu(self.linear("candidate", inputs) + prior.trial[:, None])
        return self.linear("score", hidden + self._relu(self.linear("judge", hidden)))[..., 0]
