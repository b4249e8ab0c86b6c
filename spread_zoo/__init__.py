"""Pareto fronts from guided diffusion.

Names load on first use, so that importing the package does not import torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from spread_zoo.errors import SpreadZooError as SpreadZooError
    from spread_zoo.pareto.front import Front as Front
    from spread_zoo.problems.catalogue import get_problem as get_problem
    from spread_zoo.problems.problem import Problem as Problem
    from spread_zoo.problems.variables import Choice as Choice
    from spread_zoo.problems.variables import Integer as Integer
    from spread_zoo.problems.variables import Real as Real
    from spread_zoo.zoo.catalogue import list_models as list_models
    from spread_zoo.zoo.loading import from_pretrained as from_pretrained
    from spread_zoo.zoo.solve import solve as solve

_HOMES = {
    "Choice": "problems.variables",
    "Front": "pareto.front",
    "Integer": "problems.variables",
    "Problem": "problems.problem",
    "Real": "problems.variables",
    "SpreadZooError": "errors",
    "from_pretrained": "zoo.loading",
    "get_problem": "problems.catalogue",
    "list_models": "zoo.catalogue",
    "solve": "zoo.solve",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
