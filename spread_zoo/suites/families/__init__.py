"""The built-in families of PMT-MOBO, by name."""

from collections.abc import Callable
from functools import partial
from math import pi
from typing import Any

from torch import Tensor

from spread_zoo.errors import unknown
from spread_zoo.problems.family import Family
from spread_zoo.suites import dtlz
from spread_zoo.suites.families import lamp, sifter, solar, uav


def _powered(base: Callable[[Tensor, int], Tensor], x: Tensor, task: Tensor) -> Tensor:
    return base(x**task, 2)


def _pdtlz(base: Callable[[Tensor, int], Tensor], worst: float) -> tuple[Any, ...]:
    return partial(_powered, base), [(0, 1)] * 8, {"theta": (0.8, 1)}, ["f1", "f2"], worst


# The function, its variables, tasks and objectives, and the value of each coordinate of its reference point.
_FAMILIES: dict[str, tuple[Any, ...]] = {
    "pdtlz1": _pdtlz(dtlz.dtlz1, 200),
    "pdtlz2": _pdtlz(dtlz.dtlz2, 2),
    "pdtlz3": _pdtlz(dtlz.dtlz3, 200),
    "solar": (solar.roof, solar.VARIABLES, {"orientation": (0, pi / 2)}, ["morning", "evening"], 1),
    "uav": (uav.flight, uav.VARIABLES, {"length": (1, 1.5), "density": (1, 1.5)}, ["miss", "effort"], 1),
    "lamp": (lamp.lamp, lamp.VARIABLES, lamp.TASKS, ["instability", "mass", "distance"], 1),
    "sifter": (sifter.sifter, sifter.VARIABLES, sifter.TASKS, ["caught", "impurity", "bulk"], 1),
}
NAMES = tuple(_FAMILIES)


def get_family(name: str) -> Family:
    key = str(name).strip().lower()
    if key not in _FAMILIES:
        raise unknown("family", name, NAMES)
    fn, variables, tasks, objectives, worst = _FAMILIES[key]
    directions = dict.fromkeys(objectives, "min")
    return Family(fn, variables, tasks, directions, backend="torch", name=key, ref_point=[worst] * len(objectives))
