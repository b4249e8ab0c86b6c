"""The GPyTorch model and the kernels of the papers' methods: PMT-MOBO, Bayesian SPREAD and CDM-PSL.

GPyTorch is slow to import, so import this module only when one of those methods runs. Equation numbers refer to
Rasmussen and Williams (2006).
"""

import math
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from spread_zoo.models.optimisation import minimise

with warnings.catch_warnings():  # GPyTorch's dependency linear_operator uses a deprecated part of torch
    warnings.filterwarnings("ignore", "`torch.jit.script` is deprecated")
    import gpytorch  # type: ignore[import-untyped]
    from gpytorch.constraints import Interval  # type: ignore[import-untyped]
    from gpytorch.kernels import Kernel, RBFKernel, ScaleKernel  # type: ignore[import-untyped]

BATCH_ROWS = 280  # each Adam step uses at most this many random rows, at a cubic cost; predictions use all
# Each of these is (lower bound, upper bound, initial value), for inputs in the unit box and standardised values.
Bounds = tuple[float, float, float]
DESIGN_LENGTH = (0.1, 2.5, 1.0)  # PMT-MOBO, appendix C.2
TASK_LENGTH = (0.1, 30.0, 2.0)  # at the upper bound, the input makes no difference
RIPPLE_VARIANCE = (1e-6, 10.0, 0.3)  # a fit that starts much lower mistakes ripples for noise
MATERN_LENGTH = (0.02, 1000.0, 0.7)  # a fit that starts much higher mistakes a rough variable for noise
MATERN_VARIANCE, TREND_VARIANCE = (0.01, 1000.0, 1.0), (1e-4, 100.0, 0.3)
WAVES = range(3, 17)  # cycles per PERIOD: the RBF kernel models fewer, and more would need more evaluations
PERIOD = 1.1  # longer than the unit box, so that the two ends of a range may differ


def _interval(bounds: Bounds) -> Interval:
    return Interval(*bounds[:2], initial_value=bounds[2])


def matern_kernel(d: int) -> Kernel:
    """Return a Matérn 5/2 kernel for one output, with one length scale per input, plus a linear trend.

    The papers have no trend. Without it, one rough variable hides the steady effects of all the others, as in ZDT3.
    """
    matern = gpytorch.kernels.MaternKernel(2.5, ard_num_dims=d, lengthscale_constraint=_interval(MATERN_LENGTH))
    trend = gpytorch.kernels.PolynomialKernel(power=1)  # adding a LinearKernel would factorise the noise-free matrix
    return _scaled(matern, MATERN_VARIANCE, 1) + _scaled(trend, TREND_VARIANCE, 1)


def task_kernel(n_var: int, n_task: int, m: int) -> Kernel:
    """Return PMT-MOBO's kernel for m outputs: an isotropic RBF kernel on designs times an ARD RBF kernel on tasks.

    Each input row holds a design and then its task.
    """
    design = _rbf(range(n_var), 1, DESIGN_LENGTH, m)
    task = _rbf(range(n_var, n_var + n_task), n_task, TASK_LENGTH, m)
    return ScaleKernel(RBFProduct(design, task), batch_shape=(m,))


def ripple_kernel(n_var: int, n_task: int, m: int) -> Kernel:
    """Return a kernel for ripples too fine for `task_kernel`. An RBF factor lets their heights and phases drift."""
    envelope = _rbf(range(n_var + n_task), n_var + n_task, TASK_LENGTH, m)
    waves = AdditiveSpectralKernel(active_dims=range(n_var))
    return _scaled(envelope * waves, RIPPLE_VARIANCE, m)


def _scaled(kernel: Kernel, bounds: Bounds, m: int) -> Kernel:
    return ScaleKernel(kernel, outputscale_constraint=_interval(bounds), batch_shape=(m,))


def _rbf(columns: range, n_lengths: int, bounds: Bounds, m: int) -> Kernel:
    ard = n_lengths if n_lengths > 1 else None
    return RBFKernel(ard_num_dims=ard, batch_shape=(m,), active_dims=columns, lengthscale_constraint=_interval(bounds))


class RBFProduct(gpytorch.kernels.ProductKernel):
    """A product of RBF kernels, computed as a single exponential, which takes half the time."""

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        a, b = (torch.cat([x[..., k.active_dims] / k.lengthscale for k in self.kernels], -1) for x in (x1, x2))
        return (self.covar_dist(a, b, diag=diag, square_dist=True) / -2).exp_()


class AdditiveSpectralKernel(Kernel):
    """An additive kernel (Duvenaud, Nickisch and Rasmussen, 2011) in which each variable adds a sum of waves.

    What one evaluation shows about a variable's value therefore holds for every design with that value. All variables
    share one fitted spectrum.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.log_spectrum = nn.Parameter(torch.zeros(len(WAVES)))

    def _fourier_features(self, x: Tensor) -> Tensor:
        angles = x[..., None] * (2 * math.pi / PERIOD * x.new_tensor(WAVES))
        heights = (self.log_spectrum.softmax(0) / x.shape[-1]).sqrt()
        return torch.cat([heights * angles.cos(), heights * angles.sin()], -2).flatten(-2)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        a, b = self._fourier_features(x1), self._fourier_features(x2)
        return (a * b).sum(-1) if diag else a @ b.mT


class MultiOutputGP(gpytorch.models.ExactGP):
    """Independent GPs of m standardised outputs on the same inputs. The kernel's batch shape is (m,).

    GPyTorch gives the prior and the marginal likelihood. Predictions use one cached Cholesky factor (algorithm 2.1),
    because a round asks for thousands. GPyTorch's own would be slower, and exact only under process-wide settings.

    Attributes:
        centre, spread: (m,) The mean and the standard deviation of each output's values.
    """

    def __init__(self, kernel: Kernel, noise: Bounds, learning_rate: float) -> None:
        shape = torch.Size(kernel.batch_shape)
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=_interval(noise), batch_shape=shape)
        super().__init__(None, None, likelihood)
        self.mean_module = gpytorch.means.ConstantMean(batch_shape=shape)
        self.covar_module = kernel
        self._adam = torch.optim.Adam(self.double().parameters(), lr=learning_rate, fused=True)

    def forward(self, X: Tensor, known_noise: Tensor | None = None) -> gpytorch.distributions.MultivariateNormal:
        """Return the prior at X, optionally with further noise variances (m, n)."""
        covariance = self.covar_module(X)
        if known_noise is not None:
            covariance = covariance.add_diagonal(known_noise)
        return gpytorch.distributions.MultivariateNormal(self.mean_module(X), covariance)

    def fit(
        self, X: np.ndarray, Y: np.ndarray, steps: int, rng: np.random.Generator, errors: np.ndarray | None = None
    ) -> None:
        """Replace the data by X (n, d) and Y (n, m), and continue the last fit by some steps of Adam.

        Args:
            errors: (n, m) The known standard errors of Y.
        """
        size = np.where(Y.any(0), np.abs(Y).max(0), 1.0)  # so that huge values can be squared
        centre, spread = (Y / size).mean(0) * size, (Y / size).std(0) * size
        spread = np.where(spread > 0, spread, size)
        self.centre, self.spread = torch.from_numpy(centre), torch.from_numpy(spread)
        inputs, targets = torch.from_numpy(X), torch.from_numpy((Y - centre) / spread).T
        known_noise = torch.from_numpy(np.zeros(Y.shape) if errors is None else (errors / spread) ** 2).T
        self.set_train_data(inputs, targets, strict=False)
        log_likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(self.likelihood, self)

        def loss() -> Tensor:
            rows = rng.permutation(len(X))[:BATCH_ROWS]
            return -log_likelihood(self.forward(inputs[rows], known_noise[:, rows]), targets[:, rows]).sum()

        self.requires_grad_(True)
        minimise(loss, self._adam, steps)
        self.requires_grad_(False)
        marginal = self.likelihood(self.forward(inputs, known_noise))
        self._factor = torch.linalg.cholesky(marginal.covariance_matrix)
        self._residuals = targets - marginal.mean
        self._weights = torch.cholesky_solve(self._residuals[..., None], self._factor)[..., 0]

    def log_marginal_likelihood(self) -> float:
        """Return the log marginal likelihood (2.30) of all rows and outputs, up to a constant."""
        data_fit = (self._residuals * self._weights).sum()
        return (-data_fit / 2 - self._factor.diagonal(dim1=-2, dim2=-1).log().sum()).item()

    def leave_one_out_errors(self) -> Tensor:
        """Return the error (m, n) of predicting each standardised value from the others (5.12)."""
        return self._weights / torch.cholesky_inverse(self._factor).diagonal(dim1=-2, dim2=-1)

    def _whiten(self, covariance: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._factor, covariance.mT, upper=False)

    def posterior(self, X: Tensor, with_std: bool = True) -> tuple[Tensor, Tensor]:
        """Return the standardised means (2.25) and standard deviations (2.26), each (n, m) and differentiable in X.

        Without `with_std`, the standard deviations are 0, which is quicker.
        """
        covariance = self.covar_module.forward(X, *self.train_inputs).to_dense()  # skips the costly lazy evaluation
        mean = self.mean_module(X) + (covariance @ self._weights[..., None])[..., 0]
        if not with_std:
            return mean.T, torch.zeros_like(mean.T)
        variance = self.covar_module(X, diag=True) - (self._whiten(covariance) ** 2).sum(-2)
        return mean.T, variance.clamp(min=1e-12).sqrt().T

    def bound(self, X: Tensor, beta: float = 0.0) -> Tensor:
        """Return the mean plus `beta` standard deviations (n, m), in the units of Y."""
        mean, std = self.posterior(X, with_std=beta != 0)
        return self.centre + self.spread * (mean + beta * std)

    def fantasize(self, X: Tensor) -> None:
        """Condition on the predicted values at X. The means stay the same, and the standard deviations shrink."""
        (inputs,), means = self.train_inputs, self.posterior(X, with_std=False)[0].T
        left = self._whiten(self.covar_module(X, inputs).to_dense()).mT
        corner = torch.linalg.cholesky(self.likelihood(self.forward(X)).covariance_matrix - left @ left.mT)
        self._factor = torch.cat([nn.functional.pad(self._factor, (0, len(X))), torch.cat([left, corner], 2)], 1)
        self._weights = nn.functional.pad(self._weights, (0, len(X)))
        self.set_train_data(torch.cat([inputs, X]), torch.cat([self.train_targets, means], 1), strict=False)
