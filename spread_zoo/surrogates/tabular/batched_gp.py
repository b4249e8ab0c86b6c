"""Gaussian processes with given hyperparameters, as a module: they can be saved, and have gradients.

The kernel is that of `surrogates/local.py`, which finds the hyperparameters. Equations are Rasmussen and Williams's.
"""

import torch
from torch import Tensor, nn

JITTERS = (1e-9, 1e-7, 1e-5, 1e-3)  # shares of the kernel's diagonal, of which the least that factorises is added


class BatchedGP(nn.Module):
    """One for each of m outputs, on the same rows."""

    inputs: Tensor
    targets: Tensor
    origin: Tensor
    inverse_lengths: Tensor
    amplitudes: Tensor
    nugget: Tensor
    whitener: Tensor | None

    def __init__(self, rows: int, n_feature: int, m: int) -> None:
        super().__init__()
        shapes = {
            "inputs": (rows, n_feature),
            "targets": (rows, m),
            "origin": (n_feature,),
            "inverse_lengths": (m, 1, n_feature),
            "amplitudes": (3, m, 1, 1),  # of the linear, separable and quadratic terms
            "nugget": (m, 1),
        }
        for name, shape in shapes.items():
            self.register_buffer(name, torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("whitener", None, persistent=False)  # the inverse Cholesky factors, made on first use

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
        """Means (2.25) and standard deviations (2.26, with the noise), each (n, m)."""
        if self.whitener is None:
            with torch.inference_mode(False):
                self.whitener = self._factorised(self._stretched(self.inputs))
        A = self._stretched(features)
        whitened = self._kernel(A, self._stretched(self.inputs)) @ self.whitener.mT
        targets = self.whitener @ self.targets.T[..., None]
        unexplained = (self._diagonal(A) - (whitened**2).sum(2)).clamp(min=0) + self.nugget
        variance = (targets**2).mean(1) * unexplained  # the factor is the kernel's most likely amplitude
        return (whitened @ targets)[..., 0].T, variance.clamp(min=1e-24).sqrt().T
