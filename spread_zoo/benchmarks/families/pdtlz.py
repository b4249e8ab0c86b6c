"""DTLZ problems with two objectives, whose variables are raised to the power of the task."""

from collections.abc import Callable
from functools import partial

from torch import Tensor

from spread_zoo.benchmarks import dtlz
from spread_zoo.problems.family import Family

# The function, and each coordinate of its reference point.
_BASES = {"pdtlz1": (dtlz.dtlz1, 200), "pdtlz2": (dtlz.dtlz2, 2), "pdtlz3": (dtlz.dtlz3, 200)}


def _powered(base: Callable[[Tensor, int], Tensor], x: Tensor, task: Tensor) -> Tensor:
    return base(x**task, 2)


def family(name: str) -> Family:
    base, worst = _BASES[name]
    fn = partial(_powered, base)
    return Family(fn, [(0, 1)] * 8, {"theta": (0.8, 1)}, 2, backend="torch", name=name, ref_point=[worst, worst])
