"""Gaussian processes over design and task, one for each objective."""

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import Interval
from gpytorch.kernels import RBFKernel, ScaleKernel
from torch import Tensor

TRUSTED = 0.1  # the largest leave-one-out error of a surrogate that predicts well, in standard deviations
FITTED_ROWS = 280  # hyperparameters are fitted to this many rows at a time; predictions use all


class _Prior(gpytorch.models.ExactGP):
    def __init__(self, n_var: int, n_task: int, n_obj: int) -> None:
        batch = torch.Size([n_obj])
        noise = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=Interval(1e-5, 1.0), batch_shape=batch)
        super().__init__(None, None, noise)
        design = RBFKernel(active_dims=range(n_var), lengthscale_constraint=Interval(0.1, 2.5), batch_shape=batch)
        task = RBFKernel(
            ard_num_dims=n_task,
            active_dims=range(n_var, n_var + n_task),
            lengthscale_constraint=Interval(0.1, 30.0),
            batch_shape=batch,
        )
        self.mean = gpytorch.means.ConstantMean(batch_shape=batch)
        self.kernel = ScaleKernel(design * task, batch_shape=batch)
        self.design, self.task = design, task
        design.lengthscale, task.lengthscale, noise.noise = 1.0, 2.0, 0.01

    def forward(self, Z: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean(Z), self.kernel(Z))


class Surrogate:
    """Inputs are rows of design and task in the unit box. Each `fit` starts from the last one's result."""

    def __init__(self, n_var: int, n_task: int, n_obj: int) -> None:
        self.prior = _Prior(n_var, n_task, n_obj).double()
        self.optimiser = torch.optim.Adam(self.prior.parameters(), lr=0.1)

    def fit(self, Z: np.ndarray, F: np.ndarray, steps: int, rng: np.random.Generator) -> None:
        spread = F.std(0)
        self.centre = torch.from_numpy(F.mean(0))
        self.spread = torch.from_numpy(np.where(spread > 0, spread, 1.0))
        inputs, targets = torch.from_numpy(Z), ((torch.from_numpy(F) - self.centre) / self.spread).T
        evidence = gpytorch.mlls.ExactMarginalLogLikelihood(self.prior.likelihood, self.prior)
        with torch.enable_grad():
            for _ in range(steps):
                rows = rng.permutation(len(Z))[:FITTED_ROWS]
                self.optimiser.zero_grad()
                (-evidence(self.prior.forward(inputs[rows]), targets[:, rows]).sum()).backward()
                self.optimiser.step()
        self._condition(inputs, targets)

    @torch.no_grad()
    def _condition(self, inputs: Tensor, targets: Tensor) -> None:
        """Factorise once, since a round asks for thousands of predictions and their gradients."""
        prior = self.prior
        self._lengths = torch.cat(
            [k.lengthscale.expand(-1, -1, len(k.active_dims)) for k in (prior.design, prior.task)], 2
        )
        self._inputs = inputs / self._lengths
        self._scale = prior.kernel.outputscale[:, None]
        self._constant = prior.mean.constant.detach()[:, None].clone()
        covariance = self._covariance(inputs)
        covariance.diagonal(dim1=1, dim2=2).add_(prior.likelihood.noise)
        factor = torch.linalg.cholesky(covariance)
        self._whiten = torch.linalg.solve_triangular(factor, torch.eye(len(inputs)).to(factor), upper=False).mT
        self._weights = torch.cholesky_solve((targets - self._constant)[..., None], factor)
        # The leave-one-out error, in units of each objective's spread (Rasmussen and Williams, equation 5.12).
        self.error = (self._weights[..., 0] / (self._whiten**2).sum(2)).abs().median(1).values.max().item()

    def _covariance(self, Z: Tensor) -> Tensor:
        a, b = Z / self._lengths, self._inputs
        exponent = a @ b.mT - (a**2).sum(2, keepdim=True) / 2 - (b**2).sum(2)[:, None] / 2
        return self._scale[..., None] * exponent.exp()

    def blend(self, F: Tensor) -> Tensor:
        """Values (..., m), mixed as far as the model is in error. A small lead in one objective, which may be
        no lead at all, then does not excuse a large loss in another."""
        return F + min(self.error, 0.5) * self.spread * (F / self.spread).sum(-1, keepdim=True)

    def bound(self, Z: Tensor, beta: float) -> Tensor:
        """The mean plus `beta` standard deviations, (n, m), differentiable in `Z`."""
        covariance = self._covariance(Z)
        value = self._constant + (covariance @ self._weights)[..., 0]
        if beta:
            value = value + beta * (self._scale - ((covariance @ self._whiten) ** 2).sum(2)).clamp(min=1e-12).sqrt()
        return value.T * self.spread + self.centre


class Surrogates:
    """One surrogate that all tasks share, or one for each."""

    def __init__(self, tasks: np.ndarray, n_var: int, n_obj: int, shared: bool) -> None:
        self.tasks = torch.from_numpy(tasks)
        self.models = [Surrogate(n_var, tasks.shape[1], n_obj) for _ in range(1 if shared else len(tasks))]
        self._fitted = False

    def fit(self, Z: np.ndarray, F: np.ndarray, owner: np.ndarray, steps: int, rng: np.random.Generator) -> None:
        for k, model in enumerate(self.models):
            rows = (owner == k) | (len(self.models) == 1) | (k not in owner)
            model.fit(Z[rows], F[rows], steps if self._fitted else 40, rng)
        self._fitted = True

    @property
    def trusted(self) -> bool:
        return float(np.median([model.error for model in self.models])) < TRUSTED

    def blend(self, values: list[np.ndarray]) -> list[np.ndarray]:
        """Each task's values, blended as its predictions are."""
        return [self.model(k).blend(torch.from_numpy(F)).numpy() for k, F in enumerate(values)]

    def model(self, k: int) -> Surrogate:
        return self.models[k % len(self.models)]

    def at(self, k: int, U: Tensor, beta: float) -> Tensor:
        """The blended bound for designs (n, d) of task number `k`."""
        model = self.model(k)
        return model.blend(model.bound(torch.cat([U, self.tasks[k].expand(len(U), -1)], 1), beta))

    def bound(self, U: Tensor, beta: float) -> Tensor:
        """The bound for designs (tasks, n, d) of every task."""
        if len(self.models) > 1:
            return torch.stack([self.at(k, designs, beta) for k, designs in enumerate(U)])
        Z = torch.cat([U, self.tasks[:, None].expand(-1, U.shape[1], -1)], 2)
        model = self.models[0]
        return model.blend(model.bound(Z.flatten(0, 1), beta)).unflatten(0, U.shape[:2])
