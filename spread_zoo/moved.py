"""Let pickles and programs of earlier releases find the modules that have since moved or gone.

A pickle names each class by its module. When such a module no longer exists, the import system asks the finder here,
which makes a module in its place. A class that `MOVED` lists is forwarded to its new home. Any other class becomes an
inert stand-in, which only holds the pickled data until its owner has been rebuilt from it.
"""

import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

# The classes that users' pickles and the released manuals name, by their old place.
MOVED = {
    "bayesian.store:Store": "study.store:Store",
    "bayesian.study:Study": "study.study:Study",
    "models.blend:Blend": "surrogates.tabular.stacked:StackedSurrogate",
    "models.bounded:BoundedEnsemble": "surrogates.tabular.ensemble:Ensemble",
    "models.dit:NoiseDiT": "models.dit:DiTMOO",
    "models.ensemble:Ensemble": "surrogates.tabular.ensemble:Ensemble",
    "models.features:Features": "surrogates.tabular.features:Features",
    "models.general:GeneralDenoiser": "kinds.general.weights:GeneralDenoiser",
    "models.general_dit:GeneralDiT": "kinds.general_dit.weights:GeneralDiT",
    "models.processes:Processes": "surrogates.tabular.batched_gp:BatchedGP",
    "models.variants:VariantNetwork": "kinds.variants.weights:VariantNetwork",
    "pareto.front:Front": "results.front:Front",
    "problems.space:Designs": "spaces.space:Designs",
    "problems.space:Space": "spaces.space:Space",
    "problems.variables:Choice": "spaces.variables:Choice",
    "problems.variables:Integer": "spaces.variables:Integer",
    "problems.variables:Real": "spaces.variables:Real",
    "sampling.source:Source": "engine.source:Source",
}
# A pickled built-in problem or family of release 0.2.0 names its function. These modules' functions kept their names.
_BENCHMARKS = {
    **{f"suites.{name}": name for name in ("coating", "costly", "re_suite", "reactor", "truss")},
    **{f"suites.{name}": "synthetic" for name in ("dtlz", "zdt")},
    **{f"suites.families.{name}": "families" for name in ("lamp", "pdtlz", "sifter", "solar", "uav")},
}
# The other modules that a pickle of release 0.2.0 may name, besides those in `sampling`.
_INTERNAL = {
    "bayesian": "",
    "models": "steps",
    "problems": (
        "arithmetic branches conditions formulas grid meaning newton region rules supports syntax task_constraints"
    ),
    "sampling": "",
    "suites": "families",
    "surrogates": "inputs local neighbourhood prior sides warping",
}
_OLD_MODULES = {old.partition(":")[0] for old in MOVED} | _BENCHMARKS.keys() | _INTERNAL.keys()
_OLD_MODULES |= {f"{package}.{module}" for package, modules in _INTERNAL.items() for module in modules.split()}


class StandIn:
    """Holds the pickled attributes of an object whose class has gone. A named tuple's items are in `items`."""

    items: tuple[Any, ...]
    violation = None  # a noisy run pickled this bound method, which is looked up by name

    def __new__(cls, *items: Any) -> "StandIn":
        stand_in = super().__new__(cls)
        stand_in.items = items
        return stand_in

    def __init__(self, *arguments: Any) -> None:
        raise TypeError(f"{type(self).__name__} was internal to an earlier release of spread_zoo, and is gone.")


def old_attribute(module: str, name: str) -> Any:
    """Return what a module had under this name in an earlier release. Use it as that module's `__getattr__`."""
    place = module.removeprefix("spread_zoo.")
    if home := MOVED.get(f"{place}:{name}"):
        return resolve_name(f"spread_zoo.{home}")
    if place in _BENCHMARKS and not name.startswith("__"):
        return resolve_name(f"spread_zoo.benchmarks.{_BENCHMARKS[place]}:{name}")
    if name.lstrip("_")[:1].isupper():
        return type(name, (StandIn,), {"__module__": module})
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        known = package == "spread_zoo" and (module in _OLD_MODULES or module.startswith("sampling."))
        return ModuleSpec(name, self, is_package=True) if known else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: old_attribute(module.__name__, name)


def install() -> None:
    """Add the finder after all others, so that it is asked only for modules that do not exist."""
    sys.meta_path.append(_OldModules())
