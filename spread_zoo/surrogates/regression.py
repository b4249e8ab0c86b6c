"""One outcome of costly experiments over the whole space, as a Gaussian process of `local`.

Much of engineering is power laws. So the evidence chooses a warp of the outcome, and between plain inputs and their
logarithms. Equations are those of Rasmussen and Williams (2006).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr

from spread_zoo.surrogates import gp


@dataclass(frozen=True)
class Tuning:
    cold: int = 40  # steps of Adam, from the prior's hyperparameters
    warm: int = 15  # and from the last round's
    fitted_rows: int = 200  # that the hyperparameters are fitted to, at a cubic cost; predictions use all
    shifts: tuple[float, ...] = (0.15, 0.3, 0.6, 1.2, 2.5, 5.0, 10.0)
    least_ratio: float = 1.5  # of a variable's bounds, below which its logarithm is as good as a line
    most_ratio: float = 300.0  # above which it is eased, so that a few results near 0 do not stand apart
    # Deviations that users see are widened by 1 + (few / results) ** decay, up to `widest` times the results' own.
    # Without that, 90 % intervals on seven simulators held 45 % of new results after 12, and 82 % after 50.
    few: float = 28.0
    decay: float = 1.7
    widest: float = 1.5
    jitter: float = 1e-8  # of the kernel's diagonal, for a design that is only believed


TUNING = Tuning()


class InputWarp:
    """Features of [0, 1], bent by log(1 + bend · z), and scaled as `local` expects. A bend of 0 is a line."""

    def __init__(self, Z: np.ndarray, bends: np.ndarray) -> None:
        self.bends = np.maximum(bends, 1e-9)
        bent = self._bent(Z)
        self.centre = bent.mean(0)
        self.scale = max(np.sqrt(bent.var(0).sum()), 0.1)

    def _bent(self, Z: np.ndarray) -> np.ndarray:
        """Below the bounds it goes on as a line."""
        return (np.log1p(self.bends * Z.clip(0)) + self.bends * Z.clip(max=0)) / np.log1p(self.bends)

    def __call__(self, Z: np.ndarray) -> np.ndarray:
        return (self._bent(Z) - self.centre) / self.scale

    def slope(self, Z: np.ndarray) -> np.ndarray:
        return self.bends / (1 + self.bends * Z.clip(0)) / np.log1p(self.bends) / self.scale


# From scaled features, the rows that they are of, hyperparameters and a number of steps.
_Fitting = Callable[[np.ndarray, slice, gp.Hyperparameters, int], gp.Fit]


class Process:
    """It is normal in a latent value: the warped outcome, or what decides a class.

    Args:
        Z: Features (n, p).
        views: Those that the evidence chooses among.
        start: The `hyperparameters` of an earlier fit. Those of another shape are ignored.
    """

    def __init__(self, Z: np.ndarray, views: list[InputWarp], fitting: _Fitting, start: np.ndarray | None) -> None:
        thetas = [gp.Hyperparameters(Z.shape[1]) for _ in views]
        steps = TUNING.cold
        if start is not None and start.shape == (len(views), len(thetas[0].values)) and np.isfinite(start).all():
            steps = TUNING.warm
            for theta, values in zip(thetas, start, strict=True):
                theta.values = values.astype(float)
        some = slice(None, None, -(-len(Z) // TUNING.fitted_rows))
        fits = [fitting(view(Z[some]), some, theta, steps) for view, theta in zip(views, thetas, strict=True)]
        self.hyperparameters = np.array([theta.values for theta in thetas])
        best = int(np.argmax([fit.evidence for fit in fits]))
        self._view = views[best]
        self.fit = fits[best] if some.step == 1 else fitting(self._view(Z), slice(None), thetas[best], 0)
        self._mean = gp.LocalModel(np.zeros(Z.shape[1]), 1.0, self._view(Z), [self.fit])
        self._data = self._stretched(Z)
        self._whitener = self.fit.whitener

    def _stretched(self, Z: np.ndarray) -> np.ndarray:
        return self._view(Z) * self.fit.inverse_lengths

    def _covariance(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        return gp.covariance(A, B, self.fit.amplitudes)

    def latent(self, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean (2.25) and the standard deviation (2.26), without the noise."""
        A = self._stretched(Z)
        covariance = self._covariance(A, self._data)
        whitened = covariance @ self._whitener.T
        variance = gp.prior_variance(A, self.fit.amplitudes) - np.einsum("nk,nk->n", whitened, whitened)
        mean = covariance[:, : len(self.fit.weights)] @ self.fit.weights
        return mean, np.sqrt(self.fit.variance * variance.clip(1e-14))

    def std_inflation(self, deviation: np.ndarray) -> np.ndarray:
        """The factor that makes up for hyperparameters that were fitted to the same few results."""
        factor = 1 + (TUNING.few / len(self.fit.rows)) ** TUNING.decay
        return np.clip(TUNING.widest / deviation, 1, factor)

    def value(self, latent: np.ndarray) -> np.ndarray:
        return self.fit.warp.inverse(latent)[0]

    def median(self, Z: np.ndarray) -> np.ndarray:
        return self._mean.mean(self._view(Z))[:, 0]

    def linearised(self, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outcome's median (n,), and its gradient (n, p)."""
        median, gradient = self._mean.linearised(self._view(Z))
        return median[:, 0], gradient[:, 0] * self._view.slope(Z)

    def _conditional(self, A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whitened covariance with the data, and the covariance (2.24) that is left, in the kernel's units."""
        whitened = self._covariance(A, self._data) @ self._whitener.T
        return whitened, self._covariance(A, A) - whitened @ whitened.T

    def draws(self, Z: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Joint posterior samples (count, n) of the outcome without its noise, widened."""
        variances, axes = np.linalg.eigh(self.fit.variance * self._conditional(self._stretched(Z))[1])
        deviations = rng.normal(size=(count, len(Z))) * np.sqrt(variances.clip(0)) @ axes.T
        mean, deviation = self.latent(Z)
        return self.value(mean + deviations * self.std_inflation(deviation))

    def fantasize(self, Z: np.ndarray) -> None:
        """Go on as if these designs had given their predicted values: the means stay, and the deviations shrink."""
        A = self._stretched(Z)
        whitened, left = self._conditional(A)
        jitter = TUNING.jitter * gp.prior_variance(A, self.fit.amplitudes)
        factor = np.linalg.cholesky(left + np.diag(self.fit.noise**2 / self.fit.variance + jitter))
        rows = solve_triangular(factor, np.hstack([-whitened @ self._whitener, np.eye(len(A))]), lower=True)
        self._whitener = np.vstack([np.pad(self._whitener, ((0, 0), (0, len(A)))), rows])
        self._data = np.vstack([self._data, A])


class Regression(Process):
    """
    Args:
        ratios: (p,) of each feature's upper bound to its lower one, or 1 where it has no logarithm.
        errors: The standard errors of the values y, 0 where none is known.
    """

    def __init__(
        self,
        Z: np.ndarray,
        y: np.ndarray,
        ratios: np.ndarray,
        errors: np.ndarray | None = None,
        start: np.ndarray | None = None,
    ) -> None:
        bends = np.where(ratios < TUNING.least_ratio, 0, np.minimum(ratios, TUNING.most_ratio) - 1)
        views = [InputWarp(Z, 0 * bends), InputWarp(Z, bends)] if bends.any() else [InputWarp(Z, bends)]

        def fitting(scaled: np.ndarray, rows: slice, theta: gp.Hyperparameters, steps: int) -> gp.Fit:
            known = None if errors is None else errors[rows]
            return gp.fit(scaled, y[rows], np.zeros(len(scaled)), theta, steps, TUNING.shifts, known)

        super().__init__(Z, views, fitting, start)


class Classifier(Process):
    """Of where something happens, such as a failure. Its latent value is positive there."""

    def __init__(self, Z: np.ndarray, happened: np.ndarray, start: np.ndarray | None = None) -> None:
        def fitting(scaled: np.ndarray, rows: slice, theta: gp.Hyperparameters, steps: int) -> gp.Fit:
            return gp.classify(scaled, happened[rows], theta, steps)

        super().__init__(Z, [InputWarp(Z, np.zeros(Z.shape[1]))], fitting, start)

    def probit(self, Z: np.ndarray) -> np.ndarray:
        """By how many standard deviations, the noise included, the latent value is positive (3.80)."""
        mean, deviation = self.latent(Z)
        return mean / np.hypot(deviation, self.fit.noise)

    def chance(self, Z: np.ndarray) -> np.ndarray:
        return ndtr(self.probit(Z))
