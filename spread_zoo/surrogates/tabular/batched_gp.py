"""Gaussian processes with given hyperparameters, as a torch module that can be saved and differentiated.

The kernel is that of `surrogates/gp.py`, which fits the hyperparameters. Equations are from Rasmussen and Williams.
"""

import torch
from torch import Tensor, nn

from spread_zoo.surrogates.tabular.ensemble import register_zeros

JITTERS = (1e-9, 1e-7, 1e-5, 1e-3)  # shares of the kernel's diagonal; the smallest that allows a factorisation is added


class BatchedGP(nn.Module):
    """One Gaussian process for each of m outputs, all on the same inputs."""

    inputs: Tensor
    targets: Tensor
    origin: Tensor
    inverse_lengths: Tensor
    amplitudes: Tensor  # of the linear, separable and quadratic terms
    nugget: Tensor
    whitener: Tensor | None  # the inverse Cholesky factors, computed on first use

    def __init__(self, rows: int, n_feature: int, m: int) -> None:
        super().__init__()
        register_zeros(self, inputs=(rows, n_feature), targets=(rows, m), origin=(n_feature,))
        register_zeros(self, inverse_lengths=(m, 1, n_feature), amplitudes=(3, m, 1, 1), nugget=(m, 1))
        self.register_buffer("whitener", None, persistent=False)

    def _stretched(self, features: Tensor) -> Tensor:
        return (features.double() - self.origin) * self.inverse_lengths

    def _kernel(self, A: Tensor, B: Tensor) -> Tensor:
        linear, separable, quadratic = self.amplitudes
        inner = A @ B.mT
        cauchy = 1 / (1 + (A**2).sum(2, keepdim=True) + (B**2).sum(2)[:, None] - 2 * inner)
        return 1 + cauchy + inner * (linear + quadratic * inner) + (separable * A**2) @ (B**2).mT

    def _diagonal(self, A: Tensor) -> Tensor:
        linear, separable, quadratic = self.amplitudes[..., 0]
        inner = (A**2).sum(2)
        return 2 + inner * (linear + quadratic * inner) + separable * (A**4).sum(2)

    def _factorised(self, B: Tensor) -> Tensor:
        kernel = self._kernel(B, B)
        for jitter in JITTERS:
            factor, failed = torch.linalg.cholesky_ex(kernel + (self.nugget + jitter * self._diagonal(B)).diag_embed())
            if not failed.any():
                break
        return torch.linalg.solve_triangular(factor, torch.eye(B.shape[1]).to(factor), upper=False)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Return the means (2.25) and the standard deviations (2.26, including noise), each (n, m)."""
        if self.whitener is None:
            with torch.inference_mode(False):
                self.whitener = self._factorised(self._stretched(self.inputs))
        A = self._stretched(features)
        whitened = self._kernel(A, self._stretched(self.inputs)) @ self.whitener.mT
        targets = self.whitener @ self.targets.T[..., None]
        unexplained = (self._diagonal(A) - (whitened**2).sum(2)).clamp(min=0) + self.nugget
        variance = (targets**2).mean(1) * unexplained  # the factor is the kernel's maximum-likelihood amplitude
        return (whitened @ targets)[..., 0].T, variance.clamp(min=1e-24).sqrt().T
