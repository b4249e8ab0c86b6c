"""A magnetic sifter that should tell two kinds of cell apart. The model is this project's own.

Ten long bar magnets lie in a row, magnetised along it, and fluid flows down through the gaps. Lengths are in
millimetres. In the plane across the bars, each end face is a strip of magnetic charge, whose field has a
closed form.
"""

from math import pi

import torch
from torch import Tensor

from spread_zoo.problems.family import Family

VARIABLES = {"gap": (0.02, 0.08), "length": (0.01, 0.07), "thickness": (0.002, 0.015)}
TASKS = {"moment1": (1.5e-13, 2e-13), "moment2": (0.5e-13, 0.8e-13)}  # A m²
WIDTHS = (1, 2, 1, 1, 2)  # outward from the central gap, in units of the length
POLARISATION = 1.0  # T, as of permalloy
RADIUS = 0.0075
DRAG = 6 * pi * 1e-3 * (RADIUS * 1e-3) * 6e-3  # N: Stokes drag in water at 6 mm/s
LANES, OUTLINE = 8, 4  # places across half the gap, and points on a cell's outline


def field(design: Tensor, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """|B| in T and its vertical slope in T/mm, at places (n, k) outside the magnets."""
    gap, length, half = design[:, :1], design[:, 1:2], design[:, 2:, None] / 2
    widths = length * design.new_tensor(WIDTHS)
    far = (widths + gap).cumsum(1) - gap / 2
    faces = torch.cat([far, widths - far, far - widths, -far], 1)
    charge = design.new_tensor([1.0] * 10 + [-1.0] * 10) * POLARISATION / (2 * pi)
    dx, low, high = x[..., None] - faces[:, None], y[..., None] + half, y[..., None] - half
    square = dx * dx
    to_low, to_high = 1 / (square + low * low), 1 / (square + high * high)
    bx = torch.atan2(2 * half * dx, square + low * high) @ charge
    by = torch.log(to_high / to_low) @ charge / 2
    strength = torch.hypot(bx, by)
    slope = bx * ((dx * (to_low - to_high)) @ charge) + by * ((low * to_low - high * to_high) @ charge)
    return strength, slope / strength


def sifter(design: Tensor, task: Tensor) -> Tensor:
    gap, thickness = design[:, :1], design[:, 2:]
    lanes = (design.new_tensor(range(LANES)) + 0.5) / LANES * gap / 2
    around = 2 * pi * (design.new_tensor(range(OUTLINE)) + 0.5) / OUTLINE
    x = (lanes[..., None] + RADIUS * around.cos()).flatten(1)
    # Each cell passes just under the magnets, where their pull opposes the flow.
    y = (RADIUS * (around.sin() - 1.1) - thickness / 2).repeat(1, LANES)
    pull = 1e3 * field(design, x, y)[1].unflatten(1, (LANES, OUTLINE)).mean(2)
    # A soft threshold stands for the spread among real cells, and gives the shares a slope.
    c1, c2 = (torch.sigmoid(10 * (pull * task[:, j : j + 1] / DRAG - 1)).mean(1) for j in (0, 1))
    return torch.stack([0.95 * c1, 0.95 * (1 + c2 - c1), thickness[:, 0] / 0.015], 1)


def family(name: str) -> Family:
    objectives = {"caught": "min", "impurity": "min", "bulk": "min"}
    return Family(sifter, VARIABLES, TASKS, objectives, backend="torch", name=name, ref_point=[1, 1, 1])
