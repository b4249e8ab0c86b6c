"""A network that predicts a simulator's outputs across its variants, from shared features and a code for each run."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from spread_zoo.errors import SpreadZooError
from spread_zoo.kinds.variants.inputs import Inputs
from spread_zoo.models.layers import Network
from spread_zoo.spaces.space import Space

MAX_CODE_SIZE = 6  # the number of directions in which variants may differ
HUBER_DELTA = 0.01  # in standard deviations; the loss is linear in larger errors, so that outliers do not dominate
SHRINKAGE = 1e-3  # penalises differences between variants, which must stay smooth where only one of them has data


class VariantNetwork(Network):
    """An MLP whose output layer is `shared` plus the run's learnt code times `apart`.

    Its buffers hold `rows` designs of the runs' fronts in the unit box, and the scaling of the inputs and outputs.
    """

    kind = "variants"
    designs: Tensor
    input_scales: Tensor
    warps: Tensor

    def __init__(self, n_var: int, n_input: int, n_output: int, n_run: int, rows: int, width: int, depth: int) -> None:
        super().__init__(
            n_var=n_var, n_input=n_input, n_output=n_output, n_run=n_run, rows=rows, width=width, depth=depth
        )
        size = min(max(n_run - 1, 1), MAX_CODE_SIZE)
        self.layers = nn.ModuleList(nn.Linear(width if j else n_input, width) for j in range(depth))
        self.shared = nn.Parameter(torch.zeros(n_output, width + n_input + 1))
        self.apart = nn.Parameter(torch.zeros(size, n_output, width + n_input + 1))
        draws = torch.randn(n_run, size)
        self.codes = nn.Parameter(n_run**0.5 * torch.linalg.qr(draws - draws.mean(0)).Q)
        self.register_buffer("designs", torch.zeros(rows, n_var))
        self.register_buffer("input_scales", torch.ones(2, n_input))
        self.register_buffer("warps", torch.ones(4, n_output))

    def forward(self, inputs: Tensor, runs: Tensor) -> Tensor:
        """Return the warped outputs (n, n_output), given scaled inputs and the index of each row's run."""
        hidden = inputs
        for layer in self.layers:
            hidden = nn.functional.silu(layer(hidden))
        features = torch.cat([hidden, inputs, torch.ones_like(inputs[:, :1])], 1)
        apart = (features @ self.apart.flatten(0, 1).T).unflatten(1, self.apart.shape[:2])
        codes = (self.codes - self.codes.mean(0))[runs]
        return features @ self.shared.T + (codes[..., None] * apart).sum(1)

    def loss(self, inputs: Tensor, runs: Tensor, targets: Tensor) -> Tensor:
        """Return the training loss. `targets` holds NaN where a value is missing."""
        with torch.autocast(self.device.type, enabled=False):  # the fit is finer than half precision
            predicted = self(inputs.float(), runs)
            known = torch.where(targets.isnan(), predicted.detach(), targets.float())
            misfit = nn.functional.smooth_l1_loss(predicted, known, beta=HUBER_DELTA)
            size = self.apart[..., :-1].square().sum() / len(self.shared) * self.codes.square().mean()
            return misfit + SHRINKAGE * size

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: weight.detach().cpu().double().numpy() for name, weight in self.state_dict().items()}

    def check_problem(self, space: Space, n_obj: int, constraints: Sequence[str]) -> None:
        """Check the numbers of inputs and outputs. One further output is allowed, which predicts failure."""
        if self.architecture["n_output"] - n_obj - sum(map(bool, constraints)) not in (0, 1):
            raise SpreadZooError("its constraints do not match its architecture")
        if self.architecture["n_input"] != Inputs(space, space).size:
            raise SpreadZooError("its variables and objectives do not match its architecture")
