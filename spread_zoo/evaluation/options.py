"""A run's options, checked before anything is evaluated."""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, fields
from typing import Any

from spread_zoo.engine.effort import EFFORTS
from spread_zoo.engine.settings import Settings, read_parts, settings_for
from spread_zoo.errors import SpreadZooError, flag, is_boolean, positive, unknown, whole
from spread_zoo.evaluation.driver import Driver
from spread_zoo.evaluation.journal import Journal
from spread_zoo.problems.functions import Function
from spread_zoo.problems.objectives import NoiseSpec
from spread_zoo.results.front import Front, PerObjective
from spread_zoo.spaces.space import Designs
from spread_zoo.utils.files import PathLike

MAX_POINTS = 20_000
_INTEGER_RANGES = {"seed": (0, None), "max_evals": (1, None), "steps": (1, None), "workers": (1, 1024)}


class _Callback:
    """Wraps the user's callback so that only True ends a run. A lambda that logs or plots may return anything."""

    def __init__(self, fn: Callable[[Front], Any]) -> None:
        if not callable(fn):
            raise SpreadZooError("callback must be a function that takes a Front.")
        self.fn = fn
        self._warned = False

    def __call__(self, front: Front) -> bool:
        answer = self.fn(front)
        if answer is None or is_boolean(answer) or (isinstance(answer, int) and answer in (0, 1)):
            return bool(answer)
        if not self._warned:
            warnings.warn(f"The callback returned {answer!r:.40}. Only True ends a run, so it goes on.", stacklevel=2)
            self._warned = True
        return False


@dataclass(frozen=True)
class Options:
    """The options of `solve`, which documents them. `Options.of` checks the values that a user gives."""

    n: int = 200
    seed: int | None = 0
    max_evals: int | None = None
    max_time: float | None = None
    steps: int | None = None
    ref_point: PerObjective | None = None
    start: Any = None
    callback: Callable[[Front], Any] | None = None
    progress: bool = False
    executor: Executor | None = None
    workers: int | None = None
    state: PathLike | None = None
    preset: str = "default"
    without: Iterable[str] = ()
    timeout: float | None = None
    repeatable: bool = True
    noise: NoiseSpec = None
    effort: str = "auto"
    candidates: Any = None
    known: Any = None

    @classmethod
    def of(cls, **given: Any) -> "Options":
        names = [field.name for field in fields(cls)]
        for name in given.keys() - names:
            raise TypeError(str(unknown("option", name, names)))
        given["n"] = whole("n", given.get("n", cls.n), 1, MAX_POINTS)
        for name, (least, most) in _INTEGER_RANGES.items():
            if given.get(name) is not None:
                given[name] = whole(name, given[name], least, most)
        given["without"] = read_parts(given.get("without"))
        given["progress"] = flag("progress", given.get("progress"))
        given["repeatable"] = flag("repeatable", given.get("repeatable", True))
        if given.get("callback") is not None:
            given["callback"] = _Callback(given["callback"])
        if isinstance(start := given.get("start"), Front):
            given["start"] = Designs(start.X, start.space)
        options = cls(**given)
        if options.effort not in EFFORTS:
            raise unknown("effort", options.effort, EFFORTS)
        for name in ("max_time", "timeout"):
            if getattr(options, name) is not None:
                positive(name, getattr(options, name))
        if options.executor is not None and options.workers is not None:
            raise SpreadZooError("Pass executor or workers, not both.")
        if options.executor is not None and not isinstance(options.executor, Executor):
            raise SpreadZooError("executor must be a concurrent.futures.Executor; from Dask, client.get_executor().")
        return options

    def driver(self, function: Function, journal: Journal | None = None) -> Driver:
        return Driver(
            function,
            workers=self.workers,
            executor=self.executor,
            timeout=self.timeout,
            max_time=self.max_time,
            repeatable=self.repeatable,
            journal=journal,
        )

    @property
    def copies_the_function(self) -> bool:
        """Whether the calls are shared among several copies of the function, each in its own process."""
        return (self.workers or 1) > 1 or not isinstance(self.executor, ThreadPoolExecutor | None)

    @property
    def settings(self) -> Settings:
        return settings_for(self.preset, self.without, self.steps)

    @property
    def budgeted(self) -> bool:
        return self.max_evals is not None or self.max_time is not None
