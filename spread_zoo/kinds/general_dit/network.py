"""The DiT-MOO for any size: it denoises the step of a trust region's trial, and scores candidate steps.

It is a function of its weights, written once for NumPy and torch, so that sampling imports no torch. Coordinates and
evaluated points are tokens with no positions, so the order of the variables changes nothing.

1. `encode` runs the transformer once for each trial, and gives a belief about the best step.
2. `denoise` is a light head on that belief, for each noisy step and noise level.
3. `score` is a second head, which says how much a candidate is likely to gain.

The bare numbers here only bring inputs and outputs to about 1. To change one is to need new weights.

Shapes: B trials, C steps for each, d variables, P points. Steps are in the units of `sampling.frame.LocalCoordinates`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Array = Any  # of NumPy or torch, in float32
# The numbers of features; `sampling.features` makes them.
MOVES, OF_COORDINATE, OF_POINT, OF_TRIAL, OF_CANDIDATE = 7, 11, 12, 22, 14
RECALLS = 3  # weighted sums of the points' offsets, which become further moves
ALL_MOVES = MOVES + 2 * RECALLS
PROBES = 4  # learnt linear functions of a step that its score reads, and as many quadratic ones
LEAST_SCALE = 0.1


class Context(NamedTuple):
    moves: Array  # (B, d, MOVES) the first is the local models' own step
    coordinates: Array  # (B, d, OF_COORDINATE)
    room: Array  # (B, d, 2) the least and the largest step that the bounds allow
    offsets: Array  # (B, d, P) of the points from the centre
    points: Array  # (B, P, OF_POINT)
    trial: Array  # (B, OF_TRIAL)


class StepDistribution(NamedTuple):
    mean: Array  # (B, d) of the best step
    scale: Array  # (B, d)
    moves: Array  # (B, d, ALL_MOVES)
    coordinates: Array  # (B, d, width)
    trial: Array  # (B, width)


def layer_sizes(width: int, depth: int) -> dict[str, tuple[int, int]]:
    """The inputs and outputs of each linear layer. The names are keys of stored weights."""
    sizes = {
        "trial": (OF_TRIAL, width),
        "point": (OF_POINT, width),
        "recall": (width, 2 * RECALLS),
        "coordinate": (MOVES + OF_COORDINATE + 2 * RECALLS, width),
    }
    for block in range(depth):
        sizes |= {f"attend{block}": (width, 3 * width), f"merge{block}": (width, width)}
        sizes |= {f"widen{block}": (width, 2 * width), f"narrow{block}": (2 * width, width)}
    sizes |= {"recombine": (width, RECALLS), "weigh": (width, ALL_MOVES + 2), "weigh_all": (width, ALL_MOVES + 2)}
    sizes |= {"noisy": (2, width), "level": (ALL_MOVES + 2, width), "clean": (width, 2), "shift": (width, ALL_MOVES)}
    sizes |= {"probe": (width, 2 * PROBES), "candidate": (OF_CANDIDATE + 2 * PROBES + 3, width)}
    return sizes | {"judge": (width, width), "score": (width, 1)}


def _squashed(x: Array) -> Array:
    return x / (1 + abs(x)) ** 0.5


def _normalised(x: Array) -> Array:
    return x * ((x * x).mean(-1)[..., None] + 1e-5) ** -0.5


class Denoiser(NamedTuple):
    weights: Mapping[str, Array]
    heads: int
    torch: Any = None  # the module, if the weights are its tensors

    @property
    def _xp(self) -> Any:
        return self.torch or np

    def _linear(self, name: str, x: Array) -> Array:
        weight, bias = self.weights[f"{name}.weight"], self.weights[f"{name}.bias"]
        if self.torch:
            return self.torch.nn.functional.linear(x, weight, bias).float()
        return (x.reshape(-1, x.shape[-1]) @ weight.T + bias).reshape(*x.shape[:-1], -1)

    def _relu(self, x: Array) -> Array:
        return x.relu() if self.torch else np.maximum(x, 0)

    def _softmax(self, logits: Array) -> Array:
        if self.torch:
            return logits.softmax(-1)
        powers = np.exp(logits - logits.max(-1, keepdims=True))
        return powers / powers.sum(-1, keepdims=True)

    def _block(self, number: int, tokens: Array) -> Array:
        B, T, width = tokens.shape
        parts = self._linear(f"attend{number}", _normalised(tokens)).reshape(B, T, 3 * self.heads, -1).swapaxes(1, 2)
        queries, keys, values = (parts[:, j * self.heads : (j + 1) * self.heads] for j in range(3))
        attention = self._softmax((queries * (self.heads / width) ** 0.5) @ keys.mT)
        tokens = tokens + self._linear(f"merge{number}", (attention @ values).swapaxes(1, 2).reshape(B, T, width))
        return tokens + self._linear(f"narrow{number}", self._relu(self._linear(f"widen{number}", _normalised(tokens))))

    def encode(self, context: Context) -> StepDistribution:
        xp, offsets, d = self._xp, context.offsets, context.moves.shape[1]
        trial = self._linear("trial", context.trial)[:, None]
        points = self._linear("point", context.points) + trial
        recall = self._linear("recall", self._relu(points))
        recalled = offsets @ recall[..., :RECALLS] / 4
        spreads = xp.log(offsets**2 @ self._softmax(recall[..., RECALLS:].mT).mT + 0.01) / 2
        features = [_squashed(context.moves), context.coordinates, _squashed(recalled), spreads]
        tokens = xp.concatenate([trial, self._linear("coordinate", xp.concatenate(features, 2)) + trial, points], 1)
        for number in range(sum(name.startswith("attend") for name in self.weights) // 2):
            tokens = self._block(number, tokens)
        tokens = _normalised(tokens)
        trial, coordinates, points = tokens[:, 0], tokens[:, 1 : d + 1], tokens[:, d + 1 :]

        moves = xp.concatenate([context.moves, recalled, offsets @ self._linear("recombine", points) / 4], 2)
        out = self._linear("weigh", coordinates) + self._linear("weigh_all", trial)[:, None]
        mean = moves[..., 0] + (out[..., 2:] * moves).sum(2) / 2 + out[..., 0]
        return StepDistribution(mean, LEAST_SCALE + xp.exp(out[..., 1].clip(-8, 4)), moves, coordinates, trial)

    def denoise(self, belief: StepDistribution, noisy: Array, sigma: Array) -> Array:
        """The clean steps (B, C, d), from ones with normal noise of size `sigma` (B, C, 1) in the belief's scales."""
        xp, mean, scale = self._xp, belief.mean[:, None], belief.scale[:, None]
        total = (1 + sigma**2) ** 0.5
        surprise = (noisy - mean) / (scale * total)
        size = xp.log((surprise**2).mean(2)[..., None] + 0.01) / 2
        along = _squashed(surprise @ belief.moves / noisy.shape[2])
        level = self._linear("level", xp.concatenate([along, size, xp.log(sigma)], 2))
        own = self._linear("noisy", xp.stack([_squashed(surprise), _squashed(abs(surprise))], 3))
        out = self._linear("clean", self._relu(own + belief.coordinates[:, None] + level[:, :, None]))
        shift = self._linear("shift", self._relu(level + belief.trial[:, None])) @ belief.moves.mT
        # With no correction, this is the posterior mean under a normal belief.
        correction = scale * (out[..., 0] * surprise + out[..., 1]) + shift / 2
        return mean + (scale * surprise + sigma * correction) / total

    def score(self, belief: StepDistribution, steps: Array, features: Array) -> Array:
        """The logarithm of each candidate's expected gain (B, C), give or take a constant for each trial."""
        xp, own = self._xp, belief.moves[:, None, :, 0]
        change, hoped = steps - own, belief.mean[:, None] - own
        probes = self._linear("probe", belief.coordinates) / steps.shape[2]
        misses = (steps - belief.mean[:, None]) / belief.scale[:, None]
        agreement = [
            xp.log((misses**2).mean(2) + 0.01) / 2,
            _squashed((change * hoped).mean(2)),
            _squashed((steps * belief.mean[:, None]).mean(2)),
        ]
        read = [_squashed(change @ probes[..., :PROBES]), _squashed(steps**2 @ probes[..., PROBES:])]
        inputs = xp.concatenate([features, *read, xp.stack(agreement, 2)], 2)
        hidden = self._relu(self._linear("candidate", inputs) + belief.trial[:, None])
        return self._linear("score", hidden + self._relu(self._linear("judge", hidden)))[..., 0]
