"""A study's GP of one measured value (`Regression`) or of one event such as failure (`Classifier`).

Many engineering quantities follow power laws. So the marginal likelihood chooses both a warp of the values and whether
to take the logarithms of the inputs. The notation and the equation numbers are those of `gp.py`.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import erfcx, ndtr

from spread_zoo.surrogates.gp import (
    GP,
    LENGTH_STD,
    WARPED_LENGTH_STD,
    Fit,
    Hyperparameters,
    MarginalLikelihood,
    kernel,
    kernel_diagonal,
)
from spread_zoo.surrogates.warping import IDENTITY

COLD_STEPS, WARM_STEPS = 40, 15  # Adam steps from the prior, and from the previous round's hyperparameters
FITTED_ROWS = 200  # hyperparameters are fitted to at most this many rows, at a cubic cost; predictions use all
SHIFTS = (0.15, 0.3, 0.6, 1.2, 2.5, 5.0, 10.0)  # of the output warps
MIN_RATIO = 1.5  # if a variable's bounds have a smaller ratio, its logarithm is as good as a line
MAX_RATIO = 300.0  # a larger ratio is reduced to this, so that a few results near 0 do not stand apart
# Standard deviations shown to users are multiplied by 1 + (FEW_RESULTS / results) ** INFLATION_DECAY, up to MAX_STD
# times that of the results. Without it, 90 % intervals hold only about half of the new results early in a study.
FEW_RESULTS, INFLATION_DECAY, MAX_STD = 42.0, 1.5, 1.8
FANTASY_JITTER = 1e-8  # as a share of the kernel's diagonal
# Expectation propagation takes this share of each update, and goes on this long after the last Adam step.
EP_DAMPING, EP_SWEEPS = 0.5, 6


class InputWarp:
    """Maps each input x in [0, 1] to log(1 + curvature · x), and the result to Z. A curvature of 0 is a line."""

    def __init__(self, X: np.ndarray, curvatures: np.ndarray) -> None:
        self.curvatures = np.maximum(curvatures, 1e-9)
        logs = self._logs(X)
        self.centre = logs.mean(0)
        self.scale = max(np.sqrt(logs.var(0).sum()), 0.1)

    def _logs(self, X: np.ndarray) -> np.ndarray:
        """Return the logarithms, continued as a line below 0."""
        return (np.log1p(self.curvatures * X.clip(0)) + self.curvatures * X.clip(max=0)) / np.log1p(self.curvatures)

    def __call__(self, X: np.ndarray) -> np.ndarray:
        return (self._logs(X) - self.centre) / self.scale

    def derivative(self, X: np.ndarray) -> np.ndarray:
        return self.curvatures / (1 + self.curvatures * X.clip(0)) / np.log1p(self.curvatures) / self.scale


class LatentGP(ABC):
    """The GP of a latent value: a warped measurement, or the value whose sign decides a class.

    Args:
        warps: The input warps that the marginal likelihood chooses among.
        start: The `hyperparameters` of an earlier fit. They are ignored if they have another shape.
    """

    length_std = LENGTH_STD  # of the prior on the length scales

    def __init__(self, X: np.ndarray, warps: list[InputWarp], start: np.ndarray | None) -> None:
        thetas = [Hyperparameters(X.shape[1], length_std=self.length_std) for _ in warps]
        steps = COLD_STEPS
        if start is not None and start.shape == (len(warps), len(thetas[0].values)) and np.isfinite(start).all():
            steps = WARM_STEPS
            for theta, values in zip(thetas, start, strict=True):
                theta.values = values.astype(float)
        some = slice(None, None, -(-len(X) // FITTED_ROWS))
        models = [self._fit(warp(X[some]), some, theta, steps) for warp, theta in zip(warps, thetas, strict=True)]
        self.hyperparameters = np.array([theta.values for theta in thetas])
        best = int(np.argmax([model.fits[0].log_likelihood for model in models]))
        self.input_warp = warps[best]
        self._gp = models[best] if some.step == 1 else self._fit(self.input_warp(X), slice(None), thetas[best], 0)
        self.fit = self._gp.fits[0]
        self._B, self._whitener = self._kernel_inputs(X), self.fit.whitener  # `fantasize` extends both

    @abstractmethod
    def _fit(self, Z: np.ndarray, rows: slice, theta: Hyperparameters, steps: int) -> GP:
        """Fit a GP to these rows of the data, whose inputs are Z."""

    def _kernel_inputs(self, X: np.ndarray) -> np.ndarray:
        return self.input_warp(X) * self.fit.inverse_lengths

    def latent(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the latent value's mean (2.25) and standard deviation (2.26), without the noise."""
        A = self._kernel_inputs(X)
        covariance = kernel(A, self._B, self.fit.amplitudes)
        whitened = covariance @ self._whitener.T
        variance = kernel_diagonal(A, self.fit.amplitudes) - np.einsum("nk,nk->n", whitened, whitened)
        mean = covariance[:, : len(self.fit.weights)] @ self.fit.weights
        return mean, np.sqrt(self.fit.variance * variance.clip(1e-14))

    def std_inflation(self, std: np.ndarray) -> np.ndarray:
        """Return the factor on `std` that makes up for hyperparameters being fitted to the same few results."""
        return np.clip(MAX_STD / std, 1, 1 + (FEW_RESULTS / len(self.fit.rows)) ** INFLATION_DECAY)

    def value(self, latent: np.ndarray) -> np.ndarray:
        """Convert latent values to the user's units."""
        return self.fit.warp.inverse(latent)[0]

    def median(self, X: np.ndarray) -> np.ndarray:
        return self._gp.mean(self.input_warp(X))[:, 0]

    def linearised(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the median (n,) and its gradient (n, d)."""
        median, gradient = self._gp.linearised(self.input_warp(X))
        return median[:, 0], gradient[:, 0] * self.input_warp.derivative(X)

    def _conditional(self, A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the whitened covariance with the data, and the posterior covariance (2.24), in the kernel's units."""
        whitened = kernel(A, self._B, self.fit.amplitudes) @ self._whitener.T
        return whitened, kernel(A, A, self.fit.amplitudes) - whitened @ whitened.T

    def draws(self, X: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return joint posterior samples (count, n) in the user's units, with `std_inflation` and without noise."""
        variances, axes = np.linalg.eigh(self.fit.variance * self._conditional(self._kernel_inputs(X))[1])
        deviations = rng.normal(size=(count, len(X))) * np.sqrt(variances.clip(0)) @ axes.T
        mean, std = self.latent(X)
        return self.value(mean + deviations * self.std_inflation(std))

    def fantasize(self, X: np.ndarray) -> None:
        """Condition on the predicted values at X. The means stay the same, and the standard deviations shrink."""
        A = self._kernel_inputs(X)
        whitened, covariance = self._conditional(A)
        jitter = FANTASY_JITTER * kernel_diagonal(A, self.fit.amplitudes)
        factor = np.linalg.cholesky(covariance + np.diag(self.fit.noise**2 / self.fit.variance + jitter))
        rows = solve_triangular(factor, np.hstack([-whitened @ self._whitener, np.eye(len(A))]), lower=True)
        self._whitener = np.vstack([np.pad(self._whitener, ((0, 0), (0, len(A)))), rows])
        self._B = np.vstack([self._B, A])


class Regression(LatentGP):
    """The GP of one measured value.

    Args:
        ratios: (d,) Each input's upper bound over its lower bound, or 1 if it has no logarithm.
        errors: The standard errors of the values, with 0 where none is known.
    """

    length_std = WARPED_LENGTH_STD

    def __init__(
        self,
        X: np.ndarray,
        y: np.ndarray,
        ratios: np.ndarray,
        errors: np.ndarray | None = None,
        start: np.ndarray | None = None,
    ) -> None:
        self._y, self._errors = y, errors
        curvatures = np.where(ratios < MIN_RATIO, 0, np.minimum(ratios, MAX_RATIO) - 1)
        linear = InputWarp(X, 0 * curvatures)
        super().__init__(X, [linear, InputWarp(X, curvatures)] if curvatures.any() else [linear], start)

    def _fit(self, Z: np.ndarray, rows: slice, theta: Hyperparameters, steps: int) -> GP:
        errors = None if self._errors is None else self._errors[rows]
        unchanged = np.zeros(Z.shape[1]), 1.0
        return GP.fit(Z, self._y[rows, None], [theta], steps, scaling=unchanged, errors=errors, shifts=SHIFTS)


class Classifier(LatentGP):
    """The GP of where an event happens. There, the latent value plus its noise is positive."""

    def __init__(self, X: np.ndarray, happened: np.ndarray, start: np.ndarray | None = None) -> None:
        self._signs = np.where(happened, 1.0, -1.0)
        super().__init__(X, [InputWarp(X, np.zeros(X.shape[1]))], start)

    def _fit(self, Z: np.ndarray, rows: slice, theta: Hyperparameters, steps: int) -> GP:
        """Alternate Adam steps with sweeps of parallel expectation propagation (section 3.6)."""
        (n, d), signs = Z.shape, self._signs[rows]
        precisions, shifts = np.ones(n), signs.copy()  # of the sites: noisy values that replace the labels
        for step in range(steps + EP_SWEEPS):
            marginal = MarginalLikelihood(Z, theta.values, np.zeros(n), 1 / precisions)
            inverse = marginal.whitener.T @ marginal.whitener
            weights = inverse @ (shifts / precisions)
            if step < steps:
                theta.ascend(marginal.gradients(np.outer(weights, weights) - inverse)[0])
            # Leave each site out to get its cavity (5.12), and match the moments of the cavity cut at 0 (3.58).
            mean = shifts / precisions - weights / inverse.diagonal()
            variance = np.maximum(1 / inverse.diagonal() - 1 / precisions, 1e-9)
            z = signs * mean / np.sqrt(variance)
            hazard = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
            ratio = np.clip(1 - hazard * (hazard + z), 1e-3, 1 - 1e-6)  # of the variances after and before the cut
            precisions += EP_DAMPING * ((1 / ratio - 1) / variance - precisions)
            shifts += EP_DAMPING * (((mean + signs * hazard * np.sqrt(variance)) / ratio - mean) / variance - shifts)
        fields = marginal.inverse_lengths, marginal.amplitudes, weights, marginal.whitener, np.arange(n)
        return GP(np.zeros(d), 1.0, Z, [Fit(*fields, variance=1.0, noise=marginal.nugget**0.5, warp=IDENTITY)])

    def probit(self, X: np.ndarray) -> np.ndarray:
        """Return the standard normal quantile of the event's probability (3.80)."""
        mean, std = self.latent(X)
        return mean / np.hypot(std, self.fit.noise)

    def probability(self, X: np.ndarray) -> np.ndarray:
        return ndtr(self.probit(X))
