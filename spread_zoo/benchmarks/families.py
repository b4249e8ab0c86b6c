"""The families on which PMT-MOBO was evaluated. The models of the lamp and the sifter are this project's own."""

from collections.abc import Callable
from functools import partial
from math import pi, sqrt
from typing import Any

import torch
from torch import Tensor

from spread_zoo.benchmarks.synthetic import dtlz1, dtlz2, dtlz3
from spread_zoo.problems.family import Family

GRAVITY = 9.81
TIME_STEP = 0.25  # of the drone's flight
STEEL, ALUMINIUM, YOUNG, HEAD = 7850, 2700, 69e9, 0.3  # the lamp's densities, Young's modulus and head mass (SI)
REACH = 0.5  # how far to the side the lamp's target lies
NUDGE = 0.1  # a sideways push on the lamp, as a share of its weight
WIDTHS = (1, 2, 1, 1, 2)  # of the sifter's magnets, outward from the central gap, in units of the variable `length`
POLARISATION = 1.0  # T, as of permalloy
RADIUS = 0.0075  # of a cell, in mm
DRAG = 6 * pi * 1e-3 * (RADIUS * 1e-3) * 6e-3  # N: Stokes drag in water at 6 mm/s
LANES, OUTLINE = 8, 4  # the number of positions across half the gap, and of points on a cell's outline


def _powered(base: Callable[[Tensor, int], Tensor], x: Tensor, task: Tensor) -> Tensor:
    """Evaluate a DTLZ problem with two objectives, whose variables are raised to the power of the task."""
    return base(x**task, 2)


def roof(x: Tensor, task: Tensor) -> Tensor:
    """Evaluate a roof that should face both the morning and the evening sun, on a building of a given orientation."""
    z = torch.nn.functional.pad(x.reshape(-1, 3, 3), (1, 1, 1, 1))
    along_i, along_j = z.diff(dim=1), z.diff(dim=2)
    # The slopes of each cell's two triangles.
    p = torch.cat([along_i[:, :, :-1], along_i[:, :, 1:]], 1).flatten(1)
    q = torch.cat([along_j[:, :-1], along_j[:, 1:]], 1).flatten(1)
    roughness = 1.25e-4 * ((along_i.diff(dim=1) ** 2).sum((1, 2)) + (along_j.diff(dim=2) ** 2).sum((1, 2)))
    cos, sin, length = task.cos(), task.sin(), sqrt(0.5**2 + 0.5**2 + 0.6**2)
    losses = []
    for east, north in ((-0.5, -0.5), (-0.5, 0.5)):
        facing = (p * (east * cos + north * sin) + q * (north * cos - east * sin) + 0.6) / length
        power = (1 - facing**2 / (p**2 + q**2 + 1)).mean(1)
        losses.append((0.85 - power + 0.2 * roughness) / 0.45)
    return torch.stack(losses, 1)


def _integrate(acceleration: Tensor) -> tuple[Tensor, Tensor]:
    """Return the velocity and the position after each step, starting from rest."""
    velocity = TIME_STEP * acceleration.cumsum(1)
    return velocity, TIME_STEP * velocity.cumsum(1)


def flight(x: Tensor, task: Tensor) -> Tensor:
    """Evaluate a two-rotor drone of a given length and density, which should fly 1 m sideways with little thrust."""
    a, b, length = x[:, 0::2], x[:, 1::2], task[:, :1]
    mass = length * task[:, 1:]
    spin, angle = _integrate(3 * (a - b) / (mass * length))
    tilt = angle - TIME_STEP * spin  # at the start of each step
    across, side = _integrate(-(a + b) * tilt.sin() / mass)
    climb, height = _integrate((a + b) * tilt.cos() / mass - GRAVITY)
    miss = torch.stack([side - 1, height, angle, across, climb, spin], 1)[..., -1]
    return torch.stack([miss.norm(dim=1) / 35, (x**2).sum(1) / 200], 1)


def lamp(x: Tensor, task: Tensor) -> Tensor:
    """Evaluate a lamp that should light a point at a given height.

    A steel disc carries a post and two arms of aluminium rod in one vertical plane, with the head at the end.
    Lengths are in metres, and angles in radians from the vertical.
    """
    base_radius, base_height, rod_radius = x[:, 0], x[:, 1], x[:, 2]
    lengths, angles = x[:, 3:6], x[:, 6:9]
    links = torch.stack([lengths * angles.sin(), lengths * angles.cos()], 2)
    floor = torch.stack([torch.zeros_like(base_height), base_height], 1)
    joints = floor[:, None] + links.cumsum(1)
    head = joints[:, -1]

    base_mass = STEEL * pi * base_radius**2 * base_height
    rod_mass = ALUMINIUM * pi * rod_radius[:, None] ** 2 * lengths
    mass = base_mass + rod_mass.sum(1) + HEAD
    moment = base_mass[:, None] * floor / 2 + (rod_mass[..., None] * (joints - links / 2)).sum(1) + HEAD * head
    centre = moment / mass[:, None]

    # The lamp tips if its nudged weight points past the base's rim. It sways like the tip of a cantilever.
    tipping = (centre[:, 0].abs() + NUDGE * centre[:, 1].abs()) / base_radius
    sway = NUDGE * HEAD * GRAVITY * lengths.sum(1) ** 3 / (3 * YOUNG * pi * rod_radius**4 / 4)
    target = torch.stack([torch.full_like(mass, REACH), task[:, 0]], 1)
    return torch.stack([tipping + sway / 0.05, mass / 10, (head - target).norm(dim=1) / 0.5], 1)


def magnetic_field(design: Tensor, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """Return the sifter's |B| in T, and its vertical gradient in T/mm, at points (n, k) outside the magnets.

    In the plane across the bars, each end face is a strip of magnetic charge, whose magnetic_field has a closed form.
    """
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
    """Evaluate a magnetic sifter that should separate two kinds of cell. Lengths are in millimetres.

    Ten long bar magnets lie in a row, magnetised along it, and fluid flows down through the gaps.
    """
    gap, thickness = design[:, :1], design[:, 2:]
    lanes = (design.new_tensor(range(LANES)) + 0.5) / LANES * gap / 2
    around = 2 * pi * (design.new_tensor(range(OUTLINE)) + 0.5) / OUTLINE
    x = (lanes[..., None] + RADIUS * around.cos()).flatten(1)
    # Each cell passes just under the magnets, where their pull opposes the flow.
    y = (RADIUS * (around.sin() - 1.1) - thickness / 2).repeat(1, LANES)
    pull = 1e3 * magnetic_field(design, x, y)[1].unflatten(1, (LANES, OUTLINE)).mean(2)
    # A soft threshold stands for the spread among real cells, and makes the shares differentiable.
    c1, c2 = (torch.sigmoid(10 * (pull * task[:, j : j + 1] / DRAG - 1)).mean(1) for j in (0, 1))
    return torch.stack([0.95 * c1, 0.95 * (1 + c2 - c1), thickness[:, 0] / 0.015], 1)


_LAMP_VARIABLES = {
    "base_radius": (0.06, 0.2),
    "base_height": (0.004, 0.02),
    "rod_radius": (0.004, 0.012),
    "post": (0.1, 0.8),
    "lower_arm": (0.1, 0.6),
    "upper_arm": (0.1, 0.6),
    "post_angle": (-0.5, 0.5),
    "lower_angle": (-0.5, 1.5),
    "upper_angle": (0, 2.2),
}
_ROOF_VARIABLES = {f"z{i}{j}": (0, 5) for i in (1, 2, 3) for j in (1, 2, 3)}
_UAV_VARIABLES = {f"{rotor}{step}": (-5, 5) for step in range(1, 7) for rotor in "ab"}
_SIFTER_VARIABLES = {"gap": (0.02, 0.08), "length": (0.01, 0.07), "thickness": (0.002, 0.015)}
_SIFTER_TASKS = {"moment1": (1.5e-13, 2e-13), "moment2": (0.5e-13, 0.8e-13)}  # A m²

# The function, the variables, the tasks, the objectives, and each coordinate of the reference point.
_DEFINITIONS: dict[str, tuple[Callable[..., Tensor], Any, Any, list[str], float]] = {
    "pdtlz1": (partial(_powered, dtlz1), [(0, 1)] * 8, {"theta": (0.8, 1)}, ["f1", "f2"], 200),
    "pdtlz2": (partial(_powered, dtlz2), [(0, 1)] * 8, {"theta": (0.8, 1)}, ["f1", "f2"], 2),
    "pdtlz3": (partial(_powered, dtlz3), [(0, 1)] * 8, {"theta": (0.8, 1)}, ["f1", "f2"], 200),
    "solar": (roof, _ROOF_VARIABLES, {"orientation": (0, pi / 2)}, ["morning", "evening"], 1),
    "uav": (flight, _UAV_VARIABLES, {"length": (1, 1.5), "density": (1, 1.5)}, ["miss", "effort"], 1),
    "lamp": (lamp, _LAMP_VARIABLES, {"height": (0.4, 1.4)}, ["instability", "mass", "distance"], 1),
    "sifter": (sifter, _SIFTER_VARIABLES, _SIFTER_TASKS, ["caught", "impurity", "bulk"], 1),
}


def family(name: str) -> Family:
    fn, variables, tasks, names, worst = _DEFINITIONS[name]
    objectives = dict.fromkeys(names, "min")
    return Family(fn, variables, tasks, objectives, backend="torch", name=name, ref_point=[worst] * len(names))
