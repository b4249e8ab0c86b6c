"""A roof that should face both the morning and the evening sun, on a building of a given orientation."""

from math import pi, sqrt

import torch
from torch import Tensor

from spread_zoo.problems.family import Family

VARIABLES = {f"z{i}{j}": (0, 5) for i in (1, 2, 3) for j in (1, 2, 3)}
TASKS = {"orientation": (0, pi / 2)}


def roof(x: Tensor, task: Tensor) -> Tensor:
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


def family(name: str) -> Family:
    objectives = {"morning": "min", "evening": "min"}
    return Family(roof, VARIABLES, TASKS, objectives, backend="torch", name=name, ref_point=[1, 1])
