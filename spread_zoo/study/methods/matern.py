"""The GP of SPREAD and CDM-PSL: a GPyTorch model of the standardised values, with an ARD Matérn 5/2 kernel."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from spread_zoo.surrogates.exact_gp import MultiOutputGP, matern_kernel

NOISE = (1e-6, 1.0, 1e-3)  # the noise variance's bounds and initial value, as shares of the values' variance
LEARNING_RATE = 0.2
COLD_STEPS, WARM_STEPS = 60, 15  # Adam steps from the initial hyperparameters, and from the previous round's


class MaternRegression:
    """A replacement for `Regression` in planning, with the same arguments. It warps nothing, and ignores `ratios`."""

    def __init__(
        self, X: np.ndarray, y: np.ndarray, ratios: np.ndarray, errors: np.ndarray | None, start: np.ndarray | None
    ) -> None:
        self.gp = MultiOutputGP(matern_kernel(X.shape[1]), NOISE, LEARNING_RATE)
        parameters, steps = list(self.gp.parameters()), COLD_STEPS
        if start is not None and start.shape == parameters_to_vector(parameters).shape and np.isfinite(start).all():
            vector_to_parameters(torch.tensor(start, dtype=torch.float64), parameters)
            steps = WARM_STEPS
        errors = None if errors is None else errors[:, None]
        try:
            self.gp.fit(_centred(X).numpy(), y[:, None], steps, np.random.default_rng(len(X)), errors)
        except RuntimeError as error:  # how torch and GPyTorch report a matrix that cannot be factorised
            raise np.linalg.LinAlgError(error) from error
        self.hyperparameters = parameters_to_vector(parameters).numpy()
        self._spread = self.gp.spread.item() if np.ptp(y) else 0.0  # a constant offers nothing to explore for

    def latent(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the standardised value's mean and standard deviation, without the noise."""
        mean, std = self.gp.posterior(_centred(X))
        return mean.numpy()[:, 0], std.numpy()[:, 0]

    def value(self, latent: np.ndarray) -> np.ndarray:
        return self.gp.centre.item() + self._spread * latent

    def median(self, X: np.ndarray) -> np.ndarray:
        return self.gp.bound(_centred(X)).numpy()[:, 0]

    def linearised(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the median (n,) and its gradient (n, d)."""
        with torch.inference_mode(False), torch.enable_grad():
            inputs = _centred(X).requires_grad_()
            median = self.gp.bound(inputs)[:, 0]
            return median.detach().numpy(), torch.autograd.grad(median.sum(), inputs)[0].numpy()

    def fantasize(self, X: np.ndarray) -> None:
        self.gp.fantasize(_centred(X))


def _centred(X: np.ndarray) -> Tensor:
    """Centre inputs of the unit box, so that the linear trend turns about the middle of the ranges."""
    return torch.from_numpy(X - 0.5)
