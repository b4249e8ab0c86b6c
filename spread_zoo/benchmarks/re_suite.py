"""Thirteen engineering problems of the RE suite (Tanabe and Ishibuchi 2020).

Where the original has constraints, the last objective is their total violation.
"""

from collections.abc import Callable
from math import pi, sqrt

import torch
from torch import Tensor

from spread_zoo.problems.problem import Problem
from spread_zoo.spaces.variables import Choice, Integer, Variable

ROOT2 = sqrt(2)


def _violation(*margins: Tensor) -> Tensor:
    return torch.relu(-torch.stack(margins, 1)).sum(1)


def re21(x: Tensor) -> Tensor:
    """Four-bar truss."""
    x1, x2, x3, x4 = x.unbind(1)
    volume = 200 * (2 * x1 + ROOT2 * x2 + x3.sqrt() + x4)
    return torch.stack([volume, 0.02 * (1 / x1 + ROOT2 / x2 - ROOT2 / x3 + 1 / x4)], 1)


def re22(x: Tensor) -> Tensor:
    """Reinforced concrete beam."""
    steel, width, depth = x.unbind(1)
    violation = _violation(steel * depth - 7.735 * steel**2 / width - 180, 4 - depth / width)
    return torch.stack([29.4 * steel + 0.6 * width * depth, violation], 1)


def re25(x: Tensor) -> Tensor:
    """Coil spring."""
    coils, outer, wire = x.unbind(1)
    index = outer / wire
    correction = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    stiffness = 11.5e6 * wire**4 / (8 * coils * outer**3)
    violation = _violation(
        189000 - 8000 * correction * outer / (pi * wire**3),
        14 - 1000 / stiffness - 1.05 * (coils + 2) * wire,
        index - 3,
        6 - 300 / stiffness,
        1.25 - 700 / stiffness,
    )
    return torch.stack([pi**2 * outer * wire**2 * (coils + 2) / 4, violation], 1)


def re31(x: Tensor) -> Tensor:
    """Two-bar truss."""
    x1, x2, x3 = x.unbind(1)
    a, b = (16 + x3**2).sqrt(), (1 + x3**2).sqrt()
    volume, stress = x1 * a + x2 * b, 20 * a / (x1 * x3)
    return torch.stack([volume, stress, _violation(0.1 - volume, 1e5 - stress, 1e5 - 80 * b / (x2 * x3))], 1)


def re32(x: Tensor) -> Tensor:
    """Welded beam."""
    x1, x2, x3, x4 = x.unbind(1)
    load, length, young, shear = 6000, 14, 30e6, 12e6
    s = (x1 + x3) ** 2 / 4
    radius = (x2**2 / 4 + s).sqrt()
    direct = load / (ROOT2 * x1 * x2)
    twist = load * (length + x2 / 2) * radius / (2 * ROOT2 * x1 * x2 * (x2**2 / 12 + s))
    stress = (direct**2 + direct * twist * x2 / radius + twist**2).sqrt()
    buckling = 4.013 * young * x3 * x4**3 / (6 * length**2) * (1 - x3 / (2 * length) * sqrt(young / (4 * shear)))
    cost = 1.10471 * x1**2 * x2 + 0.04811 * x3 * x4 * (14 + x2)
    violation = _violation(13600 - stress, 30000 - 6 * load * length / (x4 * x3**2), x4 - x1, buckling - load)
    return torch.stack([cost, 4 * load * length**3 / (young * x4 * x3**3), violation], 1)


def re33(x: Tensor) -> Tensor:
    """Disc brake."""
    inner, outer, force, surfaces = x.unbind(1)
    a, b = outer**2 - inner**2, outer**3 - inner**3
    violation = _violation(
        outer - inner - 20,
        0.4 - force / (3.14 * a),
        1 - 2.22e-3 * force * b / a**2,
        2.66e-2 * force * surfaces * b / a - 900,
    )
    return torch.stack([4.9e-5 * a * (surfaces - 1), 9.82e6 * a / (force * surfaces * b), violation], 1)


def re34(x: Tensor) -> Tensor:
    """Vehicle crashworthiness."""
    x1, x2, x3, x4, x5 = x.unbind(1)
    # fmt: off
    mass = 1640.2823 + 2.3573285 * x1 + 2.3220035 * x2 + 4.5688768 * x3 + 7.7213633 * x4 + 4.4559504 * x5
    acceleration = (6.5856 + x1 * (1.15 - 0.1106 * x1 - 0.3695 * x4 + 0.0861 * x5)
                    + x2 * (0.3628 * x4 - 1.0427) + x3 * (0.9738 - 0.3437 * x3) + x4 * (0.8364 + 0.1764 * x4))
    intrusion = (-0.0551 + x1 * (0.0181 - 0.0073 * x2) + x2 * (0.1024 - 0.0241 * x2 + 0.024 * x3 - 0.0118 * x4)
                 + x3 * (0.0421 - 0.0204 * x4 - 0.008 * x5) + 0.0109 * x4**2)
    # fmt: on
    return torch.stack([mass, acceleration, intrusion], 1)


def re35(x: Tensor) -> Tensor:
    """Speed reducer."""
    x1, x2, x3, x4, x5, x6, x7 = x.unbind(1)
    pitch = x2 * x3
    weight = (
        0.7854 * x1 * x2**2 * (10 * x3**2 / 3 + 14.933 * x3 - 43.0934)
        - 1.508 * x1 * (x6**2 + x7**2)
        + 7.477 * (x6**3 + x7**3)
        + 0.7854 * (x4 * x6**2 + x5 * x7**2)
    )
    stress = ((745 * x4 / pitch) ** 2 + 1.69e7).sqrt() / (0.1 * x6**3)
    violation = _violation(
        1 / 27 - 1 / (x1 * x2 * pitch),
        1 / 397.5 - 1 / (x1 * pitch**2),
        1 / 1.93 - x4**3 / (pitch * x6**4),
        1 / 1.93 - x5**3 / (pitch * x7**4),
        40 - pitch,
        12 - x1 / x2,
        x1 / x2 - 5,
        x4 - 1.5 * x6 - 1.9,
        x5 - 1.1 * x7 - 1.9,
        1300 - stress,
        1100 - ((745 * x5 / pitch) ** 2 + 1.575e8).sqrt() / (0.1 * x7**3),
    )
    return torch.stack([weight, stress, violation], 1)


def re36(x: Tensor) -> Tensor:
    """Gear train."""
    x1, x2, x3, x4 = x.unbind(1)
    error = (6.931 - x3 * x4 / (x1 * x2)).abs()
    return torch.stack([error, x.amax(1), _violation(0.5 - error / 6.931)], 1)


def re37(x: Tensor) -> Tensor:
    """Rocket injector."""
    a, h, o, t = x.unbind(1)
    # fmt: off
    f1 = (0.692 + a * (0.477 - 0.167 * a - 0.0129 * h - 0.0634 * o - 0.0521 * t)
          + h * (-0.687 + 0.0796 * h - 0.0257 * o + 0.00156 * t)
          + o * (-0.08 + 0.0877 * o + 0.00198 * t) + t * (-0.065 + 0.0184 * t))
    f2 = (0.153 + a * (-0.322 + 0.175 * a + 0.0185 * h - 0.251 * o + 0.0134 * t)
          + h * (0.396 - 0.0701 * h + 0.179 * o + 0.0296 * t)
          + o * (0.424 + 0.015 * o + 0.0752 * t) + t * (0.0226 + 0.0192 * t))
    f3 = (0.37 + a * (-0.205 + a * (-0.135 + 0.202 * h - 0.281 * o) + h * (0.0141 - 0.342 * h - 0.281 * o)
                      + 0.208 * o + t * (0.353 - 0.184 * t))
          + h * (0.0307 + h * (0.0998 - 0.245 * o) + o * (-0.0301 + 0.281 * o))
          + o * (0.108 - 0.226 * o - 0.0497 * t) + t * (1.019 - 0.423 * t))
    # fmt: on
    return torch.stack([f1, f2, f3], 1)


def re41(x: Tensor) -> Tensor:
    """Car side impact."""
    x1, x2, x3, x4, x5, x6, x7 = x.unbind(1)
    pillar = 10.58 - x2 * (0.674 * x1 + 0.67275)
    door = 16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6
    weight = 1.98 + 4.9 * x1 + 6.67 * x2 + 6.98 * x3 + 4.01 * x4 + 1.78 * x5 + 1e-5 * x6 + 2.73 * x7
    force = 4.72 - 0.5 * x4 - 0.19 * x2 * x3
    violation = _violation(
        -0.16 + 0.3717 * x2 * x4 + 0.0092928 * x3,
        0.059 + x1 * (0.0159 * x2 + 0.06486) + 0.019 * x2 * x7 - 0.0144 * x3 * x5 - 0.0154464 * x6,
        0.106
        + 0.0587118 * x1
        + x2 * (0.018 * (x2 + x7) - 0.03099 * x6)
        - 0.030408 * x3
        + x5 * (0.00364 * x6 - 0.00817),
        -0.42 + x2 * (0.61 - 0.227 * x2) + 0.031296 * x3 + 0.031872 * x7,
        3.02 - 3.818 * x3 + 4.2 * x1 * x2 - 1.27296 * x6 + 2.68065 * x7,
        -3.31728 - 2.95 * x3 + x2 * (5.057 * x1 + 3.795) + 3.4431 * x7,
        -14.36 + 9.9 * x2 + 4.4505 * x1,
        4 - force,
        9.9 - pillar,
        15.7 - door,
    )
    return torch.stack([weight, force, (pillar + door) / 2, violation], 1)


def re42(x: Tensor) -> Tensor:
    """Bulk carrier."""
    length, beam, depth, draught, speed, block = x.unbind(1)
    displacement = 1.025 * length * beam * draught * block
    froude = 0.5144 * speed / (9.8065 * length).sqrt()
    admiralty = (4977.06 * block - 8105.61) * block + 4456.51
    admiralty = admiralty + froude * ((12817 - 10847.2 * block) * block - 6960.32)
    power = displacement ** (2 / 3) * speed**3 / admiralty
    outfit = length**0.8 * beam**0.6 * depth**0.3 * block**0.1
    steel = 0.034 * length**1.7 * beam**0.7 * depth**0.4 * block**0.5
    light_ship = steel + outfit + 0.17 * power**0.9
    deadweight = displacement - light_ship
    sea_days = 5000 * speed / 24
    fuel = 0.00456 * power + 0.2
    cargo = deadweight - fuel * (sea_days + 5) - 2 * deadweight.sqrt()
    trips = 350 / (sea_days + cargo / 4000 + 1)
    capital = 0.26 * (2000 * steel**0.85 + 3500 * outfit + 2400 * power**0.8)
    cost = capital + 40000 * deadweight**0.3 + trips * (105 * fuel * sea_days + 6.3 * deadweight**0.8)
    violation = _violation(
        length / beam - 6,
        15 - length / depth,
        19 - length / draught,
        0.45 * deadweight**0.31 - draught,
        0.7 * depth + 0.7 - draught,
        500000 - deadweight,
        deadweight - 3000,
        0.32 - froude,
        0.53 * draught + (0.085 * block - 0.002) * beam**2 / (draught * block) - 1 - 0.52 * depth - 0.07 * beam,
    )
    return torch.stack([cost / (cargo * trips), light_ship, -cargo * trips, violation], 1)


def re61(x: Tensor) -> Tensor:
    """Water resource planning."""
    x1, x2, x3 = x.unbind(1)
    p = x1 * x2
    violation = _violation(
        1.08 - 0.00139 / p - 4.94 * x3,
        1.0986 - 0.000306 / p - 1.082 * x3,
        45948.98 - 12.307 / p - 49408.24 * x3,
        16696.71 - 2.098 / p - 8046.33 * x3,
        10705.04 - 2.138 / p - 7883.39 * x3,
        2136.54 - 0.417 * p - 1721.26 * x3,
        604.48 - 0.164 / p - 631.13 * x3,
    )
    costs = [
        106780.37 * (x2 + x3) + 61704.67,
        3000 * x1,
        305700 * 2289 / 137.34**0.65 * x2,
        572250 * torch.exp(-39.75 * x2 + 9.9 * x3 + 2.74),
        25 * (1.39 / p + 4940 * x3 - 80),
    ]
    return torch.stack([*costs, violation], 1)


# fmt: off
_STEEL_AREAS = Choice([
    0.2, 0.31, 0.4, 0.44, 0.6, 0.62, 0.79, 0.8, 0.88, 0.93, 1, 1.2, 1.24, 1.32, 1.4, 1.55, 1.58, 1.6, 1.76,
    1.8, 1.86, 2, 2.17, 2.2, 2.37, 2.4, 2.48, 2.6, 2.64, 2.79, 2.8, 3, 3.08, 3.1, 3.16, 3.41, 3.52, 3.6, 3.72,
    3.95, 3.96, 4, 4.03, 4.2, 4.34, 4.4, 4.65, 4.74, 4.8, 4.84, 5, 5.28, 5.4, 5.53, 5.72, 6, 6.16, 6.32, 6.6,
    7.11, 7.2, 7.8, 7.9, 8, 8.4, 8.69, 9, 9.48, 10.27, 11, 11.06, 11.85, 12, 13, 14, 15,
])
_WIRES = Choice([
    0.092, 0.105, 0.12, 0.135, 0.148, 0.162, 0.177, 0.192, 0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331,
    0.362, 0.394, 0.4375, 0.5,
])

# The function, its variables, and its reference point in SPREAD's Table 5, or else in its Table 7.
SUITE: list[tuple[Callable[[Tensor], Tensor], list[Variable | tuple[float, float]], list[float]]] = [
    (re21, [(1, 3), (ROOT2, 3), (ROOT2, 3), (1, 3)], [3144.44, 0.05]),
    (re22, [_STEEL_AREAS, (0, 20), (0, 40)], [829.08, 2407217.25]),
    (re25, [Integer(1, 70), (0.6, 3), _WIRES], [124.79, 10038735.0]),
    (re31, [(1e-5, 100), (1e-5, 100), (1, 3)], [808.85, 6893375.82, 6793450.0]),
    (re32, [(0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5)], [290.66, 16552.46, 388265024.0]),
    (re33, [(55, 80), (75, 110), (1000, 3000), (11, 20)], [5.01, 9.84, 4.3]),
    (re34, [(1, 3)] * 5, [1864.72022, 11.8199394, 0.290399938]),
    (re35, [(2.6, 3.6), (0.7, 0.8), Integer(17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
     [7050.79, 1696.67, 397.83]),
    (re36, [Integer(12, 60)] * 4, [10.21, 60.0, 0.97]),
    (re37, [(0, 1)] * 4, [1.1022, 1.20726899, 1.20318656]),
    (re41, [(0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)],
     [47.04480682, 4.86997366, 14.40049127, 10.3941957]),
    (re42, [(150, 274.32), (20, 32.31), (13, 25), (10, 11.71), (14, 18), (0.63, 0.75)],
     [-26.39, 19904.9, 28546.79, 14.98]),
    (re61, [(0.01, 0.45), (0.01, 0.1), (0.01, 0.1)],
     [83060.03, 1350.0, 2853469.06, 16027067.6, 357719.74, 99660.36]),
]
# fmt: on


def problem(name: str, n_var: int | None, n_obj: int | None) -> Problem:
    fn, variables, ref_point = next(entry for entry in SUITE if entry[0].__name__ == name)
    return Problem(fn, variables, len(ref_point), ref_point=ref_point)
