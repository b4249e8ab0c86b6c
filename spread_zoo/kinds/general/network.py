"""The general denoiser: it moves designs towards a Pareto set that it infers from the run so far.

It is a function of its weights, written once for NumPy and torch, so that sampling imports no torch. Points and
coordinates are tokens with shared weights. The order of the variables and of the objectives changes nothing, nor
does a variable's direction, and the cost is linear in the variables. `denoise` is one pass:

1. `_locate` finds where along the front each point lies.
2. `_residuals` fits the designs and their values to that place. What is left is their noise, and their optimality gap.
3. `_relevance` says how much each coordinate matters to the gap, and how far each point can be believed.
4. `_descend` regresses the gap on the noise, and `_attend` averages the noise of good neighbours.
5. `_step` weighs the resulting moves, coordinate by coordinate.

Small networks set every weight, length scale and noise level of these fits, and are trained through them. The bare
numbers here only bring those networks' inputs and outputs to about 1. They are part of the architecture: to change
one is to need new weights.

Shapes: N evaluated points, n designs to improve, d variables, m objectives. Rows (N + n) hold the points first.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Array = Any  # of NumPy or torch, in float32
POINT_FEATURES = 7  # of each evaluated point; see `Context`
CENTRES = 32  # radial basis functions along the front, centred on the first points
HIDDEN = 24  # the width of the small networks
GP_HYPERPARAMETERS = 8  # see `_descend`
CLIP = 30  # on exponents and standardised values, which keeps float32 finite
JITTER = 2e-5  # of a matrix's own diagonal, without which float32 cannot keep it positive definite


class Context(NamedTuple):
    """N evaluated points, the front's first, and n designs to improve."""

    U: Array  # (N, d) in the unit box
    Y: Array  # (N, m) scaled, so that most of the archive lies in [0, 1]
    features: Array  # (N, POINT_FEATURES) how each point stands in the run
    noisy: Array  # (n, d)
    targets: Array  # (n, m) on Y's scale
    parents: Array  # (n, d) the members that the noisy designs were made from


def layer_sizes(width: int, depth: int, heads: int) -> dict[str, tuple[int, int]]:
    """The inputs and outputs of each linear layer. The names are keys of stored weights."""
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


def denoise(weights: Mapping[str, Array], context: Context, xp: Any = np) -> tuple[Array, Array]:
    """The denoised designs and their errors' scales, (n, d) each. `xp` is numpy or torch."""
    net = _Layers(weights, xp)
    place = _locate(net, context)
    residuals = _residuals(net, place)
    relevance = _relevance(net, context, place, residuals)
    descent = _descend(net, place, residuals, relevance)
    attention = _attend(net, place, residuals, relevance)
    return _step(net, context, place, residuals, relevance, descent, attention)


def _squashed(x: Array) -> Array:
    return x / (1 + abs(x)) ** 0.5


def _rectified(x: Array) -> Array:
    """Twice a ReLU. NumPy does this in half the time of a maximum."""
    return x + abs(x)


class _Layers(NamedTuple):
    """The weights, and the few operations that NumPy and torch do not share."""

    weights: Mapping[str, Array]
    xp: Any

    def linear(self, name: str, x: Array) -> Array:
        return x @ self.weights[f"{name}.weight"].T + self.weights[f"{name}.bias"]

    def mlp(self, name: str, x: Array) -> tuple[Array, Array]:
        """A small network's hidden layer and its output."""
        hidden = _squashed(self.linear(f"{name}_in", x))
        return hidden, self.linear(f"{name}_out", hidden)

    def pooled(self, name: str, tokens: Array, share: Array) -> Array:
        """Positive numbers for the whole problem, from a weighted and a plain mean of its coordinates' tokens."""
        return self.xp.exp(self.linear(name, self.xp.concatenate([share @ tokens, tokens.mean(0)])))

    def columns(self, *columns: Array) -> Array:
        """A matrix of vectors, and of single numbers that are repeated."""
        first = columns[0]
        matrix = self.xp.empty((len(first), len(columns)), dtype=first.dtype, device=first.device)
        for j, column in enumerate(columns):
            matrix[:, j] = column
        return matrix

    def softmax(self, logits: Array) -> Array:
        powers = self.xp.exp((logits - self.xp.amax(logits, -1)[..., None]).clip(-CLIP, 0))
        return powers / powers.sum(-1)[..., None]

    def solve(self, A: Array, ridge: Array, B: Array) -> Array:
        """(A + diag(ridge))⁻¹ B. It may overwrite A."""
        ridge = ridge + JITTER * A.diagonal()
        if self.xp is not np:
            # On MPS the backward pass is missing or wrong in several versions of torch (its issues 167238 and 175192).
            trusted = A.device if A.device.type == "cuda" else "cpu"
            return self.xp.linalg.solve((A + self.xp.diag(ridge)).to(trusted), B.to(trusted)).to(A.device)
        from scipy.linalg.lapack import sposv

        A.flat[:: len(A) + 1] += ridge
        *_, solution, failed = sposv(A.T, B, lower=True, overwrite_a=True)
        return np.zeros_like(B) if failed else solution


class _Place(NamedTuple):
    """Where the points lie along the front."""

    weight: Array  # (N,) of each point in the fit of the residuals
    Z: Array  # (N + n, d) the designs, standardised
    std: Array  # (d,) what they were divided by
    cost: Array  # (N + n,) the sum of the objectives
    tokens: Array  # (d, HIDDEN)
    share: Array  # (d,) how far each coordinate is one of position along the front
    closeness: Array  # (N + n, N) minus the squared distance along the front
    trend: list[Array]  # linear terms of the fit
    ridge: Array  # of the fit


def _locate(net: _Layers, context: Context) -> _Place:
    """A point's place is read from its objectives' direction, and from the coordinates that follow it."""
    xp = net.xp
    N, m = context.Y.shape
    _, trust = net.mlp("trust", context.features)
    weight, fit_weight = net.softmax(trust.T)

    centred = xp.concatenate([context.U, context.noisy]) - weight @ context.U
    std = xp.sqrt(weight @ centred[:N] ** 2 + 1e-10)
    Z = centred / std

    Y = xp.concatenate([context.Y, context.targets]) + 0.25
    cost = Y.sum(1)
    direction = Y / cost[:, None]
    direction = direction - weight @ direction[:N]
    direction = direction / xp.sqrt((weight @ direction[:N] ** 2).sum() + 1e-10)

    explained, moments = _explained_variance(net, weight, Z[:N], Y[:N], direction[:N])
    odds = xp.log((explained + 1e-2) / (1.001 - explained)) / 3
    leads = odds - xp.amax(odds, 1)[:, None]
    sizes = math.log(len(std)) - 3, math.log(m) - 1
    tokens, logits = net.mlp("place", net.columns(*odds, *leads, xp.log(std) / 3 + 1, *sizes))
    share = net.softmax(4 * logits[:, 0])

    gains = net.pooled("fit", tokens, share)
    position = xp.concatenate([gains[0] * direction, gains[1] * xp.sqrt(share) * Z], 1).clip(-CLIP, CLIP)
    closeness = _closeness(net, position, N)
    trend = [0.3 * gains[2] * direction, Z @ (0.3 * gains[3] * share * moments[:m]).T]
    return _Place(fit_weight, Z, std, cost, tokens, share, closeness, trend, ridge=3e-4 * gains[4] + 1e-7)


def _explained_variance(net: _Layers, weight: Array, Z: Array, Y: Array, direction: Array) -> tuple[Array, Array]:
    """R² (2, d) of each coordinate, on a quadratic in the direction and on its best single objective.

    Also the coordinates' moments with that quadratic's terms, (2 m, d).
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


def _closeness(net: _Layers, position: Array, N: int) -> Array:
    """Minus the squared distances from all rows to the first N, as one product."""
    squares = -(position**2).sum(1)
    ones = 0 * squares[:N] + 1
    left = net.xp.concatenate([2 * position, net.columns(squares, 1.0)], 1)
    right = net.xp.concatenate([position[:N], net.columns(ones, squares[:N])], 1)
    return left @ right.T


class _Residuals(NamedTuple):
    """What a point's place does not explain."""

    noise: Array  # (N + n, d) of the designs, standardised
    squares: Array  # of the noise
    unexplained: Array  # (d,) the share of each coordinate's standard deviation that is noise
    unit: Array  # (d,) of the noise and of every move, in the unit box
    gap: Array  # (N,) the optimality gap, standardised
    gap_unit: Array


def _residuals(net: _Layers, place: _Place) -> _Residuals:
    """Ridge regression of the designs and their cost on the place."""
    xp, weight = net.xp, place.weight
    N = len(weight)
    basis = xp.concatenate([net.softmax(place.closeness[:, :CENTRES]), *place.trend], 1)
    weighted = basis[:N].T * weight
    cost = place.cost[:N] - weight @ place.cost[:N]
    known = xp.concatenate([place.Z[:N], cost[:, None]], 1)
    fitted = basis @ net.solve(weighted @ basis[:N], place.ridge, weighted @ known)

    noise = place.Z - fitted[:, :-1]
    unexplained = xp.sqrt(weight @ noise[:N] ** 2 + 1e-7)
    noise = (noise / unexplained).clip(-12, 12)
    gap = cost - fitted[:N, -1]
    gap_unit = xp.sqrt(weight @ gap**2 + 1e-10)
    gap = (gap / gap_unit).clip(-CLIP, CLIP)
    return _Residuals(noise, noise**2, unexplained, unexplained * place.std, gap, gap_unit)


class _Relevance(NamedTuple):
    """The hyperparameters of the regression and of the attention."""

    tokens: Array  # (d, HIDDEN)
    scales: Array  # (d,) inverse length scales, as in automatic relevance determination
    kernel: Array  # (GP_HYPERPARAMETERS,)
    sharpness: Array  # (heads,) of the attention along the front
    energy: Array  # (N + n,) the mean square of the relevant noise
    point_noise: Array  # (N,) the logarithm of each gap's standard deviation
    covariance_logits: Array  # (N,) of each point's weight in the covariance
    attention_logits: Array  # (N, heads)


def _relevance(net: _Layers, context: Context, place: _Place, residuals: _Residuals) -> _Relevance:
    xp, squares = net.xp, residuals.squares
    N = len(residuals.gap)
    weighted_gap = place.weight * residuals.gap
    size = xp.log(residuals.unit)
    of_coordinates = net.columns(
        _squashed(5 * abs(weighted_gap @ residuals.noise[:N])),
        _squashed(2 * weighted_gap @ squares[:N]),
        size - size.mean(),
        xp.log(residuals.unexplained),
        xp.log(residuals.gap_unit) / 3 + 1,
    )
    tokens, logits = net.mlp("relevance", xp.concatenate([place.tokens, of_coordinates], 1))
    share = net.softmax(2 * logits[:, 0])
    kernel = net.pooled("kernel", tokens, share)

    energy = squares @ share
    fourth_moment = xp.log(squares[:N] ** 2 @ share + 1e-3) / 2
    of_points = net.columns(_squashed(residuals.gap), xp.log(energy[:N] + 1e-2), fourth_moment)
    _, points = net.mlp("noise", xp.concatenate([context.features, of_points], 1))
    return _Relevance(
        tokens=tokens,
        scales=xp.sqrt(share),
        kernel=kernel[:GP_HYPERPARAMETERS],
        sharpness=kernel[GP_HYPERPARAMETERS:],
        energy=energy,
        point_noise=points[:, 0],
        covariance_logits=points[:, 1],
        attention_logits=points[:, 2:],
    )


class _Descent(NamedTuple):
    moves: list[Array]  # (n, d) each; the first is minus the gradient
    curvature: Array  # (d,)
    misfit: Array  # the logarithm of the data term of the marginal likelihood


def _descend(net: _Layers, place: _Place, residuals: _Residuals, relevance: _Relevance) -> _Descent:
    """Moves from a Gaussian process of the gap: a quadratic in the noise, whose gradient varies along the front."""
    xp, noise, gap, scales = net.xp, residuals.noise, residuals.gap, relevance.scales
    N = len(gap)
    # The variances of the kernel's terms: linear everywhere, linear nearby, three quadratics, and an offset nearby.
    linear, local, full, separable, isotropic, offset, decay, damping = relevance.kernel
    full, separable, isotropic = 0.1 * full, 0.1 * separable, 0.3 * isotropic

    X = noise * scales
    squares = residuals.squares[:N] * scales
    energy = relevance.energy[:N]
    near = local * xp.exp((0.3 * decay * place.closeness).clip(-CLIP, 0))
    inner = X @ X[:N].T
    terms = [xp.sqrt(linear) * X[:N], xp.sqrt(separable) * squares, net.columns(xp.sqrt(isotropic) * energy, 1.0)]
    features = xp.concatenate(terms, 1)
    K = (inner[:N] + offset) * near[:N] + full * inner[:N] ** 2 + features @ features.T
    variances = 0.1 * xp.exp(2 * relevance.point_noise.clip(-8, 8)) + 1e-4
    alpha = net.solve(K, variances, gap[:, None])[:, 0]

    pulls = alpha[:, None] * X[:N]
    gain = scales * len(scales) ** 0.5  # so that gradients are about 1 at any size
    global_gradient = linear * gain * pulls.sum(0)
    local_gradient = gain * (near[N:] @ pulls)
    diagonal = gain * (separable * (alpha @ squares) + isotropic * (alpha @ energy) * scales)
    gradient = global_gradient + local_gradient + 2 * full * gain * (inner[N:] @ pulls) + 2 * diagonal * noise[N:]
    curvature = diagonal + full * gain * scales * (alpha @ X[:N] ** 2)

    newton = gradient / (2 * abs(curvature) + damping * (0.3 * abs(curvature).mean() + 0.03))
    natural = (gradient @ noise[:N].T * net.softmax(relevance.covariance_logits)) @ noise[:N]
    natural = natural / xp.sqrt((natural**2).mean(1) + 1e-8)[:, None]
    moves = [-gradient, -newton, -natural, -local_gradient, 0 * local_gradient - global_gradient]
    return _Descent(moves, curvature, misfit=xp.log(abs(alpha @ gap) / N + 1e-3))


class _Attention(NamedTuple):
    moves: list[Array]  # (n, d) each: to each head's mean, and to no noise
    variance: Array  # (n, d) of the noise that the first head sees
    gaps: Array  # (heads, n) the mean gap that each head sees


def _attend(net: _Layers, place: _Place, residuals: _Residuals, relevance: _Relevance) -> _Attention:
    noise = residuals.noise
    N = len(residuals.gap)
    nearness = relevance.sharpness[:, None, None] * place.closeness[N:]
    attention = net.softmax(2 * relevance.attention_logits.T[:, None] + nearness)
    means = attention @ noise[:N]
    variance = abs(attention[0] @ residuals.squares[:N] - means[0] ** 2)
    return _Attention([*(means - noise[N:]), -noise[N:]], variance, _squashed(attention @ residuals.gap))


def _step(
    net: _Layers,
    context: Context,
    place: _Place,
    residuals: _Residuals,
    relevance: _Relevance,
    descent: _Descent,
    attention: _Attention,
) -> tuple[Array, Array]:
    xp, noisy, unit = net.xp, context.noisy, residuals.unit
    N, d = context.U.shape
    side = xp.sign(descent.moves[0])  # all is seen from the downhill side, which makes the pass mirror-symmetric
    to_parent = (context.parents - noisy) / unit
    moves = (xp.stack([*descent.moves, *attention.moves, to_parent]) * side).clip(-CLIP, CLIP)
    to_bound = 0.5 + side * (0.5 - noisy)
    lengths = xp.log(xp.stack([to_bound / unit, (1 - to_bound) / unit, attention.variance]) + 0.02) / 2

    tokens = xp.concatenate([_squashed(moves), lengths]).reshape(len(moves) + len(lengths), -1).T
    of_coordinates = net.columns(
        _squashed(3 * descent.curvature), xp.log(unit) / 3 + 1, xp.log(relevance.scales**2 * d) / 3, place.share
    )
    of_designs = net.columns(*attention.gaps, xp.log(relevance.energy[N:] + 1e-2), descent.misfit)
    out = _mix(net, tokens, xp.concatenate([relevance.tokens, of_coordinates], 1), of_designs)

    free_move, log_scale, move_weights = out[0], out[1], out[2:]
    step = (move_weights * moves).sum(0) + free_move * (1 + free_move**2)
    return noisy + unit * side * step, unit * xp.exp(2 * log_scale.clip(-4, 4))


def _mix(net: _Layers, tokens: Array, of_coordinates: Array, of_designs: Array) -> Array:
    """A residual network on every token (n × d, ·), pooled over each design's coordinates. Gives (outputs, n, d)."""
    weights = net.weights
    n, d = len(of_designs), len(of_coordinates)

    def on_each(name: str, x: Array) -> Array:
        """A layer on every token. Its bias is left to the smaller terms that are added to it."""
        return (x.reshape(-1, x.shape[-1]) @ weights[f"{name}.weight"].T).reshape(n, d, -1)

    coordinates = net.linear("coordinate", of_coordinates)
    designs = net.linear("design", of_designs) + weights["token.bias"]
    hidden = _rectified(on_each("token", tokens) + coordinates + designs[:, None]) / 2
    averaging = net.xp.full((d,), 1 / d, dtype=hidden.dtype, device=hidden.device)
    for block in range(sum(name.startswith("block") for name in weights) // 2):
        pooled = net.linear(f"pool{block}", averaging @ hidden) + weights[f"block{block}.bias"]
        hidden = hidden + _rectified(on_each(f"block{block}", hidden) + pooled[:, None])
    out = weights["step.weight"] @ hidden.reshape(n * d, -1).T + weights["step.bias"][:, None]
    return out.reshape(-1, n, d)
