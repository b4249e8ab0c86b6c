"""The pools that run calls: in this process, in the package's worker processes, or on the user's executor."""

import sys
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

from spread_zoo.evaluation.pool import Pool
from spread_zoo.evaluation.pools.cluster import DaskPool
from spread_zoo.evaluation.pools.executor import GenericPool, LocalPool
from spread_zoo.evaluation.pools.in_process import InProcessPool
from spread_zoo.evaluation.pools.workers import WorkerPool
from spread_zoo.problems.functions import Function


def open_pool(
    function: Function, workers: int | None = None, executor: Executor | None = None, timeout: float | None = None
) -> Pool:
    """Return the pool for these options. The caller must close it."""
    if executor is None:  # a timeout needs a process, because only a process can be ended whatever it is doing
        return WorkerPool(function, workers, timeout) if workers or timeout is not None else InProcessPool(function)
    if isinstance(executor, getattr(sys.modules.get("distributed.cfexecutor"), "ClientExecutor", ())):
        return DaskPool(function, executor, timeout)
    from_loky = any("loky" in kind.__module__.split(".") for kind in type(executor).__mro__)
    is_local = from_loky or isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor)
    return (LocalPool if is_local else GenericPool)(function, executor, timeout)
