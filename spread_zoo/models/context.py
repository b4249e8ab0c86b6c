"""The general denoiser: it moves designs towards a Pareto set that it infers from the run so far.

It is a function of its weights, written once for NumPy and torch, so that sampling imports no torch. Points and
coordinates are tokens with shared weights. The order of the variables and of the objectives changes nothing, nor
does a variable's direction, and the cost is linear in the variables.

1. `_locate` finds where along the front each point lies.
2. `_residuals` fits the designs and their values to that place. What is left is their noise, and their lag.
3. `_slopes` regresses the lag on the noise, and `_attend` averages the noise of good neighbours.
4. `_step` weighs the resulting moves, coordinate by coordinate.

Small networks set every weight, length scale and noise level of these fits, and are trained through them.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Array = Any  # of NumPy or torch, in float32
MARKS, CENTRES, SMALL = 7, 32, 24


class Context(NamedTuple):
    """N evaluated points, the front's first, and n designs to improve."""

    U: Array  # (N, d) in the unit box
    Y: Array  # (N, m) scaled, so that most of the archive lies in [0, 1]
    marks: Array  # (N, MARKS) how each point stands in the run
    noisy: Array  # (n, d)
    targets: Array  # (n, m) on Y's scale
    parents: Array  # (n, d) the members that the noisy designs were made from


def layer_sizes(width: int, depth: int, heads: int) -> dict[str, tuple[int, int]]:
    """The inputs and outputs of each linear layer."""
    moves = 7 + heads
    small = {"trust": (MARKS, 2), "place": (7, 1), "noise": (MARKS + 3, 2 + heads), "relevance": (SMALL + 5, 1)}
    sizes = {"fit": (2 * SMALL, 5), "kernel": (2 * SMALL, 8 + heads)}
    for name, (inputs, outputs) in small.items():
        sizes |= {f"{name}_in": (inputs, SMALL), f"{name}_out": (SMALL, outputs)}
    sizes |= {"token": (moves + 3, width), "coordinate": (SMALL + 4, width), "design": (heads + 2, width)}
    for block in range(depth - 1):
        sizes |= {f"block{block}": (width, width), f"pool{block}": (width, width)}
    return sizes | {"step": (width, moves + 2)}


def _squashed(x: Array) -> Array:
    return x / (1 + abs(x)) ** 0.5


def _rectified(x: Array) -> Array:
    """Twice a ReLU. NumPy does this in half the time of a maximum."""
    return x + abs(x)


class Denoising:
    """One pass. `xp` is numpy or torch; calling it gives the denoised designs and their errors' scales, (n, d)."""

    def __init__(self, weights: Mapping[str, Array], context: Context, xp: Any = np) -> None:
        self.weights, self.context, self.xp = weights, context, xp
        self.N, self.d = context.U.shape

    def __call__(self) -> tuple[Array, Array]:
        self._locate()
        self._residuals()
        self._weigh()
        return self._step([*self._slopes(), *self._attend()])

    def _linear(self, name: str, x: Array) -> Array:
        return x @ self.weights[f"{name}.weight"].T + self.weights[f"{name}.bias"]

    def _small(self, name: str, x: Array) -> tuple[Array, Array]:
        """A small network's hidden layer and its output."""
        hidden = _squashed(self._linear(f"{name}_in", x))
        return hidden, self._linear(f"{name}_out", hidden)

    def _columns(self, *columns: Array) -> Array:
        """A matrix of vectors, and of single numbers that are repeated."""
        matrix = self.xp.empty((len(columns[0]), len(columns)), dtype=columns[0].dtype, device=columns[0].device)
        for j, column in enumerate(columns):
            matrix[:, j] = column
        return matrix

    def _softmax(self, logits: Array) -> Array:
        powers = self.xp.exp((logits - self.xp.amax(logits, -1)[..., None]).clip(-30, 0))
        return powers / powers.sum(-1)[..., None]

    def _solve(self, A: Array, diagonal: Array, B: Array) -> Array:
        """(A + diag)⁻¹ B. The diagonal grows with A's, or float32 could not keep the sum positive definite."""
        diagonal = diagonal + 2e-5 * A.diagonal()
        if self.xp is not np:
            return self.xp.linalg.solve(A + self.xp.diag(diagonal), B)
        from scipy.linalg.lapack import sposv

        A.flat[:: len(A) + 1] += diagonal
        *_, solution, failed = sposv(A.T, B, lower=True, overwrite_a=True)
        return np.zeros_like(B) if failed else solution

    def _locate(self) -> None:
        """A point's place is read from its objectives' direction, and from the coordinates that follow it."""
        xp, context, N, m = self.xp, self.context, self.N, self.context.Y.shape[1]
        Y = xp.concatenate([context.Y, context.targets]) + 0.25
        weight, self.weight = self._softmax(self._small("trust", context.marks)[1].T)
        centred = xp.concatenate([context.U, context.noisy]) - weight @ context.U
        self.spread = xp.sqrt(weight @ centred[:N] ** 2 + 1e-10)
        self.Z = Z = centred / self.spread
        self.cost = Y.sum(1)
        P = Y / self.cost[:, None]
        P = P - weight @ P[:N]
        P = P / xp.sqrt((weight @ P[:N] ** 2).sum() + 1e-10)

        weighted, values, squares = weight[:, None] * Z[:N], Y[:N] - weight @ Y[:N], P[:N] ** 2
        basis = xp.concatenate([P[:N], squares - weight @ squares], 1)
        moments = basis.T @ weighted
        explained = (moments * self._solve(basis.T * weight @ basis, 1e-3, moments)).sum(0)
        direct = xp.amax((values.T @ weighted) ** 2 / (weight @ values**2 + 1e-10)[:, None], 0)
        shares = xp.stack([explained, direct]).clip(0, 1)
        odds = xp.log((shares + 1e-2) / (1.001 - shares)) / 3
        leads, sizes = odds - xp.amax(odds, 1)[:, None], (math.log(self.d) - 3, math.log(m) - 1)
        self.tokens, logits = self._small("place", self._columns(*odds, *leads, xp.log(self.spread) / 3 + 1, *sizes))
        self.share = share = self._softmax(4 * logits[:, 0])
        self.gains = gains = xp.exp(self._linear("fit", xp.concatenate([share @ self.tokens, self.tokens.mean(0)])))
        place = xp.concatenate([gains[0] * P, gains[1] * xp.sqrt(share) * Z], 1).clip(-30, 30)
        # Minus the squared distances, as one product.
        squares = -(place**2).sum(1)
        left = xp.concatenate([2 * place, self._columns(squares, 1.0)], 1)
        self.closeness = left @ xp.concatenate([place[:N], self._columns(0 * squares[:N] + 1, squares[:N])], 1).T
        self.trend = [0.3 * gains[2] * P, Z @ (0.3 * gains[3] * share * moments[:m]).T]

    def _residuals(self) -> None:
        xp, N, weight = self.xp, self.N, self.weight
        basis = xp.concatenate([self._softmax(self.closeness[:, :CENTRES]), *self.trend], 1)
        weighted, cost = basis[:N].T * weight, self.cost[:N] - weight @ self.cost[:N]
        known = xp.concatenate([self.Z[:N], cost[:, None]], 1)
        fitted = basis @ self._solve(weighted @ basis[:N], 3e-4 * self.gains[4] + 1e-7, weighted @ known)
        E, lag = self.Z - fitted[:, :-1], cost - fitted[:N, -1]
        self.narrowing = xp.sqrt(weight @ E[:N] ** 2 + 1e-7)
        self.unit = self.narrowing * self.spread  # of E and of every move, in the unit box
        self.E = (E / self.narrowing).clip(-12, 12)
        self.lag_unit = xp.sqrt(weight @ lag**2 + 1e-10)
        self.lag = (lag / self.lag_unit).clip(-30, 30)

    def _weigh(self) -> None:
        """How much each coordinate matters to the lag, and how far each point can be believed."""
        xp, N, self.squares = self.xp, self.N, self.E**2
        size, tilt = xp.log(self.unit), self.weight * self.lag
        effects = _squashed(5 * abs(tilt @ self.E[:N])), _squashed(2 * tilt @ self.squares[:N])
        features = self._columns(*effects, size - size.mean(), xp.log(self.narrowing), xp.log(self.lag_unit) / 3 + 1)
        self.tokens, logits = self._small("relevance", xp.concatenate([self.tokens, features], 1))
        share = self._softmax(2 * logits[:, 0])
        self.relevance = xp.sqrt(share)
        self.kernel = xp.exp(self._linear("kernel", xp.concatenate([share @ self.tokens, self.tokens.mean(0)])))
        self.energy = self.squares @ share
        spikes = xp.log(self.squares[:N] ** 2 @ share + 1e-3) / 2
        features = self._columns(_squashed(self.lag), xp.log(self.energy[:N] + 1e-2), spikes)
        self.points = self._small("noise", xp.concatenate([self.context.marks, features], 1))[1]

    def _slopes(self) -> list[Array]:
        """Moves from a Gaussian process of the lag: a quadratic in E, whose slope varies along the front."""
        xp, N, E, v = self.xp, self.N, self.E, self.relevance
        flat, local, full, separable, isotropic, rough, reach, damping = self.kernel[:8]
        full, separable, isotropic = 0.1 * full, 0.1 * separable, 0.3 * isotropic
        X, Q, energy = E * v, self.squares[:N] * v, self.energy[:N]
        near, inner = local * xp.exp((0.3 * reach * self.closeness).clip(-30, 0)), X @ X[:N].T
        parts = [xp.sqrt(flat) * X[:N], xp.sqrt(separable) * Q, self._columns(xp.sqrt(isotropic) * energy, 1.0)]
        shared = xp.concatenate(parts, 1)
        K = (inner[:N] + rough) * near[:N] + full * inner[:N] ** 2 + shared @ shared.T
        alpha = self._solve(K, 0.1 * xp.exp(2 * self.points[:, 0].clip(-8, 8)) + 1e-4, self.lag[:, None])[:, 0]
        self.misfit = xp.log(abs(alpha @ self.lag) / N + 1e-3)

        pulls, v = alpha[:, None] * X[:N], v * self.d**0.5  # so that slopes are about 1 at any size
        everywhere, here = flat * v * pulls.sum(0), v * (near[N:] @ pulls)
        bend = v * (separable * (alpha @ Q) + isotropic * (alpha @ energy) * self.relevance)
        slope = everywhere + here + 2 * full * v * (inner[N:] @ pulls) + 2 * bend * E[N:]
        self.bend = bend + full * v * self.relevance * (alpha @ X[:N] ** 2)
        newton = slope / (2 * abs(self.bend) + damping * (0.3 * abs(self.bend).mean() + 0.03))
        natural = (slope @ E[:N].T * self._softmax(self.points[:, 1])) @ E[:N]  # along the points' own covariance
        natural = natural / xp.sqrt((natural**2).mean(1) + 1e-8)[:, None]
        return [-slope, -newton, -natural, -here, 0 * here - everywhere]

    def _attend(self) -> list[Array]:
        N, E = self.N, self.E
        attention = self._softmax(2 * self.points[:, 2:].T[:, None] + self.kernel[8:, None, None] * self.closeness[N:])
        means = attention @ E[:N]
        self.variance = abs(attention[0] @ self.squares[:N] - means[0] ** 2)
        self.lags = _squashed(attention @ self.lag)
        return [*(means - E[N:]), -E[N:]]

    def _step(self, moves: list[Array]) -> tuple[Array, Array]:
        xp, noisy, unit = self.xp, self.context.noisy, self.unit
        side = xp.sign(moves[0])  # all is seen from the downhill side, which makes the pass mirror-symmetric
        stacked = (xp.stack([*moves, (self.context.parents - noisy) / unit]) * side).clip(-30, 30)
        ahead = 0.5 + side * (0.5 - noisy)
        lengths = xp.log(xp.stack([ahead / unit, (1 - ahead) / unit, self.variance]) + 0.02) / 2
        tokens = xp.concatenate([_squashed(stacked), lengths]).reshape(len(moves) + 4, -1).T
        coordinates = self._columns(
            _squashed(3 * self.bend), xp.log(unit) / 3 + 1, xp.log(self.relevance**2 * self.d) / 3, self.share
        )
        designs = self._columns(*self.lags, xp.log(self.energy[self.N :] + 1e-2), self.misfit)

        def each(name: str, x: Array) -> Array:
            """A layer on every token. Its bias is left to the smaller terms that are added to it."""
            return (x.reshape(-1, x.shape[-1]) @ self.weights[f"{name}.weight"].T).reshape(*noisy.shape, -1)

        coordinates = self._linear("coordinate", xp.concatenate([self.tokens, coordinates], 1))
        designs = self._linear("design", designs) + self.weights["token.bias"]
        hidden = _rectified(each("token", tokens) + coordinates + designs[:, None]) / 2
        for block in range(sum(name.startswith("block") for name in self.weights) // 2):
            pooled = self._linear(f"pool{block}", (0 * unit + 1 / self.d) @ hidden) + self.weights[f"block{block}.bias"]
            hidden = hidden + _rectified(each(f"block{block}", hidden) + pooled[:, None])
        out = self.weights["step.weight"] @ hidden.reshape(-1, hidden.shape[-1]).T + self.weights["step.bias"][:, None]
        out = out.reshape(-1, *noisy.shape)
        step = (out[2:] * stacked).sum(0) + out[0] * (1 + out[0] ** 2)
        return noisy + unit * side * step, unit * xp.exp(2 * out[1].clip(-4, 4))
