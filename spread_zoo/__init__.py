"""Multi-objective optimisation of functions, tables and experiments, with a zoo of diffusion models.

Names load on first use, so that importing the package does not import torch.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from spread_zoo.errors import require as _require
from spread_zoo.moved import install as _install_moved_modules

__version__ = "0.2.0"
_install_moved_modules()

if TYPE_CHECKING:
    from spread_zoo.algorithm import PymooAlgorithm as PymooAlgorithm
    from spread_zoo.api import solve as solve
    from spread_zoo.benchmarks.catalogue import get_family as get_family
    from spread_zoo.benchmarks.catalogue import get_problem as get_problem
    from spread_zoo.errors import SpreadZooError as SpreadZooError
    from spread_zoo.offline.propose import propose as propose
    from spread_zoo.optimizer import Optimizer as Optimizer
    from spread_zoo.parametric.solve import solve_family as solve_family
    from spread_zoo.problems.family import Family as Family
    from spread_zoo.problems.objectives import Target as Target
    from spread_zoo.problems.problem import Problem as Problem
    from spread_zoo.results.front import Front as Front
    from spread_zoo.spaces.variables import Choice as Choice
    from spread_zoo.spaces.variables import Integer as Integer
    from spread_zoo.spaces.variables import Real as Real
    from spread_zoo.stored import read_history as read_history
    from spread_zoo.study.study import Study as Study
    from spread_zoo.tables.read import read_table as read_table
    from spread_zoo.zoo.catalogue import list_models as list_models
    from spread_zoo.zoo.pretrained import from_pretrained as from_pretrained

_HOMES = {
    "Choice": "spaces.variables",
    "Family": "problems.family",
    "Front": "results.front",
    "Integer": "spaces.variables",
    "Optimizer": "optimizer",
    "Problem": "problems.problem",
    "PymooAlgorithm": "algorithm",
    "Real": "spaces.variables",
    "SpreadZooError": "errors",
    "Study": "study.study",
    "Target": "problems.objectives",
    "from_pretrained": "zoo.pretrained",
    "get_family": "benchmarks.catalogue",
    "get_problem": "benchmarks.catalogue",
    "list_models": "zoo.catalogue",
    "propose": "offline.propose",
    "read_history": "stored",
    "read_table": "tables.read",
    "solve": "api",
    "solve_family": "parametric.solve",
}
__all__ = [name for name in _HOMES if name != "PymooAlgorithm"]  # `import *` must work without pymoo


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "PymooAlgorithm":
        _require("pymoo", "pymoo")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*(_HOMES if find_spec("pymoo") else __all__), "__version__"]  # `help` fetches each of these
