"""From what a user passes as a problem to a `Problem`."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from spread_zoo.benchmarks.catalogue import get_family, get_problem
from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.problems.family import Family
from spread_zoo.problems.problem import Problem


def as_problem(given: Any) -> Problem:
    """A `Problem` from itself, a benchmark's name or a pymoo problem."""
    if isinstance(given, Problem):
        return given
    if isinstance(given, str):
        return get_problem(given)
    if "pymoo.core.problem" in sys.modules and isinstance(given, sys.modules["pymoo.core.problem"].Problem):
        from spread_zoo.problems.pymoo_bridge import from_pymoo

        return from_pymoo(given)
    raise SpreadZooError(
        f"Expected a benchmark's name, a Problem or a pymoo problem, not {type(given).__name__}. "
        "Wrap a function as Problem(fn, variables, objectives)."
    )


def named_problem(name: str, n_var: int | None = None, n_obj: int | None = None) -> Problem:
    """The problem that a command line or a config names: a benchmark, `file.py:name` or `module:name`."""
    if ":" not in name and not name.endswith(".py"):
        return get_problem(name, n_var, n_obj)
    if n_var is not None or n_obj is not None:
        raise SpreadZooError(f"n_var and n_obj size a benchmark; {name} has its own size.")
    return as_problem(load_object(name))


def as_family(given: Any) -> Family:
    """A `Family` from itself or a built-in one's name."""
    if isinstance(given, str):
        return get_family(given)
    if not isinstance(given, Family):
        raise SpreadZooError(f"Expected a family's name or a Family, not {type(given).__name__}.")
    return given


def named_family(name: str) -> Family:
    """As `named_problem`, for a family."""
    return as_family(load_object(name) if ":" in name or name.endswith(".py") else name)


def load_object(reference: str) -> Any:
    """What `file.py:name` or `module:name` stands for. This runs that file."""
    source, _, attribute = reference.rpartition(":")
    if not source or not attribute.isidentifier():
        raise SpreadZooError(f"Name the object too, as in file.py:problem; got {reference!r}.")
    module = _run_file(Path(source).expanduser()) if source.endswith(".py") else _import(source)
    if not hasattr(module, attribute):
        raise unknown(f"name in {source}:", attribute, [n for n in vars(module) if not n.startswith("_")])
    return getattr(module, attribute)


def _import(name: str) -> ModuleType:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise SpreadZooError(f"Cannot import {name!r}: {error}.") from None


def _run_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise SpreadZooError(f"There is no file {path}.")
    path = path.resolve()
    if str(path.parent) not in sys.path:  # as when it is run as a script, it may import its neighbours
        sys.path.append(str(path.parent))
    name = f"_user_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    cloudpickle.register_pickle_by_value(module)  # a worker process cannot import it by this name
    return module
