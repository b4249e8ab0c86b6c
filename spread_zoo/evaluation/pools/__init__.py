"""The places where calls run: this process, worker processes of our own, or the user's executor."""

from concurrent.futures import Executor

from spread_zoo.evaluation.pool import Pool
from spread_zoo.evaluation.pools.cluster import ClusterPool, is_dask
from spread_zoo.evaluation.pools.executor import ForeignPool, LocalPool, is_local
from spread_zoo.evaluation.pools.in_process import InProcessPool
from spread_zoo.evaluation.pools.workers import WorkerPool
from spread_zoo.problems.functions import Function


def open_pool(
    function: Function, workers: int | None = None, executor: Executor | None = None, timeout: float | None = None
) -> Pool:
    """The pool for these options. The caller closes it."""
    if executor is not None:
        if is_dask(executor):
            return ClusterPool(function, executor, timeout)
        if is_local(executor):
            return LocalPool(function, executor, timeout)
        return ForeignPool(function, executor, timeout)
    if workers or timeout is not None:  # only a process can be ended, whatever it is doing
        return WorkerPool(function, workers, timeout)
    return InProcessPool(function)
