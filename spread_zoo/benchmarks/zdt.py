"""The ZDT problems (Zitzler, Deb and Thiele 2000). Each maps (n, d) to (n, 2)."""

from math import pi

import torch
from torch import Tensor

from spread_zoo.errors import whole
from spread_zoo.problems.problem import Problem
from spread_zoo.spaces.space import MAX_VARIABLES


def _distance(x: Tensor) -> Tensor:
    return 1 + 9 * x[:, 1:].mean(1)


def _convex(f1: Tensor, g: Tensor) -> Tensor:
    # Two roots, not the root of the product: at f1 = 0 only the slope along f1 is then infinite.
    return g - f1.sqrt() * g.sqrt()


def zdt1(x: Tensor) -> Tensor:
    return torch.stack([x[:, 0], _convex(x[:, 0], _distance(x))], 1)


def zdt2(x: Tensor) -> Tensor:
    f1, g = x[:, 0], _distance(x)
    return torch.stack([f1, g - f1**2 / g], 1)


def zdt3(x: Tensor) -> Tensor:
    f1 = x[:, 0]
    return torch.stack([f1, _convex(f1, _distance(x)) - f1 * torch.sin(10 * pi * f1)], 1)


def zdt4(x: Tensor) -> Tensor:
    rest = x[:, 1:]
    g = 1 + (rest**2 + 10 - 10 * torch.cos(4 * pi * rest)).sum(1)
    return torch.stack([x[:, 0], _convex(x[:, 0], g)], 1)


def zdt6(x: Tensor) -> Tensor:
    f1 = 1 - torch.exp(-4 * x[:, 0]) * torch.sin(6 * pi * x[:, 0]) ** 6
    g = 1 + 9 * x[:, 1:].mean(1) ** 0.25
    return torch.stack([f1, g - f1**2 / g], 1)


# The function, its default number of variables, and the reference point in SPREAD's Table 5, 7 or 8.
_DEFAULTS = {
    "zdt1": (zdt1, 30, [0.9994, 6.0576]),
    "zdt2": (zdt2, 30, [0.9994, 6.896]),
    "zdt3": (zdt3, 30, [0.9994, 6.0571]),
    "zdt4": (zdt4, 10, [1.1, 300.42]),
    "zdt6": (zdt6, 10, [1.07, 10.27]),
}


def problem(name: str, n_var: int | None, n_obj: int | None) -> Problem:
    fn, default, ref_point = _DEFAULTS[name]
    d = default if n_var is None else whole("n_var", n_var, 2, MAX_VARIABLES)
    rest = (-5, 5) if name == "zdt4" else (0, 1)
    return Problem(fn, [(0, 1)] + [rest] * (d - 1), 2, ref_point=ref_point)
