"""What the results say about the outcomes of any design, in the user's units."""

from contextlib import suppress

import numpy as np
import safetensors.torch
from safetensors import SafetensorError
from scipy.special import ndtr

from spread_zoo.bayesian.log import Log
from spread_zoo.bayesian.posterior import Memory, Posterior


def recalled(stored: bytes | None) -> Memory:
    """Damaged memory costs only a cold start."""
    with suppress(SafetensorError):
        return safetensors.torch.load(stored or b"")
    return {}


class OutcomeModels:
    """A model of each of `Definition.measured`, and of failure. It updates `memory`."""

    def __init__(self, log: Log, memory: Memory, rng: np.random.Generator) -> None:
        self._posterior = Posterior(log, memory, rng)
        signs = dict(zip(log.definition.objectives.names, log.definition.objectives.signs, strict=True))
        self._signs = np.array([signs.get(name, 1.0) for name in log.definition.measured])

    def predict(self, X: np.ndarray, noise: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Means and standard deviations, each (n, k). With `noise`, the latter are those of a new measurement."""
        Z, models = self._posterior.features(X), self._posterior.models
        mean, upper = (np.column_stack([model.bound(Z, beta) for model in models]) for beta in (0, 1))
        noises = np.array([model.spread.item() * model.prior.likelihood.noise.item() ** 0.5 for model in models])
        return mean * self._signs, np.hypot(upper - mean, noise * noises)

    def draws(self, X: np.ndarray, count: int) -> np.ndarray:
        """Joint posterior samples, (count, n, k)."""
        posterior = self._posterior
        Z = posterior.features(X)
        return np.stack([model.draws(Z, count, posterior.rng) for model in posterior.models], 2) * self._signs

    def failure_chance(self, X: np.ndarray) -> np.ndarray:
        model = self._posterior.failure
        if model is None:
            return np.zeros(len(X))
        mean, upper = (model.bound(self._posterior.features(X), beta).numpy() for beta in (0, 1))
        return ndtr(mean / (upper - mean))
