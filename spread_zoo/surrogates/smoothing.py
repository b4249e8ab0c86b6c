"""Smoothing noisy values: Bayesian linear regression with automatic relevance determination (MacKay, 1992)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist


@dataclass(frozen=True)
class Tuning:
    variables: int = 64  # with more, only those that correlate most with the values are features
    centres: int = 24  # of the radial features
    rounds: int = 6  # of re-estimating the priors and the misfit
    pooling: float = 0.5  # how far a feature's prior is drawn to that of its kind: dense effects against sparse ones
    least_misfit: float = 0.02  # in variances of the noise, so that enough repeats always outweigh the regression
    furthest: float = 2.5  # standard errors that a value may be moved (limited translation; Efron and Morris, 1972)


TUNING = Tuning()


class Fit(NamedTuple):
    values: np.ndarray  # (n,) of the regression
    variance: np.ndarray  # (n,) of those values
    misfit: float  # the variance about the regression that the known noise does not explain


def regress(U: np.ndarray, y: np.ndarray, noise: np.ndarray, rounds: int = TUNING.rounds) -> Fit:
    """Fit values y (n,) that are not all equal, and whose noise has the variances `noise` (n,), at designs (n, d)."""
    centre, scale = y.mean(), y.std()
    y, noise = (y - centre) / scale, noise / scale**2
    features, kind = _features(U, y)
    prior = 1 / np.bincount(kind)[kind]
    least = TUNING.least_misfit * noise.max() + 1e-8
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
        prior = np.clip((1 - TUNING.pooling) * alone + TUNING.pooling * typical, 1e-12, 100)
    variance = ((scaled @ covariance) * scaled).sum(1)
    return Fit(centre + scale * fitted, scale**2 * np.maximum(variance, 0), float(scale**2 * misfit))


def shrink(U: np.ndarray, y: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Posterior means and standard deviations. Where the regression fits badly, the values stay as they are."""
    if not (noise.max() > 0 and y.std() > 0):
        return y, np.sqrt(noise)
    fit = regress(U, y, noise)
    share = noise / (noise + fit.misfit)
    limit = TUNING.furthest * np.sqrt(noise)
    shift = share * (fit.values - y)
    variance = np.where(np.abs(shift) > limit, noise, share * fit.misfit + share**2 * fit.variance)
    return y + np.clip(shift, -limit, limit), np.sqrt(variance)


def _features(U: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns (n, p), and the kind of each: constant, linear, square, or radial in the variables that matter."""
    Z = U - U.mean(0)
    correlation = np.abs(y @ Z) / np.maximum(np.linalg.norm(Z, axis=0), 1e-12)
    chosen = np.argsort(-correlation, kind="stable")[: TUNING.variables]
    Z = Z[:, chosen] / max(Z[:, chosen].std(), 1e-12)
    slopes = np.linalg.solve(Z.T @ Z + np.eye(len(chosen)), Z.T @ y)
    stretched = Z * np.abs(slopes)
    centres = stretched[np.linspace(0, len(Z) - 1, min(TUNING.centres, len(Z))).astype(int)]
    squared = cdist(stretched, centres, "sqeuclidean")
    radial = np.exp(-2 * squared / max(squared.mean(), 1e-12))
    parts = [np.ones((len(Z), 1)), Z, Z**2 - (Z**2).mean(0), radial - radial.mean(0)]
    return np.hstack(parts), np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
