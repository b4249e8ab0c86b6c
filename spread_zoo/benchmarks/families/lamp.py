"""A lamp that should light a point at a given height. The model is this project's own.

A steel disc carries a post and two arms of aluminium rod in one vertical plane, with a head of 0.3 kg at the
end. Lengths are in metres, and angles in radians from the vertical.
"""

from math import pi

import torch
from torch import Tensor

from spread_zoo.problems.family import Family

VARIABLES = {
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
TASKS = {"height": (0.4, 1.4)}
STEEL, ALUMINIUM, YOUNG, HEAD, GRAVITY = 7850, 2700, 69e9, 0.3, 9.81
REACH = 0.5  # how far to the side the target lies
NUDGE = 0.1  # a sideways push, as a share of the weight


def lamp(x: Tensor, task: Tensor) -> Tensor:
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

    # Tipping: where the nudged weight meets the floor, against the base's rim. Sway: the tip of a cantilever.
    tipping = (centre[:, 0].abs() + NUDGE * centre[:, 1].abs()) / base_radius
    sway = NUDGE * HEAD * GRAVITY * lengths.sum(1) ** 3 / (3 * YOUNG * pi * rod_radius**4 / 4)
    target = torch.stack([torch.full_like(mass, REACH), task[:, 0]], 1)
    return torch.stack([tipping + sway / 0.05, mass / 10, (head - target).norm(dim=1) / 0.5], 1)


def family(name: str) -> Family:
    objectives = {"instability": "min", "mass": "min", "distance": "min"}
    return Family(lamp, VARIABLES, TASKS, objectives, backend="torch", name=name, ref_point=[1, 1, 1])
