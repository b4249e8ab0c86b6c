"""The DTLZ problems (Deb, Thiele, Laumanns and Zitzler 2002). Each maps (n, d) to (n, m).

The first m - 1 variables place a point on the front, and the others set its distance from it.
"""

from functools import partial
from math import pi

import torch
from torch import Tensor

from spread_zoo.errors import whole
from spread_zoo.problems.objectives import MAX_OBJECTIVES
from spread_zoo.problems.problem import Problem
from spread_zoo.spaces.space import MAX_VARIABLES


def _ripples(x: Tensor) -> Tensor:
    offset = x - 0.5
    return 100 * (1 + offset**2 - torch.cos(20 * pi * offset)).sum(1, keepdim=True)


def _bowl(x: Tensor) -> Tensor:
    return ((x - 0.5) ** 2).sum(1, keepdim=True)


def _shape(carried: Tensor, closing: Tensor, radius: Tensor) -> Tensor:
    """Each objective is a leading run of `carried`, multiplied out, times the next of `closing`."""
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
    return _shape(position, 1 - position, (1 + _ripples(x[:, m - 1 :])) / 2)


def dtlz2(x: Tensor, m: int) -> Tensor:
    return _sphere(x[:, : m - 1], _bowl(x[:, m - 1 :]))


def dtlz3(x: Tensor, m: int) -> Tensor:
    return _sphere(x[:, : m - 1], _ripples(x[:, m - 1 :]))


def dtlz4(x: Tensor, m: int) -> Tensor:
    return _sphere(x[:, : m - 1] ** 100, _bowl(x[:, m - 1 :]))


def dtlz5(x: Tensor, m: int) -> Tensor:
    return _curve(x[:, : m - 1], _bowl(x[:, m - 1 :]))


def dtlz6(x: Tensor, m: int) -> Tensor:
    return _curve(x[:, : m - 1], (x[:, m - 1 :] ** 0.1).sum(1, keepdim=True))


def dtlz7(x: Tensor, m: int) -> Tensor:
    f = x[:, : m - 1]
    g = 1 + 9 * x[:, m - 1 :].mean(1, keepdim=True)
    last = m * (1 + g) - (f * (1 + torch.sin(3 * pi * f))).sum(1, keepdim=True)
    return torch.cat([f, last], 1)


# The function, its default number of variables, and the reference point in SPREAD's Table 5, 7 or 8.
_DEFAULTS = {
    "dtlz1": (dtlz1, 7, [558.21, 552.3, 568.36]),
    "dtlz2": (dtlz2, 30, [2.839, 2.9011, 2.8575]),
    "dtlz3": (dtlz3, 10, [1703.72, 1605.54, 1670.48]),
    "dtlz4": (dtlz4, 30, [3.2675, 2.6443, 2.4263]),
    "dtlz5": (dtlz5, 30, [2.6672, 2.8009, 2.8575]),
    "dtlz6": (dtlz6, 10, [9.8, 9.78, 9.78]),
    "dtlz7": (dtlz7, 30, [0.9984, 0.9961, 22.8114]),
}


def problem(name: str, n_var: int | None, n_obj: int | None) -> Problem:
    fn, default, ref_point = _DEFAULTS[name]
    m = 3 if n_obj is None else whole("n_obj", n_obj, 2, MAX_OBJECTIVES)
    d = max(default, m + 4) if n_var is None else whole(f"n_var of {name} with {m} objectives", n_var, m, MAX_VARIABLES)
    if m != 3:  # none is published, so take a round one that the whole front dominates
        ref_point = [1.1] * (m - 1) + [2.2 * m if name == "dtlz7" else 1.1]
    return Problem(partial(fn, m=m), [(0, 1)] * d, m, name=name, ref_point=ref_point)
