"""Calls on a Dask cluster, whose size may change during a run."""

import math
import sys
import time
import uuid
from concurrent.futures import CancelledError, Executor, Future
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import Any

import cloudpickle
import numpy as np

from spread_zoo.evaluation.pools.executor import ExecutorPool, Task, evaluate
from spread_zoo.evaluation.pools.failures import CallLostError
from spread_zoo.problems.functions import Function

SIZE_SECONDS = 1.0  # how long the cluster's size is remembered
ANSWER_SECONDS = 5.0  # how long to wait for the scheduler
NOTICE_SECONDS = 1.0  # how long the notice that a call has started may take
LEAST_RESERVE = 1 / 8  # of the width; an adaptive cluster grows only while tasks wait


def is_dask(executor: Executor) -> bool:
    module = sys.modules.get("distributed.cfexecutor")
    return module is not None and isinstance(executor, module.ClientExecutor)


def _announce(topic: str, key: int) -> None:
    from distributed import get_worker

    get_worker().log_event(topic, key)


_unpickled = lru_cache(maxsize=2)(cloudpickle.loads)


def _evaluate_pickled(function: bytes, *arguments: Any) -> Any:
    return evaluate(_unpickled(function), *arguments)


class ClusterPool(ExecutorPool):
    """Dask's futures never say that they run, so each task sends a notice when it starts."""

    def __init__(self, function: Function, executor: Executor, timeout: float | None) -> None:
        super().__init__(function, executor, timeout)
        self._client = self._executor._client
        self._threads = 0
        self._asked = -math.inf
        self._topic = f"spread-zoo-{uuid.uuid4().hex}"
        self._announced: set[int] = set()
        self._lost = self._fault()
        if not self._lost:
            self._client.subscribe_topic(self._topic, self._hear)

    @cached_property
    def _pickled(self) -> bytes:
        """Dask would pickle the function several times for each call, which takes longer than all else it does."""
        return cloudpickle.dumps(self._function)

    def close(self) -> None:
        super().close()
        with suppress(Exception):
            self._client.unsubscribe_topic(self._topic)

    async def _hear(self, event: tuple[float, int]) -> None:
        self._announced.add(event[1])

    def _slots(self) -> int:
        if time.perf_counter() - self._asked > SIZE_SECONDS and not self._fault():
            with suppress(Exception):  # a busy scheduler keeps its last size, and a dead one closes the client
                self._threads = self._count_slots()
            self._asked = time.perf_counter()
        return self._threads

    def _count_slots(self) -> int:
        """Count the calls that can run at once, on the workers and with the resources that the executor is held to."""
        client, options = self._client, self._executor._kwargs
        allowed, needs = options.get("workers"), options.get("resources") or {}
        if options.get("allow_other_workers"):
            allowed = None
        if allowed is None and not needs:
            return sum(client.nthreads(callback_timeout=ANSWER_SECONDS).values())
        names = {str(name) for name in ([allowed] if isinstance(allowed, str | int) else allowed or ())}
        workers = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=ANSWER_SECONDS)["workers"]
        slots = 0
        for address, worker in workers.items():
            if not names or names & {address, address.partition("://")[2], worker["host"], str(worker["name"])}:
                fitting = [worker["resources"].get(name, 0) / need for name, need in needs.items() if need]
                slots += int(min([worker["nthreads"], *fitting]))
        return slots

    def _reserve(self) -> int:
        return max(super()._reserve(), math.ceil(self.width * LEAST_RESERVE))

    def _submit(self, key: int, X: np.ndarray, jacobian: bool) -> Future:
        announce = partial(_announce, self._topic, key)
        # By default Dask would answer equal calls from its cache, and hash the function for each.
        return self._executor.submit(_evaluate_pickled, self._pickled, X, jacobian, announce, pure=False)

    def _has_started(self, key: int, task: Task) -> bool:
        return key in self._announced

    def _take_back(self, key: int, task: Task) -> bool:
        """Dask would cancel a running call too, and its result would be lost."""
        if self._has_started(key, task):
            return False
        had_a_thread = list(self._tasks).index(key) < self._threads - len(self._abandoned)
        if had_a_thread and time.perf_counter() - task.submitted < NOTICE_SECONDS:
            return False
        return task.future.cancel()

    def _collect(self, key: int, future: Future) -> None:
        super()._collect(key, future)
        self._announced.discard(key)

    def _explain(self, error: BaseException) -> BaseException:
        from distributed import KilledWorker

        if not isinstance(error, KilledWorker | CancelledError):
            return error
        lost = CallLostError(f"Dask lost the call's task: {error}")
        lost.__cause__ = error
        return lost

    def _fault(self) -> str | None:
        if self._client.status != "running":
            return "its Dask client is closed, or has lost the scheduler"
        return super()._fault()
