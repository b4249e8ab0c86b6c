"""A differentiable torch function: a cantilever that should be both light and stiff."""

import torch

import spread_zoo as sz

SEGMENTS, LOAD, YOUNG, WIDTH = 10, 1000.0, 210e9, 0.05


def beam(height: torch.Tensor) -> torch.Tensor:
    """`height` holds one design a row: the height in metres of each tenth of a steel beam 1 m long."""
    to_tip = torch.linspace(1, 0, SEGMENTS + 1, dtype=height.dtype)
    mass = 7850 * WIDTH * height.mean(1)
    sag = (4 * LOAD * -(to_tip**3).diff() / (YOUNG * WIDTH * height**3)).sum(1)
    return torch.stack([mass, 1000 * sag], 1)


problem = sz.Problem(beam, [(0.02, 0.1)] * SEGMENTS, {"mass_kg": "min", "sag_mm": "min"})

if __name__ == "__main__":
    front = sz.solve(problem, n=100)
    print(front, front.pick(), sep="\n")
