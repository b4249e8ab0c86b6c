"""Gaussian processes of a few hundred designs around part of the front. They need only NumPy and SciPy.

The kernel is Cauchy's, 1 / (1 + r²), with a length scale for each variable, plus linear, separable quadratic and full
quadratic terms. Among few designs it acts as the least-norm quadratic of a trust-region method; among many it bends
further. It needs no exponential, which would be much of a fit's time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import erfcx

from spread_zoo.surrogates.warping import IDENTITY, SHIFTS, Warp, warps

LINEAR, SEPARABLE, QUADRATIC, NUGGET, REMOTE = range(-5, 0)  # places among the hyperparameters, after the lengths


@dataclass(frozen=True)
class Tuning:
    """Hyperparameters are logarithms, for designs scaled to a root mean square distance of 1 from their centre."""

    length: float = 0.5
    length_spread: float = 1.0  # of each variable's around their mean: quick to drop a variable against overfitting
    others: tuple[float, ...] = (0.0, 0.0, 0.0, -9.0, -7.0)  # the prior's mean, in the order above
    others_spread: float = 4.0
    least_nugget: float = -21.0  # of the kernel's diagonal; less would not factorise
    rate: float = 0.25  # of Adam
    damping: float = 0.5  # the share of an update of expectation propagation that is taken
    sweeps: int = 6  # of it, after the hyperparameters' last step


TUNING = Tuning()


class Hyperparameters:
    """One output's. They carry over from fit to fit, and each fit moves them by a few steps of Adam."""

    def __init__(self, d: int) -> None:
        self.prior = np.concatenate([np.full(d, TUNING.length), TUNING.others])
        self.values = self.prior.copy()
        self.momentum = np.zeros(d + 5)
        self.squares = np.zeros(d + 5)
        self.steps = 0

    def ascend(self, gradient: np.ndarray) -> None:
        """`gradient` is that of the log marginal likelihood."""
        offset = self.values - self.prior
        lengths = offset[:LINEAR]
        pull = (lengths - lengths.mean()) / TUNING.length_spread**2 + lengths.mean() / len(lengths)
        gradient = gradient - np.concatenate([pull, offset[LINEAR:] / TUNING.others_spread**2])
        self.steps += 1
        self.momentum += 0.5 * (gradient - self.momentum)
        self.squares += max(0.15, 1 / self.steps) * (gradient**2 - self.squares)
        rates = np.repeat([TUNING.rate, 3 * TUNING.rate], [len(lengths), 5])
        self.values = np.clip(self.values + rates * self.momentum / np.sqrt(self.squares + 1e-4), -25, 12)
        self.values[:LINEAR] = self.values[:LINEAR].clip(-4, 6)


class Fit(NamedTuple):
    """One output's process. Arrays span all of the model's designs, with zeros for those that it did not use."""

    inverse_lengths: np.ndarray  # (d,)
    amplitudes: np.ndarray  # (3,) of the linear, separable and quadratic terms
    weights: np.ndarray  # (N,)
    whitener: np.ndarray  # the inverse Cholesky factor, over the designs that it used
    rows: np.ndarray
    variance: float  # that the kernel is multiplied by
    noise: float  # the standard deviation at the centre, in warped units
    warp: Warp
    evidence: float = 0.0  # the log marginal likelihood of the values, but for a constant


def _cauchy(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """1 / (1 + r²) between scaled designs (..., n, d) and (..., N, d)."""
    kernel = (-2 * A) @ np.swapaxes(B, -1, -2)
    kernel += (1 + (A * A).sum(-1))[..., None]
    kernel += (B * B).sum(-1)[..., None, :]
    return np.reciprocal(kernel, out=kernel)


def _terms(A: np.ndarray, B: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kernel between scaled designs, their inner products, and the kernel's Cauchy term."""
    linear, separable, quadratic = amplitudes
    inner, cauchy = A @ B.T.copy(), _cauchy(A, B)
    kernel = quadratic * inner
    kernel += linear
    kernel *= inner
    kernel += (separable * A * A) @ (B * B).T
    kernel += cauchy
    kernel += 1
    return kernel, inner, cauchy


def covariance(A: np.ndarray, B: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """The kernel between scaled designs (n, d) and (N, d)."""
    return _terms(A, B, amplitudes)[0]


def prior_variance(A: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """The kernel's diagonal, at scaled designs (..., n, d)."""
    linear, separable, quadratic = amplitudes
    squares = A * A
    norms = squares.sum(-1)
    return 2 + norms * (linear + quadratic * norms) + separable * (squares**2).sum(-1)


def fit(
    Z: np.ndarray,
    y: np.ndarray,
    remoteness: np.ndarray,
    theta: Hyperparameters,
    steps: int,
    shifts: Sequence[float] = SHIFTS,
    errors: np.ndarray | None = None,
) -> Fit:
    """The process of values `y`, NaN where unknown, under the likeliest of the warps with these `shifts`.

    A design's noise grows with its `remoteness`, and with its known standard error, if there are `errors`.
    """
    rows = np.flatnonzero(np.isfinite(y))
    options, warped, log_slopes = warps(y[rows], shifts)
    n, d = len(rows), Z.shape[1]
    best, variances, known = 0, np.ones(1), 0.0
    for step in range(max(steps, 1 if errors is None else 2)):
        inverse_lengths = np.exp(-theta.values[:LINEAR])
        amplitudes = np.exp(theta.values[LINEAR:NUGGET]) * [1, d, 1]
        A = Z[rows] * inverse_lengths
        kernel, inner, cauchy = _terms(A, A, amplitudes)
        nugget, remote = np.exp(theta.values[NUGGET]), np.exp(theta.values[REMOTE]) * remoteness[rows]
        if errors is not None:  # in the kernel's units, as the last step left them
            known = (errors[rows] / options[best].inverse(warped[:, best])[1]) ** 2 / variances[best]
        whitener = _whitener(kernel, nugget + remote + known)
        whitened = whitener @ warped
        variances = np.maximum((whitened**2).mean(0), 1e-300)
        likelihoods = log_slopes - n / 2 * np.log(variances)
        best = int(np.argmax(likelihoods))
        weights = whitener.T @ whitened[:, best]
        if step < steps:
            W = np.outer(weights, weights / variances[best])
            W -= whitener.T @ whitener
            theta.ascend(_gradient(W, A, inner, cauchy, amplitudes, nugget, remote))
    padded = np.zeros(len(Z))
    padded[rows] = weights
    variance = float(variances[best])
    noise = (variance * nugget) ** 0.5
    evidence = likelihoods[best] + np.log(whitener.diagonal()).sum()
    return Fit(inverse_lengths, amplitudes, padded, whitener, rows, variance, noise, options[best], evidence)


def classify(Z: np.ndarray, positive: np.ndarray, theta: Hyperparameters, steps: int) -> Fit:
    """A latent process that, with its noise, is positive at these designs and negative at the others.

    Each step is one of Adam and one of parallel expectation propagation (Rasmussen and Williams, section 3.6).
    """
    n, d = Z.shape
    sides = np.where(positive, 1.0, -1.0)
    precisions, shifts = np.ones(n), sides.copy()  # of the sites, which stand in for the labels as noisy values
    for step in range(steps + TUNING.sweeps):
        inverse_lengths = np.exp(-theta.values[:LINEAR])
        amplitudes = np.exp(theta.values[LINEAR:NUGGET]) * [1, d, 1]
        A = Z * inverse_lengths
        kernel, inner, cauchy = _terms(A, A, amplitudes)
        nugget = np.exp(theta.values[NUGGET])
        whitener = _whitener(kernel, nugget + 1 / precisions)
        inverse = whitener.T @ whitener
        weights = inverse @ (shifts / precisions)
        if step < steps:
            theta.ascend(
                _gradient(np.outer(weights, weights) - inverse, A, inner, cauchy, amplitudes, nugget, 0 * sides)
            )
        # The cavities, by leaving each site out (5.12), and their moments when cut at 0 (3.58).
        mean = shifts / precisions - weights / inverse.diagonal()
        variance = np.maximum(1 / inverse.diagonal() - 1 / precisions, 1e-9)
        z = sides * mean / np.sqrt(variance)
        hazard = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
        kept = np.clip(1 - hazard * (hazard + z), 1e-3, 1 - 1e-6)
        precisions += TUNING.damping * ((1 / kept - 1) / variance - precisions)
        shifts += TUNING.damping * (((mean + sides * hazard * np.sqrt(variance)) / kept - mean) / variance - shifts)
    return Fit(inverse_lengths, amplitudes, weights, whitener, np.arange(n), 1.0, nugget**0.5, IDENTITY)


def _whitener(kernel: np.ndarray, noise: np.ndarray) -> np.ndarray:
    diagonal = kernel.diagonal().copy()
    for jitter in np.exp(TUNING.least_nugget + np.arange(0, 22, 3.0)):
        np.fill_diagonal(kernel, diagonal * (1 + jitter) + noise)
        factor, failed = lapack.dpotrf(kernel.T, lower=True)
        if not failed:
            return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    raise np.linalg.LinAlgError("the kernel is not finite")


def _gradient(
    W: np.ndarray,
    A: np.ndarray,
    inner: np.ndarray,
    cauchy: np.ndarray,
    amplitudes: np.ndarray,
    nugget: float,
    remote: np.ndarray,
) -> np.ndarray:
    """½ tr(W ∂K/∂θ) (Rasmussen and Williams, equation 5.9)."""
    linear, separable, quadratic = amplitudes
    squares, radial, curved = A**2, W * cauchy, W * inner
    radial *= cauchy
    of_linear = linear * np.einsum("nd,nd->d", A, W @ A)
    of_separable = separable * np.einsum("nd,nd->d", squares, W @ squares)
    of_quadratic = quadratic * np.einsum("nd,nd->d", A, curved @ A)
    of_cauchy = 2 * (radial.sum(1) @ squares - np.einsum("nd,nd->d", A, radial @ A))
    lengths = of_cauchy - of_linear - 2 * of_separable - 2 * of_quadratic
    others = [of_linear.sum(), of_separable.sum(), of_quadratic.sum(), nugget * np.trace(W), remote @ W.diagonal()]
    return np.concatenate([lengths, np.array(others) / 2])


class LocalModel:
    """The processes of K outputs, evaluated together. Designs are in the unit box, and values in their own units.

    Of the `folded` outputs it gives the absolute value: they were fitted to differences from a target.
    """

    def __init__(
        self, centre: np.ndarray, scale: float, Z: np.ndarray, fits: list[Fit], folded: Sequence[int] = ()
    ) -> None:
        self.centre, self.fits, self._folded = centre, fits, folded
        self.stretch = np.array([fit.inverse_lengths for fit in fits]) / scale  # (K, d)
        self.data = Z * scale * self.stretch[:, None]  # (K, N, d)
        self.norms = 1 + (self.data**2).sum(2)[:, None]
        self.minus_twice = -2 * self.data.transpose(0, 2, 1)
        self.weights = np.array([fit.weights for fit in fits])
        linear, separable, quadratic = np.array([fit.amplitudes for fit in fits]).T[..., None]
        # The polynomial terms, folded into their coefficients.
        self.constant = self.weights.sum(1)
        self.linear = linear * np.einsum("kn,knd->kd", self.weights, self.data)
        self.quadratic = quadratic[..., None] * (self.data.transpose(0, 2, 1) * self.weights[:, None]) @ self.data
        diagonal = np.arange(len(centre))
        self.quadratic[:, diagonal, diagonal] += separable * np.einsum("kn,knd->kd", self.weights, self.data**2)
        self.warp = Warp(*np.array([fit.warp for fit in fits]).T[..., None])

    def _warped(self, U: np.ndarray, gradients: bool) -> tuple[np.ndarray, np.ndarray | None]:
        A = (U - self.centre) * self.stretch[:, None]  # (K, n, d)
        cauchy = A @ self.minus_twice
        cauchy += (A * A).sum(2)[..., None]
        cauchy += self.norms
        np.reciprocal(cauchy, out=cauchy)
        weighted = cauchy * self.weights[:, None]
        bent = A @ self.quadratic
        mean = weighted.sum(2) + ((bent + self.linear[:, None]) * A).sum(2) + self.constant[:, None]
        if not gradients:
            return mean, None
        weighted *= cauchy
        gradient = 2 * (weighted @ self.data - weighted.sum(2)[..., None] * A + bent) + self.linear[:, None]
        return mean, gradient * self.stretch[:, None]

    def mean(self, U: np.ndarray) -> np.ndarray:
        """(n, d) -> (n, K)"""
        mean = self.warp.inverse(self._warped(U, False)[0])[0]
        for output in self._folded:
            mean[output] = np.abs(mean[output])
        return mean.T

    def linearised(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means (n, K), and their gradients (n, K, d)."""
        warped, gradient = self._warped(U, True)
        assert gradient is not None
        mean, slope = self.warp.inverse(warped)
        for output in self._folded:
            gradient[output] *= np.sign(mean[output])[:, None]
            mean[output] = np.abs(mean[output])
        return mean.T, (gradient * slope[..., None]).transpose(1, 0, 2)

    def deviations(self, U: np.ndarray) -> np.ndarray:
        """The standard deviations (n, K). Noise is not counted."""
        A = (U - self.centre) * self.stretch[:, None]
        amplitudes = np.array([fit.amplitudes for fit in self.fits]).T[..., None]
        variances = prior_variance(A, amplitudes)
        for variance, fit, designs, data in zip(variances, self.fits, A, self.data, strict=True):
            whitened = covariance(designs, data[fit.rows], fit.amplitudes) @ fit.whitener.T
            variance[:] = fit.variance * np.maximum(variance - (whitened * whitened).sum(1), 0)
        return (np.sqrt(variances) * self.warp.inverse(self._warped(U, False)[0])[1]).T
