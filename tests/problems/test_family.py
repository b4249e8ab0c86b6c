"""Families that users define."""

import numpy as np
import pytest
import torch

import spread_zoo as sz


@pytest.mark.parametrize(
    "fn, backend",
    [
        (lambda x, t: torch.cat([x + t, x - t], 1), "torch"),
        (lambda x, t: np.hstack([x + t, x - t]), "numpy"),
        (lambda x, t: np.array([[a[0] + b[0], a[0] - b[0]] for a, b in zip(x, t, strict=True)]), "numpy"),
    ],
)
def test_a_users_function_may_be_torch_or_numpy(fn, backend):
    family = sz.Family(fn, [(0, 9)], [(0, 9)], 2)
    assert family.backend == backend
    assert family.at([2]).evaluate([[5]]).tolist() == [[7, 3]]
