"""CMA-ES, for generations of any size. The equations are numbered as in Hansen's tutorial (2016)."""

import math

import numpy as np
from numpy.random import Generator

LEAST_EIGENVALUE = 1e-14  # as a share of the largest


class CMA:
    """A Gaussian that moves towards its best samples, and learns its step length and covariance from them."""

    def __init__(self, mean: np.ndarray, sigma: float) -> None:
        d = len(mean)
        self.mean = mean
        self.sigma = sigma
        self.C = np.eye(d)
        self.generation = 0
        self._axes = np.eye(d)
        self._lengths = np.ones(d)
        self._path_sigma = np.zeros(d)
        self._path_c = np.zeros(d)

    @property
    def reach(self) -> float:
        """The standard deviation along the longest axis."""
        return float(self.sigma * self._lengths[-1])

    def ask(self, n: int, rng: Generator) -> np.ndarray:
        return self.mean + self.sigma * (rng.standard_normal((n, len(self.mean))) * self._lengths) @ self._axes.T

    def tell(self, ranked: np.ndarray) -> None:
        """Update from four or more samples, the best first. They may have been moved since `ask`."""
        n, d = ranked.shape
        mu = n // 2
        weights = math.log((n + 1) / 2) - np.log(np.arange(1, mu + 1))  # 49
        weights /= weights.sum()
        mu_eff = 1 / float(weights @ weights)
        c_sigma = (mu_eff + 2) / (d + mu_eff + 5)  # 55
        d_sigma = 1 + 2 * max(0, math.sqrt((mu_eff - 1) / (d + 1)) - 1) + c_sigma
        c_c = (4 + mu_eff / d) / (d + 4 + 2 * mu_eff / d)  # 56
        c_1 = 2 / ((d + 1.3) ** 2 + mu_eff)  # 57
        c_mu = min(1 - c_1, 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((d + 2) ** 2 + mu_eff))  # 58

        Y = (ranked[:mu] - self.mean) / self.sigma
        Z = Y @ self._axes / self._lengths
        # A sample that was moved, as to a bound, counts as no further out than a likely one (Hansen 2011).
        longest = math.sqrt(d) + 2 * d / (d + 2)
        shrink = longest / np.maximum(np.sqrt((Z**2).sum(1)), longest)
        Y *= shrink[:, None]
        step, whitened = weights @ Y, self._axes @ (weights * shrink @ Z)

        self.mean = self.mean + self.sigma * step  # 42
        self._path_sigma = _cumulated(self._path_sigma, math.sqrt(mu_eff) * whitened, c_sigma)  # 43
        self._path_c = _cumulated(self._path_c, math.sqrt(mu_eff) * step, c_c)  # 45
        expected = math.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d**2))
        excess = math.sqrt(self._path_sigma @ self._path_sigma) / expected - 1
        self.sigma *= math.exp(min(c_sigma / d_sigma * excess, 1))  # 44
        rank_one = self._path_c[:, None] * self._path_c
        self.C = (1 - c_1 - c_mu) * self.C + c_1 * rank_one + c_mu * (Y.T * weights) @ Y  # 47
        eigenvalues, self._axes = np.linalg.eigh(self.C)
        self._lengths = np.sqrt(np.maximum(eigenvalues, LEAST_EIGENVALUE * eigenvalues[-1] + 1e-100))
        self.generation += 1


def _cumulated(path: np.ndarray, step: np.ndarray, rate: float) -> np.ndarray:
    return (1 - rate) * path + math.sqrt(rate * (2 - rate)) * step
