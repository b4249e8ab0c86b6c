"""The ZDT (Zitzler, Deb and Thiele 2000) and DTLZ (Deb, Thiele, Laumanns and Zitzler 2002) test problems.

Each maps (n, d) to (n, m), where m is 2 for ZDT. The first m - 1 variables place a point on the Pareto front, and the
others set its distance g from the front.
"""

from collections.abc import Callable
from functools import partial
from math import pi

import torch
from torch import Tensor

from spread_zoo.errors import whole
from spread_zoo.problems.objectives import MAX_OBJECTIVES
from spread_zoo.problems.problem import Problem
from spread_zoo.spaces.space import MAX_VARIABLES


def _distance(x: Tensor) -> Tensor:
    return 1 + 9 * x[:, 1:].mean(1)


def _convex(f1: Tensor, g: Tensor) -> Tensor:
    # With two roots instead of the root of the product, only the derivative by f1 is infinite at f1 = 0.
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


def _rastrigin(x: Tensor) -> Tensor:
    offset = x - 0.5
    return 100 * (1 + offset**2 - torch.cos(20 * pi * offset)).sum(1, keepdim=True)


def _sum_of_squares(x: Tensor) -> Tensor:
    return ((x - 0.5) ** 2).sum(1, keepdim=True)


def _shape(carried: Tensor, closing: Tensor, radius: Tensor) -> Tensor:
    """Return objectives that each multiply `radius`, some leading columns of `carried` and the next of `closing`."""
    columns = []
    for j in range(carried.shape[1]):
        columns.append(radius * closing[:, j : j + 1])
        radius = radius * carried[:, j : j + 1]
    return torch.cat([radius, *reversed(columns)], 1)


def _sphere(position: Tensor, g: Tensor) -> Tensor:
    angle = position * (pi / 2)
    return _shape(angle.cos(), angle.sin(), 1 + g)


def _curve(position: Tensor, g: Tensor) -> Tensor:
    squeezed = (1 + 2 * g * position[:, 1:]) / (2 + 2 * g)
    return _sphere(torch.cat([position[:, :1], squeezed], 1), g)


def dtlz1(x: Tensor, m: int) -> Tensor:
    position = x[:, : m - 1]
    return _shape(position, 1 - position, (1 + _rastrigin(x[:, m - 1 :])) / 2)


def dtlz2(x: Tensor, m: int) -> Tensor:
    return _sphere(x[:, : m - 1], _sum_of_squares(x[:, m - 1 :]))


def dtlz3(x: Tensor, m: int) -> Tensor:
    return _sphere(x[:, : m - 1], _rastrigin(x[:, m - 1 :]))


def dtlz4(x: Tensor, m: int) -> Tensor:
    return _sphere(x[:, : m - 1] ** 100, _sum_of_squares(x[:, m - 1 :]))


def dtlz5(x: Tensor, m: int) -> Tensor:
    return _curve(x[:, : m - 1], _sum_of_squares(x[:, m - 1 :]))


def dtlz6(x: Tensor, m: int) -> Tensor:
    return _curve(x[:, : m - 1], (x[:, m - 1 :] ** 0.1).sum(1, keepdim=True))


def dtlz7(x: Tensor, m: int) -> Tensor:
    f = x[:, : m - 1]
    g = 1 + 9 * x[:, m - 1 :].mean(1, keepdim=True)
    last = m * (1 + g) - (f * (1 + torch.sin(3 * pi * f))).sum(1, keepdim=True)
    return torch.cat([f, last], 1)


# The function, its default number of variables, and the reference point in SPREAD's Table 5, 7 or 8.
_DEFAULTS: dict[str, tuple[Callable[..., Tensor], int, list[float]]] = {
    "zdt1": (zdt1, 30, [0.9994, 6.0576]),
    "zdt2": (zdt2, 30, [0.9994, 6.896]),
    "zdt3": (zdt3, 30, [0.9994, 6.0571]),
    "zdt4": (zdt4, 10, [1.1, 300.42]),
    "zdt6": (zdt6, 10, [1.07, 10.27]),
    "dtlz1": (dtlz1, 7, [558.21, 552.3, 568.36]),
    "dtlz2": (dtlz2, 30, [2.839, 2.9011, 2.8575]),
    "dtlz3": (dtlz3, 10, [1703.72, 1605.54, 1670.48]),
    "dtlz4": (dtlz4, 30, [3.2675, 2.6443, 2.4263]),
    "dtlz5": (dtlz5, 30, [2.6672, 2.8009, 2.8575]),
    "dtlz6": (dtlz6, 10, [9.8, 9.78, 9.78]),
    "dtlz7": (dtlz7, 30, [0.9984, 0.9961, 22.8114]),
}


def zdt_problem(name: str, n_var: int | None, n_obj: int | None) -> Problem:
    fn, default, ref_point = _DEFAULTS[name]
    d = default if n_var is None else whole("n_var", n_var, 2, MAX_VARIABLES)
    rest = (-5, 5) if name == "zdt4" else (0, 1)
    return Problem(fn, [(0, 1)] + [rest] * (d - 1), 2, ref_point=ref_point)


def dtlz_problem(name: str, n_var: int | None, n_obj: int | None) -> Problem:
    fn, default, ref_point = _DEFAULTS[name]
    m = 3 if n_obj is None else whole("n_obj", n_obj, 2, MAX_OBJECTIVES)
    d = max(default, m + 4) if n_var is None else whole(f"n_var of {name} with {m} objectives", n_var, m, MAX_VARIABLES)
    if m != 3:  # none is published, so take a round one that the whole front dominates
        ref_point = [1.1] * (m - 1) + [2.2 * m if name == "dtlz7" else 1.1]
    return Problem(partial(fn, m=m), [(0, 1)] * d, m, name=name, ref_point=ref_point)
