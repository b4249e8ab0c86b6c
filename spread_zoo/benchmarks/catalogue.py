"""Find the problem or family that a user names: a built-in one, or an object in the user's own file or module.

The module of a built-in problem, and torch with it, is imported only when that problem is asked for.
"""

import importlib
import importlib.util
import sys
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

import cloudpickle

from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.problems.family import Family
from spread_zoo.problems.problem import Problem

_RE = "re21 re22 re25 re31 re32 re33 re34 re35 re36 re37 re41 re42 re61"

# Each is built by `function(name, n_var, n_obj)`. A size is None unless it was asked for; a fixed problem ignores it.
PROBLEMS = {
    **dict.fromkeys(["zdt1", "zdt2", "zdt3", "zdt4", "zdt6"], "spread_zoo.benchmarks.synthetic:zdt_problem"),
    **dict.fromkeys([f"dtlz{k}" for k in range(1, 8)], "spread_zoo.benchmarks.synthetic:dtlz_problem"),
    **dict.fromkeys(_RE.split(), "spread_zoo.benchmarks.re_suite:problem"),
    "branin-currin": "spread_zoo.benchmarks.costly:branin_currin_problem",
    "penicillin": "spread_zoo.benchmarks.costly:penicillin_problem",
    "truss": "spread_zoo.benchmarks.truss:problem",
    "reactor": "spread_zoo.benchmarks.reactor:problem",
    "coating": "spread_zoo.benchmarks.coating:problem",
}

# Each is built by `function(name)`.
_FAMILIES = "pdtlz1 pdtlz2 pdtlz3 solar uav lamp sifter"
FAMILIES = dict.fromkeys(_FAMILIES.split(), "spread_zoo.benchmarks.families:family")

# Each is built by `class(name, n_var)`, where the size is None unless it was asked for.
DOMAINS = {
    "thin-film": "spread_zoo.domains.thin_film.family:ThinFilm",
    "airfoil": "spread_zoo.domains.airfoil.family:Airfoil",
}


def get_problem(name: str, n_var: int | None = None, n_obj: int | None = None) -> Problem:
    """Return a benchmark by its name, such as "zdt1" or "re21". `spread-zoo list --problems` prints them all.

    ZDT takes any `n_var`, and DTLZ any `n_var` and `n_obj`. The others have one size.
    """
    key = str(name).strip().lower()
    if key not in PROBLEMS:
        raise unknown("problem", name, PROBLEMS)
    problem = resolve_name(PROBLEMS[key])(key, n_var, n_obj)
    for option, asked, actual in (("n_var", n_var, problem.n_var), ("n_obj", n_obj, problem.n_obj)):
        if asked not in (None, actual):
            raise SpreadZooError(f"{key} always has {option}={actual}, so it cannot take {option}={asked}.")
    problem.benchmark = key
    return problem


def get_family(name: str, n_var: int | None = None) -> Any:
    """Return a built-in `Family` by its name, such as "thin-film", "airfoil" or "uav".

    "thin-film" takes 8 to 32 layers as `n_var`, and has 16 by default. The others have one size.
    """
    key = str(name).strip().lower()
    if key not in DOMAINS | FAMILIES:
        raise unknown("family", name, DOMAINS | FAMILIES)
    family = resolve_name(DOMAINS[key])(key, n_var) if key in DOMAINS else resolve_name(FAMILIES[key])(key)
    if n_var not in (None, family.n_var):
        raise SpreadZooError(f"{key} has its own size, {family.n_var} variables, so it cannot take n_var={n_var}.")
    return family


def as_problem(given: Any) -> Problem:
    """Convert a benchmark's name or a pymoo problem to a `Problem`, and return a `Problem` unchanged."""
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
    """Return the problem that a command line or a config names: a benchmark, `file.py:name` or `module:name`."""
    if not is_reference(name):
        return get_problem(name, n_var, n_obj)
    if n_var is not None or n_obj is not None:
        raise SpreadZooError(f"n_var and n_obj apply only to benchmarks; {name} has its own size.")
    return as_problem(load_object(name))


def as_family(given: Any) -> Family:
    """Convert the name of a built-in family to a `Family`, and return a `Family` unchanged."""
    if isinstance(given, str):
        return get_family(given)
    if not isinstance(given, Family):
        raise SpreadZooError(f"Expected a family's name or a Family, not {type(given).__name__}.")
    return given


def named_family(name: str, n_var: int | None = None) -> Family:
    """Return the family that a command line or a config names: a built-in one, `file.py:name` or `module:name`.

    `n_var` applies only to a built-in one.
    """
    if not is_reference(name):
        return get_family(name, n_var)
    return as_family(load_object(name))


def is_reference(name: str) -> bool:
    """Return whether a name refers to the user's code, as `file.py:name` does, and not to something built in."""
    return ":" in name or name.endswith(".py")


def load_object(reference: str) -> Any:
    """Run the file or module of `file.py:name` or `module:name`, and return the named object."""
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
    if str(path.parent) not in sys.path:  # like a script, it may import the files beside it
        sys.path.append(str(path.parent))
    name = f"_user_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    cloudpickle.register_pickle_by_value(module)  # a worker process cannot import it by this name
    return module
