"""Worker processes of our own. A thread tends each, so that calls start and time out while the driver is busy."""

import io
import marshal
import math
import os
import pickle
import sys
import threading
import time
from collections import ChainMap, deque
from pathlib import Path
from types import CodeType
from typing import ClassVar, NamedTuple

import cloudpickle
import numpy as np

from spread_zoo.evaluation.pool import Outcome, UnsendableError
from spread_zoo.evaluation.pools.failures import CallLostError, Failure, timed_out
from spread_zoo.evaluation.pools.inbox import Inbox
from spread_zoo.evaluation.pools.process import WorkerProcess
from spread_zoo.problems.functions import Function


class Call(NamedTuple):
    key: int
    X: np.ndarray
    jacobian: bool


class WorkerPool:
    def __init__(self, function: Function, workers: int | None, timeout: float | None) -> None:
        self.width = workers or 1
        self._option = "workers=" if workers else "timeout="
        self._timeout = timeout or math.inf
        try:
            self._greeting = pickle.dumps((sys.argv, _pickled(function)))
        except Exception as error:
            raise self._unsendable(error) from error
        self._environment = {"OMP_NUM_THREADS": str(max(1, _cores() // self.width)), **os.environ}
        self._directory = Path.cwd()
        self._path = list(map(str, sys.path))
        self._inbox = Inbox()
        self._outstanding = 0
        self._threads: list[threading.Thread] = []
        self._change = threading.Condition()  # guards the three below
        self._waiting: deque[Call] = deque()
        self._processes: set[WorkerProcess] = set()
        self._closed = False

    @property
    def room(self) -> int:
        return max(0, self.width + self._inbox.reserve(self.width) - self._outstanding)

    def submit(self, key: int, X: np.ndarray, jacobian: bool) -> None:
        self._outstanding += 1
        with self._change:
            self._waiting.append(Call(key, X, jacobian))
            self._change.notify()
        if len(self._threads) < min(self._outstanding, self.width):
            thread = threading.Thread(target=self._tend, name="spread_zoo worker", daemon=True)
            thread.start()
            self._threads.append(thread)

    def wait(self, until: float) -> list[tuple[int, Outcome]]:
        ended = self._inbox.wait(until, look=lambda: self._outstanding > 0)
        self._outstanding -= len(ended)
        return ended

    def withdraw(self) -> list[int]:
        with self._change:
            keys = [call.key for call in self._waiting]
            self._waiting.clear()
        self._outstanding -= len(keys)
        return keys

    def close(self) -> None:
        with self._change:
            self._closed = True
            self._change.notify_all()
            for process in self._processes:
                process.dismiss()
        for thread in self._threads:
            thread.join()

    def _tend(self) -> None:
        """Keep one worker going, and replace it when it ends."""
        while not self._closed:
            try:
                self._use_one_process()
            except Exception as error:  # it did not start; failing a call for that keeps the run from waiting for ever
                if call := self._next_call():
                    self._inbox.put(call.key, error)

    def _use_one_process(self) -> None:
        process = WorkerProcess(self._environment, self._directory, self._path)
        try:
            with self._change:
                if self._closed:
                    return
                self._processes.add(process)
            self._greet(process)
            while call := self._next_call():
                if not self._run(call, process):
                    return
        finally:
            with self._change:
                self._processes.discard(process)
            process.end()

    def _greet(self, process: WorkerProcess) -> None:
        try:
            process.connection.send_bytes(self._greeting)
            failure = process.connection.recv()
        except (EOFError, OSError):
            raise CallLostError(f"A worker process died while it started ({process.end()}).") from None
        if failure is not None:
            raise self._unsendable(failure.error) from failure.error

    def _next_call(self) -> Call | None:
        with self._change:
            self._change.wait_for(lambda: self._waiting or self._closed)
            return None if self._closed else self._waiting.popleft()

    def _run(self, call: Call, process: WorkerProcess) -> bool:
        """Whether the process can take another call."""
        if process.answers_within(0):  # it died while idle, which is not this call's fault
            with self._change:
                self._waiting.appendleft(call)
                self._change.notify()
            return False
        began = time.perf_counter()
        try:
            process.connection.send((call.X, call.jacobian))
            answer = process.connection.recv_bytes() if process.answers_within(self._timeout) else None
        except (EOFError, OSError):
            self._inbox.put(call.key, CallLostError(f"The worker process died during the call ({process.end()})."))
            return False
        if answer is None:
            process.end()
            self._inbox.put(call.key, timed_out(self._timeout, "ended"), self._timeout)
            return False
        try:
            outcome = pickle.loads(answer)
        except Exception as error:
            outcome = error
        self._inbox.put(
            call.key, outcome.error if isinstance(outcome, Failure) else outcome, time.perf_counter() - began
        )
        return True

    def _unsendable(self, error: BaseException) -> UnsendableError:
        return UnsendableError(
            f"{self._option} runs the function in another process, and it cannot be sent there: {error!r}. "
            "Open files, locks and connections inside the function, or pass executor=ThreadPoolExecutor(...)."
        )


class _Pickler(cloudpickle.Pickler):
    """Keeps the file names in code, which cloudpickle drops, so that a worker's traceback shows the user's lines."""

    dispatch_table: ClassVar = ChainMap(
        {CodeType: lambda code: (marshal.loads, (marshal.dumps(code),))}, cloudpickle.Pickler.dispatch_table
    )


def _pickled(function: Function) -> bytes:
    file = io.BytesIO()
    _Pickler(file).dump(function)
    return file.getvalue()


def _cores() -> int:
    import loky  # unlike os.cpu_count, it knows a container's quota

    return loky.cpu_count()
