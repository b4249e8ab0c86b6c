"""The NumPy Gaussian process (GP) of `solve`, `propose` and `Study`. It needs no torch, and fits in milliseconds.

The kernel is the Cauchy kernel 1 / (1 + r²), with one length scale per variable, plus constant, linear, separable
quadratic and full quadratic terms. With few designs it behaves like the least-norm quadratic of a trust-region method,
and with many it is more flexible. It avoids the exponential function, which would take much of a fit's time.

Equation numbers refer to Rasmussen and Williams (2006). Notation:
    X: Inputs (n, d).
    Z: X, centred and scaled to a root mean square distance of 1 from the centre.
    A, B: Z divided by the length scales. These are the arguments of the kernel.
    Y, y: The values of k outputs (n, k), or of one (n,). The GP models them after a `Warp`.
    K: The kernel matrix of the training inputs, with the noise on its diagonal.
    whitener: The inverse of the Cholesky factor of K.
    weights: K⁻¹ times the warped values.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from spread_zoo.surrogates.warping import SHIFTS, Warp, candidate_warps

# The hyperparameters are logarithms. The d length scales come first, and then these five: three amplitudes, the noise
# variance, and a further noise variance that is multiplied by each input's remoteness.
LINEAR, SEPARABLE, QUADRATIC, NUGGET, REMOTE = range(-5, 0)
# The means and standard deviations of their normal priors. That of the length scales is about their common mean: a
# wider one drops irrelevant variables sooner, but overfits more.
LENGTH_MEAN, LENGTH_STD = 0.5, 1.0
WARPED_LENGTH_STD = 0.6  # for warped inputs, since the warp explains some of the differences between length scales
OTHER_MEANS, OTHER_STD = (0.0, 0.0, 0.0, -9.0, -7.0), 4.0
LEARNING_RATE = 0.25
JITTERS = np.exp(np.arange(-21, 1, 3.0))  # shares of K's diagonal, of which the least that factorises is added


class Adam:
    """The moving averages of Adam (Kingma and Ba 2015). They forget quickly, since the data change between fits."""

    def __init__(self) -> None:
        self.steps = 0
        self._momentum: np.ndarray | float = 0.0
        self._squares: np.ndarray | float = 0.0

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        """Return the next step for a learning rate of 1."""
        self.steps += 1
        self._momentum += 0.5 * (gradient - self._momentum)
        self._squares += max(0.15, 1 / self.steps) * (gradient**2 - self._squares)
        return self._momentum / np.sqrt(self._squares + 1e-4)


class Hyperparameters:
    """The hyperparameters of one output, with the state of Adam. Each fit continues from the last.

    Args:
        nugget: The logarithm of the initial noise variance. A fit that starts too low mistakes noise for detail.
        length_std: The width of the length scales' prior.
    """

    def __init__(self, d: int, nugget: float = OTHER_MEANS[NUGGET], length_std: float = LENGTH_STD) -> None:
        self.length_std = length_std
        self.prior = np.concatenate([np.full(d, LENGTH_MEAN), OTHER_MEANS])
        self.values = self.prior.copy()
        self.values[NUGGET] = nugget
        self.adam = Adam()

    def ascend(self, gradient: np.ndarray) -> None:
        """Take one Adam step up the log posterior, given the gradient of the log marginal likelihood."""
        offset = self.values - self.prior
        lengths = offset[:LINEAR]
        pull = (lengths - lengths.mean()) / self.length_std**2 + lengths.mean() / len(lengths)
        gradient = gradient - np.concatenate([pull, offset[LINEAR:] / OTHER_STD**2])
        rates = np.repeat([LEARNING_RATE, 3 * LEARNING_RATE], [len(lengths), 5])
        self.values = np.clip(self.values + rates * self.adam.direction(gradient), -25, 12)
        self.values[:LINEAR] = self.values[:LINEAR].clip(-4, 6)


def kernel(A: np.ndarray, B: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Return the kernel matrix between the rows of A and the rows of B."""
    return _kernel_terms(A, B, amplitudes)[0]


def kernel_diagonal(A: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Return the kernel of each row of A with itself."""
    linear, separable, quadratic = amplitudes
    squares = A * A
    norms = squares.sum(-1)
    return 2 + norms * (linear + quadratic * norms) + separable * (squares**2).sum(-1)


def _kernel_terms(A: np.ndarray, B: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the kernel matrix, the inner products and the Cauchy term. Working in place saves time."""
    linear, separable, quadratic = amplitudes
    cauchy = (-2 * A) @ B.T
    cauchy += (1 + (A * A).sum(1))[:, None]
    cauchy += (B * B).sum(1)
    np.reciprocal(cauchy, out=cauchy)
    inner = A @ B.T.copy()
    matrix = quadratic * inner
    matrix += linear
    matrix *= inner
    matrix += (separable * A * A) @ (B * B).T
    matrix += cauchy
    matrix += 1
    return matrix, inner, cauchy


class MarginalLikelihood:
    """The factorised K for the current hyperparameters, from which the marginal likelihood and its gradient follow.

    Args:
        remoteness: The factor on each input's REMOTE noise.
        known_noise: Further noise variances, in the kernel's units.
    """

    def __init__(self, Z: np.ndarray, theta: np.ndarray, remoteness: np.ndarray, known_noise: np.ndarray) -> None:
        self.inverse_lengths = np.exp(-theta[:LINEAR])
        self.amplitudes = np.exp(theta[LINEAR:NUGGET]) * [1, Z.shape[1], 1]
        self.nugget, self._remote = np.exp(theta[NUGGET]), np.exp(theta[REMOTE]) * remoteness
        self._A = Z * self.inverse_lengths
        K, self._inner, self._cauchy = _kernel_terms(self._A, self._A, self.amplitudes)
        diagonal, noise = K.diagonal().copy(), self.nugget + self._remote + known_noise
        for jitter in JITTERS:
            np.fill_diagonal(K, diagonal * (1 + jitter) + noise)
            factor, failed = lapack.dpotrf(K.T, lower=True)
            if not failed:
                self.whitener = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
                return
        raise np.linalg.LinAlgError("the kernel is not finite")

    def gradients(self, W: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the derivatives of ½ tr(W K) with respect to θ, and to the inputs Z.

        They are those of the log marginal likelihood if W = wwᵀ − K⁻¹ (5.9).
        """
        linear, separable, quadratic = self.amplitudes
        A = self._A
        radial = W * self._cauchy
        radial *= self._cauchy
        of_linear = linear * (W @ A)
        of_separable = separable * A * (W @ A**2)
        of_quadratic = quadratic * ((W * self._inner) @ A)
        of_inputs = of_linear + 2 * (of_separable + of_quadratic + radial @ A - radial.sum(1)[:, None] * A)
        amplitudes = [np.vdot(A, term) for term in (of_linear, of_separable, of_quadratic)]
        noises = [self.nugget * np.trace(W), self._remote @ W.diagonal()]
        lengths = -np.einsum("nd,nd->d", A, of_inputs)
        return np.concatenate([lengths, np.array(amplitudes + noises) / 2]), of_inputs * self.inverse_lengths


class Fit(NamedTuple):
    """The fitted GP of one output."""

    inverse_lengths: np.ndarray  # (d,)
    amplitudes: np.ndarray  # (3,) of the linear, separable and quadratic terms
    weights: np.ndarray  # (n,), with zeros where the output is unknown
    whitener: np.ndarray  # over `rows`
    rows: np.ndarray  # where the output is known
    variance: float  # the factor on the whole kernel
    noise: float  # the standard deviation at a remoteness of 0, in warped units
    warp: Warp
    log_likelihood: float = 0.0  # the log marginal likelihood of the values, up to a constant
    input_gradient: np.ndarray | float = 0.0  # (n, d) of that with respect to Z, or 0 if the fit took no step


def _fit_output(
    Z: np.ndarray,
    y: np.ndarray,
    theta: Hyperparameters,
    steps: int,
    remoteness: np.ndarray,
    errors: np.ndarray | None,
    shifts: Sequence[float],
) -> Fit:
    """Fit one output. Each step chooses the most likely warp and variance in closed form, and then updates `theta`."""
    rows = np.flatnonzero(np.isfinite(y))
    warps, warped, log_jacobians = candidate_warps(y[rows], shifts)
    best, variances, known_noise = 0, np.ones(1), np.zeros(len(rows))
    input_gradient = np.zeros_like(Z)
    for step in range(max(steps, 1 if errors is None else 2)):
        if errors is not None:  # converted with the warp and the variance of the previous step
            known_noise = (errors[rows] / warps[best].inverse(warped[:, best])[1]) ** 2 / variances[best]
        marginal = MarginalLikelihood(Z[rows], theta.values, remoteness[rows], known_noise)
        whitener = marginal.whitener
        whitened = whitener @ warped
        variances = np.maximum((whitened**2).mean(0), 1e-300)
        likelihoods = log_jacobians - len(rows) / 2 * np.log(variances)
        best = int(np.argmax(likelihoods))
        weights = whitener.T @ whitened[:, best]
        if step < steps:
            W = np.outer(weights, weights / variances[best])
            W -= whitener.T @ whitener
            of_theta, input_gradient[rows] = marginal.gradients(W)
            theta.ascend(of_theta)
    padded = np.zeros(len(Z))
    padded[rows] = weights
    variance = float(variances[best])
    noise = (variance * marginal.nugget) ** 0.5
    total = likelihoods[best] + np.log(whitener.diagonal()).sum()
    fields = marginal.inverse_lengths, marginal.amplitudes, padded, whitener, rows
    return Fit(*fields, variance, noise, warps[best], total, input_gradient)


class GP:
    """The posteriors of k independent GPs on the same inputs, evaluated together. Create it with `GP.fit`.

    Attributes:
        stretch: (k, d) The inverse length scales, in the units of X.
        weights: (k, n) The weights of all outputs.
        input_gradient: (n, d) The gradient of all outputs' log marginal likelihoods with respect to X.
        absolute: The outputs whose absolute value is predicted. Set it for those fitted to differences from a target.
    """

    def __init__(self, centre: np.ndarray, scale: float, Z: np.ndarray, fits: list[Fit]) -> None:
        self.centre, self.fits = centre, fits
        self.input_gradient = np.asarray(sum(fit.input_gradient for fit in fits)) / scale
        self.absolute: Sequence[int] = ()
        self.stretch = np.array([fit.inverse_lengths for fit in fits]) / scale
        self.data = Z * scale * self.stretch[:, None]  # (k, n, d), each output's B
        self._norms = 1 + (self.data**2).sum(2)[:, None]
        self._minus_twice = -2 * self.data.transpose(0, 2, 1)
        self.weights = weights = np.array([fit.weights for fit in fits])
        self._warp = Warp(*np.array([fit.warp for fit in fits]).T[..., None])
        # The kernel's polynomial terms make the mean a quadratic plus the Cauchy term. These are its coefficients.
        linear, separable, quadratic = np.array([fit.amplitudes for fit in fits]).T[..., None]
        self._constant = weights.sum(1)
        self._linear = linear * np.einsum("kn,knd->kd", weights, self.data)
        self._separable = separable * np.einsum("kn,knd->kd", weights, self.data**2)
        self._quadratic = [self.data.mT * (quadratic * weights)[:, None], self.data]  # the factors of a (k, d, d)
        if len(centre) < 2 * len(Z):  # otherwise their product would be larger than they are
            self._quadratic = [np.matmul(*self._quadratic)]

    @classmethod
    def fit(
        cls,
        X: np.ndarray,
        Y: np.ndarray,
        hyperparameters: Sequence[Hyperparameters],
        steps: int | Sequence[int],
        *,
        scaling: tuple[np.ndarray, float] | None = None,
        remoteness: np.ndarray | None = None,
        errors: np.ndarray | None = None,
        shifts: Sequence[float] = SHIFTS,
    ) -> "GP":
        """Fit a GP to each column of Y, which holds NaN where a value is unknown.

        Args:
            hyperparameters: Those of each output. They are updated in place.
            steps: The number of Adam steps, for all outputs or for each.
            scaling: The centre and the scale that turn X into Z, if these are not to be taken from X.
            remoteness: (n,) Inputs with more of it count as noisier, so that they disturb the fit less.
            errors: (n,) The known standard errors of the values.
            shifts: Those of the warps that the marginal likelihood chooses among.
        """
        centre, scale = scaling or (X.mean(0), float(np.sqrt(X.var(0).sum())) or 1.0)
        Z = (X - centre) / scale
        remoteness = np.zeros(len(X)) if remoteness is None else remoteness
        outputs = zip(Y.T, hyperparameters, np.broadcast_to(steps, len(hyperparameters)), strict=True)
        return cls(centre, scale, Z, [_fit_output(Z, *output, remoteness, errors, shifts) for output in outputs])

    def _warped_mean(self, X: np.ndarray, gradients: bool) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the posterior means (k, n) of the warped values (2.25), and optionally their gradients (k, n, d)."""
        A = (X - self.centre) * self.stretch[:, None]
        cauchy = A @ self._minus_twice
        cauchy += (A * A).sum(2)[..., None]
        cauchy += self._norms
        np.reciprocal(cauchy, out=cauchy)
        weighted = cauchy * self.weights[:, None]
        curved = reduce(np.matmul, self._quadratic, A) + self._separable[:, None] * A
        mean = weighted.sum(2) + ((curved + self._linear[:, None]) * A).sum(2) + self._constant[:, None]
        if not gradients:
            return mean, None
        weighted *= cauchy
        gradient = 2 * (weighted @ self.data - weighted.sum(2)[..., None] * A + curved) + self._linear[:, None]
        return mean, gradient * self.stretch[:, None]

    def mean(self, X: np.ndarray) -> np.ndarray:
        """Return the predictions (n, k): the posterior means, mapped back through the warps."""
        mean = self._warp.inverse(self._warped_mean(X, False)[0])[0]
        for output in self.absolute:
            mean[output] = np.abs(mean[output])
        return mean.T

    def linearised(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the predictions (n, k) and their gradients (n, k, d)."""
        warped, gradient = self._warped_mean(X, True)
        assert gradient is not None
        mean, derivative = self._warp.inverse(warped)
        for output in self.absolute:
            gradient[output] *= np.sign(mean[output])[:, None]
            mean[output] = np.abs(mean[output])
        return mean.T, (gradient * derivative[..., None]).transpose(1, 0, 2)

    def deviations(self, X: np.ndarray) -> np.ndarray:
        """Return the posterior standard deviations (n, k) without the noise (2.26), in the units of the values."""
        variances = []
        for fit, A, B in zip(self.fits, (X - self.centre) * self.stretch[:, None], self.data, strict=True):
            whitened = kernel(A, B[fit.rows], fit.amplitudes) @ fit.whitener.T
            unexplained = kernel_diagonal(A, fit.amplitudes) - (whitened * whitened).sum(1)
            variances.append(fit.variance * np.maximum(unexplained, 0))
        return (np.sqrt(variances) * self._warp.inverse(self._warped_mean(X, False)[0])[1]).T
