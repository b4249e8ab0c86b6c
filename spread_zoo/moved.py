"""A pickle names each class by its module. These stand-ins let a release's pickles open after a class has moved."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# By old module, the new home of each class that a released `Front` may hold.
_HOMES = {"spread_zoo.pareto.front": {"Front": "spread_zoo.results.front"}}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in _HOMES[self.__name__]:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[self.__name__][name]), name)


def install() -> None:
    for old in _HOMES:
        sys.modules.setdefault(old, _Moved(old))
