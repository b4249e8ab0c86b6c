"""A model of a simulator's outputs across its variants: shared features, and a learnt code for each run."""

import numpy as np
import torch
from torch import Tensor, nn

from spread_zoo.models.layers import Network

MOST_CODES = 6  # directions in which variants may differ
PRECISE = 0.01  # of an output's deviation: larger errors count by their size, so that outliers do not rule the fit
SHRINKAGE = 1e-3  # on what sets variants apart, which must stay smooth where only one of them has designs


class VariantNetwork(Network):
    """Outputs are linear in the features, with weights that are linear in the code.

    It also holds `rows` designs of the runs' fronts in the unit box, and how inputs and outputs are scaled.
    """

    kind = "variants"
    designs: Tensor
    input_scales: Tensor
    warps: Tensor

    def __init__(self, n_var: int, n_input: int, n_output: int, n_run: int, rows: int, width: int, depth: int) -> None:
        super().__init__(
            n_var=n_var, n_input=n_input, n_output=n_output, n_run=n_run, rows=rows, width=width, depth=depth
        )
        size = min(max(n_run - 1, 1), MOST_CODES)
        self.layers = nn.ModuleList(nn.Linear(width if j else n_input, width) for j in range(depth))
        self.shared = nn.Parameter(torch.zeros(n_output, width + n_input + 1))
        self.apart = nn.Parameter(torch.zeros(size, n_output, width + n_input + 1))
        draws = torch.randn(n_run, size)
        self.codes = nn.Parameter(n_run**0.5 * torch.linalg.qr(draws - draws.mean(0)).Q)
        self.register_buffer("designs", torch.zeros(rows, n_var))
        self.register_buffer("input_scales", torch.ones(2, n_input))
        self.register_buffer("warps", torch.ones(4, n_output))

    def forward(self, inputs: Tensor, runs: Tensor) -> Tensor:
        """Warped outputs (n, n_output), from scaled inputs and the number of each row's run."""
        hidden = inputs
        for layer in self.layers:
            hidden = nn.functional.silu(layer(hidden))
        features = torch.cat([hidden, inputs, torch.ones_like(inputs[:, :1])], 1)
        apart = (features @ self.apart.flatten(0, 1).T).unflatten(1, self.apart.shape[:2])
        codes = (self.codes - self.codes.mean(0))[runs]
        return features @ self.shared.T + (codes[..., None] * apart).sum(1)

    def loss(self, inputs: Tensor, runs: Tensor, targets: Tensor) -> Tensor:
        """`targets` holds NaN where a value is unknown."""
        with torch.autocast(self.device.type, enabled=False):  # half precision is coarser than the fit
            predicted = self(inputs.float(), runs)
            known = torch.where(targets.isnan(), predicted.detach(), targets.float())
            misfit = nn.functional.smooth_l1_loss(predicted, known, beta=PRECISE)
            size = self.apart[..., :-1].square().sum() / len(self.shared) * self.codes.square().mean()
            return misfit + SHRINKAGE * size

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: weight.detach().cpu().double().numpy() for name, weight in self.state_dict().items()}
