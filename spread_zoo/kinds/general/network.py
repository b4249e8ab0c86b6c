"""The `general` denoiser, which moves designs towards a Pareto set that it infers from the run so far.

Points and coordinates are tokens with shared weights. So the result does not depend on the order of the variables or
of the objectives, or on a variable's direction, and the cost is linear in the number of variables. A pass has five
stages:

1. `_Position` estimates where along the front each point lies.
2. `_Residuals` regresses the designs and their summed objectives on that position. The residual of a design is called
   its noise, and the residual of its summed objectives is called its (optimality) gap.
3. `_Relevance` predicts how much each coordinate matters to the gap, and how reliable each point is.
4. `_Descent` fits a Gaussian process of the gap to the noise, and `_Attention` averages the noise of good neighbours.
   Each suggests several moves.
5. `_combine` weighs these moves, coordinate by coordinate.

Small networks set every weight, length scale and noise level of these fits, and are trained through them. The unnamed
numbers here scale those networks' inputs and outputs to about 1. Changing one requires new weights.

Shapes: N evaluated points, n designs to improve, d variables, m objectives. Where both are stacked, points come first.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from spread_zoo.kinds.layers import Array, Layers, squash, stack_features

POINT_FEATURES = 7  # see `proposer.make_context`
CENTRES = 32  # radial basis functions along the front, centred on the first points
HIDDEN = 24  # the width of the small networks
GP_HYPERPARAMETERS = 8  # see `_Descent`
CLIP = 30  # a limit on exponents and standardised values, which keeps float32 finite
JITTER = 2e-5  # the share of its diagonal that is added to a matrix, to keep it positive definite in float32


class Context(NamedTuple):
    """The denoiser's input: N evaluated points, with the front's members first, and n designs to improve."""

    U: Array  # (N, d) designs in the unit box
    Y: Array  # (N, m) objectives, scaled so that most of the archive lies in [0, 1]
    features: Array  # (N, POINT_FEATURES)
    noisy: Array  # (n, d) the designs to improve
    targets: Array  # (n, m) the objective values that they aim at, on Y's scale
    parents: Array  # (n, d) the members that they were made from


def layer_sizes(width: int, depth: int, heads: int) -> dict[str, tuple[int, int]]:
    """Return the numbers of inputs and outputs of each linear layer, by its name in stored weights."""
    moves = 7 + heads
    small = {
        "trust": (POINT_FEATURES, 2),
        "place": (7, 1),
        "noise": (POINT_FEATURES + 3, 2 + heads),
        "relevance": (HIDDEN + 5, 1),
    }
    sizes = {"fit": (2 * HIDDEN, 5), "kernel": (2 * HIDDEN, GP_HYPERPARAMETERS + heads)}
    for name, (inputs, outputs) in small.items():
        sizes |= {f"{name}_in": (inputs, HIDDEN), f"{name}_out": (HIDDEN, outputs)}
    sizes |= {"token": (moves + 3, width), "coordinate": (HIDDEN + 4, width), "design": (heads + 2, width)}
    for block in range(depth - 1):
        sizes |= {f"block{block}": (width, width), f"pool{block}": (width, width)}
    return sizes | {"step": (width, moves + 2)}


def denoise(weights: Mapping[str, Array], context: Context, torch: Any = None) -> tuple[Array, Array]:
    """Return the denoised designs (n, d) and the scales of their errors. Pass the torch module to run on tensors."""
    net = _Network(weights, torch)
    position = _Position(net, context)
    residuals = _Residuals(net, position)
    relevance = _Relevance(net, context, position, residuals)
    return _combine(net, context, position, residuals, relevance)


class _Network(Layers):
    def mlp(self, name: str, x: Array) -> tuple[Array, Array]:
        """Return a small network's hidden layer and its output."""
        hidden = squash(self.linear(f"{name}_in", x))
        return hidden, self.linear(f"{name}_out", hidden)

    def hyperparameters(self, name: str, tokens: Array, share: Array) -> Array:
        """Return positive numbers for the whole problem, from a weighted and a plain mean of the coordinate tokens."""
        return self.xp.exp(self.linear(name, self.xp.concatenate([share @ tokens, tokens.mean(0)])))

    def columns(self, *columns: Array) -> Array:
        return stack_features(*columns, xp=self.xp)

    def solve(self, A: Array, ridge: Array, B: Array) -> Array:
        """Return (A + diag(ridge))⁻¹ B. A may be overwritten."""
        ridge = ridge + JITTER * A.diagonal()
        if self.torch:
            # On MPS the backward pass is missing or wrong in several versions of torch (its issues 167238 and 175192).
            device = A.device if A.device.type == "cuda" else "cpu"
            return self.xp.linalg.solve((A + self.xp.diag(ridge)).to(device), B.to(device)).to(A.device)
        from scipy.linalg.lapack import sposv

        A.flat[:: len(A) + 1] += ridge
        *_, solution, failed = sposv(A.T, B, lower=True, overwrite_a=True)
        return np.zeros_like(B) if failed else solution


class _Position:
    """Where each point lies along the front, by the direction of its objectives and the coordinates that follow it."""

    def __init__(self, net: _Network, context: Context) -> None:
        xp, (N, m) = net.xp, context.Y.shape
        weight, self.weight = net.softmax(net.mlp("trust", context.features)[1].T)  # (N,) here, and in later stages

        centred = xp.concatenate([context.U, context.noisy]) - weight @ context.U
        self.std = xp.sqrt(weight @ centred[:N] ** 2 + 1e-10)  # (d,)
        self.Z = Z = centred / self.std  # (N + n, d) the standardised designs

        Y = xp.concatenate([context.Y, context.targets]) + 0.25
        self.cost = Y.sum(1)  # (N + n,) the summed objectives
        direction = Y / self.cost[:, None]
        direction = direction - weight @ direction[:N]
        direction = direction / xp.sqrt((weight @ direction[:N] ** 2).sum() + 1e-10)

        explained, moments = _explained_variance(net, weight, Z[:N], Y[:N], direction[:N])
        odds = xp.log((explained + 1e-2) / (1.001 - explained)) / 3
        relative_odds = odds - xp.amax(odds, 1)[:, None]
        sizes = math.log(len(self.std)) - 3, math.log(m) - 1
        self.tokens, logits = net.mlp("place", net.columns(*odds, *relative_odds, xp.log(self.std) / 3 + 1, *sizes))
        self.share = net.softmax(4 * logits[:, 0])  # (d,) how much each coordinate determines the position

        gains = net.hyperparameters("fit", self.tokens, self.share)
        embedding = xp.concatenate([gains[0] * direction, gains[1] * xp.sqrt(self.share) * Z], 1).clip(-CLIP, CLIP)
        self.closeness = _closeness(net, embedding, N)  # (N + n, N)
        # The linear terms and the ridge of the regression in `_Residuals`.
        self.trend = [0.3 * gains[2] * direction, Z @ (0.3 * gains[3] * self.share * moments[:m]).T]
        self.ridge = 3e-4 * gains[4] + 1e-7


def _explained_variance(net: _Network, weight: Array, Z: Array, Y: Array, direction: Array) -> tuple[Array, Array]:
    """Return each coordinate's R² (2, d) on a quadratic in the direction, and on the best single objective.

    Also return the coordinates' covariances with the terms of that quadratic, (2 m, d).
    """
    xp = net.xp
    weighted = weight[:, None] * Z
    values = Y - weight @ Y
    squares = direction**2
    basis = xp.concatenate([direction, squares - weight @ squares], 1)
    moments = basis.T @ weighted
    by_direction = (moments * net.solve(basis.T * weight @ basis, 1e-3, moments)).sum(0)
    by_objective = xp.amax((values.T @ weighted) ** 2 / (weight @ values**2 + 1e-10)[:, None], 0)
    return xp.stack([by_direction, by_objective]).clip(0, 1), moments


def _closeness(net: _Network, embedding: Array, N: int) -> Array:
    """Return minus the squared distances from all rows to the first N, computed as one matrix product."""
    squares = -(embedding**2).sum(1)
    left = net.xp.concatenate([2 * embedding, net.columns(squares, 1.0)], 1)
    right = net.xp.concatenate([embedding[:N], net.columns(net.xp.ones_like(squares[:N]), squares[:N])], 1)
    return left @ right.T


class _Residuals:
    """The residuals of a ridge regression of the designs and their summed objectives on the position."""

    def __init__(self, net: _Network, position: _Position) -> None:
        xp, weight, N = net.xp, position.weight, len(position.weight)
        basis = xp.concatenate([net.softmax(position.closeness[:, :CENTRES]), *position.trend], 1)
        weighted = basis[:N].T * weight
        cost = position.cost[:N] - weight @ position.cost[:N]
        known = xp.concatenate([position.Z[:N], cost[:, None]], 1)
        fitted = basis @ net.solve(weighted @ basis[:N], position.ridge, weighted @ known)

        noise = position.Z - fitted[:, :-1]
        self.unexplained = xp.sqrt(weight @ noise[:N] ** 2 + 1e-7)  # (d,) the noise's share of the standard deviation
        self.unit = self.unexplained * position.std  # (d,) the noise's size in the unit box, and the unit of all moves
        self.noise = (noise / self.unexplained).clip(-12, 12)  # (N + n, d) standardised
        self.squares = self.noise**2
        gap = cost - fitted[:N, -1]
        self.gap_std = xp.sqrt(weight @ gap**2 + 1e-10)
        self.gap = (gap / self.gap_std).clip(-CLIP, CLIP)  # (N,) standardised


class _Relevance:
    """The predicted hyperparameters of `_Descent` and `_Attention`."""

    def __init__(self, net: _Network, context: Context, position: _Position, residuals: _Residuals) -> None:
        xp, squares, N = net.xp, residuals.squares, len(residuals.gap)
        weighted_gap = position.weight * residuals.gap
        size = xp.log(residuals.unit)
        of_coordinates = net.columns(
            squash(5 * abs(weighted_gap @ residuals.noise[:N])),
            squash(2 * weighted_gap @ squares[:N]),
            size - size.mean(),
            xp.log(residuals.unexplained),
            xp.log(residuals.gap_std) / 3 + 1,
        )
        self.tokens, logits = net.mlp("relevance", xp.concatenate([position.tokens, of_coordinates], 1))
        share = net.softmax(2 * logits[:, 0])
        self.scales = xp.sqrt(share)  # (d,) inverse length scales, as in automatic relevance determination
        kernel = net.hyperparameters("kernel", self.tokens, share)
        self.kernel, self.sharpness = kernel[:GP_HYPERPARAMETERS], kernel[GP_HYPERPARAMETERS:]

        self.energy = squares @ share  # (N + n,) the mean square of the relevant noise
        fourth_moment = xp.log(squares[:N] ** 2 @ share + 1e-3) / 2
        of_points = net.columns(squash(residuals.gap), xp.log(self.energy[:N] + 1e-2), fourth_moment)
        _, points = net.mlp("noise", xp.concatenate([context.features, of_points], 1))
        self.log_gap_error, self.covariance_logits, self.attention_logits = points[:, 0], points[:, 1], points[:, 2:]


class _Descent:
    """Moves down a Gaussian process of the gap, which is quadratic in the noise and varies along the front."""

    def __init__(self, net: _Network, position: _Position, residuals: _Residuals, relevance: _Relevance) -> None:
        xp, noise, gap, scales, N = net.xp, residuals.noise, residuals.gap, relevance.scales, len(residuals.gap)
        # The first six are the variances of the kernel's terms: global and local linear, quadratics, and local offset.
        linear, local, full, separable, isotropic, offset, decay, damping = relevance.kernel
        full, separable, isotropic = 0.1 * full, 0.1 * separable, 0.3 * isotropic

        X = noise * scales
        squares = residuals.squares[:N] * scales
        energy = relevance.energy[:N]
        near = local * xp.exp((0.3 * decay * position.closeness).clip(-CLIP, 0))
        inner = X @ X[:N].T
        terms = [xp.sqrt(linear) * X[:N], xp.sqrt(separable) * squares, net.columns(xp.sqrt(isotropic) * energy, 1.0)]
        features = xp.concatenate(terms, 1)
        K = (inner[:N] + offset) * near[:N] + full * inner[:N] ** 2 + features @ features.T
        variances = 0.1 * xp.exp(2 * relevance.log_gap_error.clip(-8, 8)) + 1e-4
        alpha = net.solve(K, variances, gap[:, None])[:, 0]
        self.misfit = xp.log(abs(alpha @ gap) / N + 1e-3)  # the logarithm of the marginal likelihood's data term

        weighted = alpha[:, None] * X[:N]
        gain = scales * len(scales) ** 0.5  # keeps the gradients near 1 for any number of variables
        global_part = linear * gain * weighted.sum(0)
        local_part = gain * (near[N:] @ weighted)
        diagonal = gain * (separable * (alpha @ squares) + isotropic * (alpha @ energy) * scales)
        gradient = global_part + local_part + 2 * full * gain * (inner[N:] @ weighted) + 2 * diagonal * noise[N:]
        self.curvature = diagonal + full * gain * scales * (alpha @ X[:N] ** 2)  # (d,)

        newton = gradient / (2 * abs(self.curvature) + damping * (0.3 * abs(self.curvature).mean() + 0.03))
        natural = (gradient @ noise[:N].T * net.softmax(relevance.covariance_logits)) @ noise[:N]
        natural = natural / xp.sqrt((natural**2).mean(1) + 1e-8)[:, None]
        self.moves = [-gradient, -newton, -natural, -local_part, 0 * local_part - global_part]  # (n, d) each


class _Attention:
    """Moves to each attention head's mean of the noise of nearby points, and to no noise at all."""

    def __init__(self, net: _Network, position: _Position, residuals: _Residuals, relevance: _Relevance) -> None:
        noise, N = residuals.noise, len(residuals.gap)
        nearness = relevance.sharpness[:, None, None] * position.closeness[N:]
        attention = net.softmax(2 * relevance.attention_logits.T[:, None] + nearness)
        means = attention @ noise[:N]
        self.moves = [*(means - noise[N:]), -noise[N:]]  # (n, d) each
        self.variance = abs(attention[0] @ residuals.squares[:N] - means[0] ** 2)  # (n, d) under the first head
        self.gaps = squash(attention @ residuals.gap)  # (heads, n) the mean gap under each head


def _combine(
    net: _Network, context: Context, position: _Position, residuals: _Residuals, relevance: _Relevance
) -> tuple[Array, Array]:
    xp, noisy, unit, (N, d) = net.xp, context.noisy, residuals.unit, context.U.shape
    descent = _Descent(net, position, residuals, relevance)
    attention = _Attention(net, position, residuals, relevance)
    sign = xp.sign(descent.moves[0])  # every coordinate is flipped to point downhill, so its direction cannot matter
    to_parent = (context.parents - noisy) / unit
    moves = (xp.stack([*descent.moves, *attention.moves, to_parent]) * sign).clip(-CLIP, CLIP)
    to_bound = 0.5 + sign * (0.5 - noisy)
    lengths = xp.log(xp.stack([to_bound / unit, (1 - to_bound) / unit, attention.variance]) + 0.02) / 2

    tokens = xp.concatenate([squash(moves), lengths]).reshape(len(moves) + len(lengths), -1).T
    of_coordinates = net.columns(
        squash(3 * descent.curvature), xp.log(unit) / 3 + 1, xp.log(relevance.scales**2 * d) / 3, position.share
    )
    of_designs = net.columns(*attention.gaps, xp.log(relevance.energy[N:] + 1e-2), descent.misfit)
    out = _token_network(net, tokens, xp.concatenate([relevance.tokens, of_coordinates], 1), of_designs)

    free_move, log_scale, move_weights = out[0], out[1], out[2:]
    step = (move_weights * moves).sum(0) + free_move * (1 + free_move**2)
    return noisy + unit * sign * step, unit * xp.exp(2 * log_scale.clip(-4, 4))


def _token_network(net: _Network, tokens: Array, of_coordinates: Array, of_designs: Array) -> Array:
    """Run a residual network on n × d tokens, with pooling over each design's coordinates. Return (outputs, n, d)."""
    weights = net.weights
    n, d = len(of_designs), len(of_coordinates)

    def on_tokens(name: str, x: Array) -> Array:
        """Apply a layer without its bias, which is cheaper to add to the terms that are broadcast."""
        return (x.reshape(-1, x.shape[-1]) @ weights[f"{name}.weight"].T).reshape(n, d, -1)

    coordinates = net.linear("coordinate", of_coordinates)
    designs = net.linear("design", of_designs) + weights["token.bias"]
    hidden = _twice_relu(on_tokens("token", tokens) + coordinates + designs[:, None]) / 2
    averaging = net.xp.full((d,), 1 / d, dtype=hidden.dtype, device=hidden.device)
    for block in range(net.count("block")):
        pooled = net.linear(f"pool{block}", averaging @ hidden) + weights[f"block{block}.bias"]
        hidden = hidden + _twice_relu(on_tokens(f"block{block}", hidden) + pooled[:, None])
    out = weights["step.weight"] @ hidden.reshape(n * d, -1).T + weights["step.bias"][:, None]
    return out.reshape(-1, n, d)


def _twice_relu(x: Array) -> Array:
    return x + abs(x)  # NumPy computes this in half the time of a maximum
