"""Smooth noisy values by Bayesian linear regression with automatic relevance determination (MacKay, 1992)."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

MAX_VARIABLES = 64  # with more, only those that correlate most with the values become features
CENTRES = 24  # the number of radial basis functions
ROUNDS = 6  # how often the priors and the misfit are re-estimated
POOLING = 0.5  # how far a feature's prior moves towards that of its kind: more suits dense effects, less sparse ones
MIN_MISFIT = 0.02  # in variances of the noise, so that enough repeats always outweigh the regression
MAX_SHIFT = 2.5  # a value moves by at most this many standard errors (limited translation; Efron and Morris, 1972)


class LinearFit(NamedTuple):
    values: np.ndarray  # (n,) fitted values
    variance: np.ndarray  # (n,) of the fitted values
    misfit: float  # the residual variance that the known noise does not explain


def regress(U: np.ndarray, y: np.ndarray, noise: np.ndarray, rounds: int = ROUNDS) -> LinearFit:
    """Fit the values y (n,) at the designs U (n, d). `noise` holds their variances, and they must not all be equal."""
    centre, scale = y.mean(), y.std()
    y, noise = (y - centre) / scale, noise / scale**2
    features, kind = _features(U, y)
    prior = 1 / np.bincount(kind)[kind]
    least = MIN_MISFIT * noise.max() + 1e-8
    misfit = max(0.1, least)
    for remaining in reversed(range(rounds)):
        weight = 1 / (noise + misfit)
        scaled = features * np.sqrt(prior)
        covariance = np.linalg.inv((scaled.T * weight) @ scaled + np.eye(len(prior)))
        coefficients = covariance @ (scaled.T @ (weight * y))
        fitted = scaled @ coefficients
        if not remaining:
            break
        determined = np.clip(1 - np.diag(covariance), 1e-9, 1)
        scatter = (y - fitted) ** 2 * len(y) / max(len(y) - determined.sum(), 1)
        misfit = max(np.average(scatter - noise, weights=weight**2), least)
        alone = prior * coefficients**2 / determined
        typical = np.exp(np.bincount(kind, np.log(alone + prior / 4)) / np.bincount(kind))[kind]
        prior = np.clip((1 - POOLING) * alone + POOLING * typical, 1e-12, 100)
    variance = ((scaled @ covariance) * scaled).sum(1)
    return LinearFit(centre + scale * fitted, scale**2 * np.maximum(variance, 0), float(scale**2 * misfit))


def shrink(U: np.ndarray, y: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior means and standard deviations of y. If the regression fits badly, y barely changes."""
    if not (noise.max() > 0 and y.std() > 0):
        return y, np.sqrt(noise)
    fit = regress(U, y, noise)
    share = noise / (noise + fit.misfit)
    limit = MAX_SHIFT * np.sqrt(noise)
    shift = share * (fit.values - y)
    variance = np.where(np.abs(shift) > limit, noise, share * fit.misfit + share**2 * fit.variance)
    return y + np.clip(shift, -limit, limit), np.sqrt(variance)


def _features(U: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the features (n, p), and the kind of each: constant, linear, square, or radial basis function."""
    Z = U - U.mean(0)
    correlation = np.abs(y @ Z) / np.maximum(np.linalg.norm(Z, axis=0), 1e-12)
    chosen = np.argsort(-correlation, kind="stable")[:MAX_VARIABLES]
    Z = Z[:, chosen] / max(Z[:, chosen].std(), 1e-12)
    slopes = np.linalg.solve(Z.T @ Z + np.eye(len(chosen)), Z.T @ y)
    stretched = Z * np.abs(slopes)
    centres = stretched[np.linspace(0, len(Z) - 1, min(CENTRES, len(Z))).astype(int)]
    squared = cdist(stretched, centres, "sqeuclidean")
    radial = np.exp(-2 * squared / max(squared.mean(), 1e-12))
    parts = [np.ones((len(Z), 1)), Z, Z**2 - (Z**2).mean(0), radial - radial.mean(0)]
    return np.hstack(parts), np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
