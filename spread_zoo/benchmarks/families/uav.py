"""A two-rotor drone of a given length and density, which should fly a metre sideways with little thrust."""

import torch
from torch import Tensor

from spread_zoo.problems.family import Family

VARIABLES = {f"{rotor}{step}": (-5, 5) for step in range(1, 7) for rotor in "ab"}
TASKS = {"length": (1, 1.5), "density": (1, 1.5)}
DT, GRAVITY = 0.25, 9.81


def _integrate(acceleration: Tensor) -> tuple[Tensor, Tensor]:
    """Velocity and position after each step, from rest."""
    velocity = DT * acceleration.cumsum(1)
    return velocity, DT * velocity.cumsum(1)


def flight(x: Tensor, task: Tensor) -> Tensor:
    a, b, length = x[:, 0::2], x[:, 1::2], task[:, :1]
    mass = length * task[:, 1:]
    spin, angle = _integrate(3 * (a - b) / (mass * length))
    tilt = angle - DT * spin  # at the start of each step
    across, side = _integrate(-(a + b) * tilt.sin() / mass)
    climb, height = _integrate((a + b) * tilt.cos() / mass - GRAVITY)
    miss = torch.stack([side - 1, height, angle, across, climb, spin], 1)[..., -1]
    return torch.stack([miss.norm(dim=1) / 35, (x**2).sum(1) / 200], 1)


def family(name: str) -> Family:
    objectives = {"miss": "min", "effort": "min"}
    return Family(flight, VARIABLES, TASKS, objectives, backend="torch", name=name, ref_point=[1, 1])
