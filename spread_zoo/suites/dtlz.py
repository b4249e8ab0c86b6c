"""The DTLZ problems (Deb, Thiele, Laumanns and Zitzler 2002). Each maps (n, d) to (n, m).

The first m - 1 variables place a point on the front, and the others set its distance from it.
"""

from math import pi

import torch
from torch import Tensor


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
