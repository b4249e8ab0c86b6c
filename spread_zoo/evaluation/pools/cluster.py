"""A pool on a Dask cluster, whose size may change during a run."""

import math
import time
import uuid
from concurrent.futures import CancelledError, Executor, Future
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle
import numpy as np

from spread_zoo.evaluation.pool import CallLostError
from spread_zoo.evaluation.pools.executor import FuturePool, evaluate
from spread_zoo.problems.functions import Function

SIZE_SECONDS = 1.0  # how long the cluster's size is cached
ANSWER_SECONDS = 5.0  # how long to wait for the scheduler
EVENT_SECONDS = 1.0  # how long the event that a call has started may take to arrive
MIN_QUEUED = 1 / 8  # calls for each worker; an adaptive cluster grows only while tasks wait

_unpickle = lru_cache(maxsize=2)(cloudpickle.loads)


def _evaluate_pickled(function: bytes, X: np.ndarray, jacobian: bool, topic: str, key: int) -> Any:
    from distributed import get_worker

    return evaluate(_unpickle(function), X, jacobian, lambda: get_worker().log_event(topic, key))


class DaskPool(FuturePool):
    """Dask's futures never report that they are running, so each task sends an event when it starts."""

    def __init__(self, function: Function, executor: Executor, timeout: float | None) -> None:
        super().__init__(function, executor, timeout)
        self._client = self._executor._client
        self._size, self._size_time = 0, -math.inf
        self._topic = f"spread-zoo-{uuid.uuid4().hex}"
        self._started: set[int] = set()
        self._lost = self._fault()
        if not self._lost:
            self._client.subscribe_topic(self._topic, self._on_event)

    @cached_property
    def _pickled(self) -> bytes:
        """The pickled function. Dask would pickle it several times a call, which takes longer than all else."""
        return cloudpickle.dumps(self._function)

    def close(self) -> None:
        super().close()
        with suppress(Exception):
            self._client.unsubscribe_topic(self._topic)

    async def _on_event(self, event: tuple[float, int]) -> None:
        self._started.add(event[1])

    def _n_workers(self) -> int:
        if time.perf_counter() - self._size_time > SIZE_SECONDS and not self._fault():
            with suppress(Exception):  # a busy scheduler keeps its last size, and a dead one closes the client
                self._size = self._ask_size()
            self._size_time = time.perf_counter()
        return self._size

    def _ask_size(self) -> int:
        """Count the calls that can run at once, given the workers and resources that the executor is limited to."""
        client, options = self._client, self._executor._kwargs
        allowed = None if options.get("allow_other_workers") else options.get("workers")
        needs = options.get("resources") or {}
        if allowed is None and not needs:
            return sum(client.nthreads(callback_timeout=ANSWER_SECONDS).values())
        names = {str(name) for name in ([allowed] if isinstance(allowed, str | int) else allowed or ())}
        workers = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=ANSWER_SECONDS)["workers"]
        size = 0
        for address, worker in workers.items():
            if not names or names & {address, address.partition("://")[2], worker["host"], str(worker["name"])}:
                fitting = [worker["resources"].get(name, 0) / need for name, need in needs.items() if need]
                size += int(min([worker["nthreads"], *fitting]))
        return size

    def _queue_length(self) -> int:
        return max(super()._queue_length(), math.ceil(self.width * MIN_QUEUED))

    def _submit(self, key: int, X: np.ndarray, jacobian: bool) -> Future:
        # Without pure=False, Dask would answer equal calls from its cache, and hash the function for each.
        return self._executor.submit(_evaluate_pickled, self._pickled, X, jacobian, self._topic, key, pure=False)

    def _has_started(self, key: int) -> bool:
        return key in self._started

    def _cancel(self, key: int) -> bool:
        """Cancel a call only if it has surely not started. Dask would cancel a running one too, and lose its result."""
        had_a_thread = list(self._pending).index(key) < self._size - len(self._abandoned)
        event_may_come = had_a_thread and time.perf_counter() - self._pending[key].submitted < EVENT_SECONDS
        return not (self._has_started(key) or event_may_come) and super()._cancel(key)

    def _collect(self, key: int, future: Future) -> None:
        super()._collect(key, future)
        self._started.discard(key)

    def _translate(self, error: BaseException) -> BaseException:
        from distributed import KilledWorker

        if not isinstance(error, KilledWorker | CancelledError):
            return error
        lost = CallLostError(f"Dask lost the call's task: {error}")
        lost.__cause__ = error
        return lost

    def _fault(self) -> str | None:
        closed = self._client.status != "running"
        return "its Dask client is closed, or has lost the scheduler" if closed else super()._fault()
