"""The package's own worker processes. Each has a thread here, so calls start and time out while the driver is busy."""

import io
import marshal
import math
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections import ChainMap
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from types import CodeType
from typing import Any, ClassVar

import cloudpickle
import numpy as np

from spread_zoo.evaluation.pool import CallLostError, PortableError, UnsendableError
from spread_zoo.evaluation.pools.executor import FuturePool, TimedResult, timeout_error
from spread_zoo.evaluation.pools.worker_main import kill_descendants
from spread_zoo.problems.functions import Function

PROGRAM = Path(__file__).with_name("worker_main.py")
MAX_POLL_SECONDS = 3600.0  # the system call overflows at some weeks
EXIT_SECONDS = 10.0  # after which a worker that was told to stop is killed

QueuedCall = tuple[Future, np.ndarray, bool]  # the designs, and whether their Jacobian is wanted


class WorkerPool(FuturePool):
    """Ends a call that times out by ending its process, and replaces every process that ends."""

    def __init__(self, function: Function, workers: int | None, timeout: float | None) -> None:
        import loky  # unlike os.cpu_count, it knows a container's quota

        super().__init__(function, None, None)
        self._size, self._call_timeout = workers or 1, timeout or math.inf
        self._option = "workers=" if workers else "timeout="
        try:
            _Pickler(file := io.BytesIO()).dump(function)
        except Exception as error:
            raise self._unsendable(error) from error
        self._first_message = pickle.dumps((sys.argv, file.getvalue()))
        environment = {"OMP_NUM_THREADS": str(max(1, loky.cpu_count() // self._size)), **os.environ}
        self._start_process = partial(_WorkerProcess, environment, Path.cwd(), list(map(str, sys.path)))
        self._queue: SimpleQueue[QueuedCall | None] = SimpleQueue()  # None tells a thread to end
        self._threads: list[threading.Thread] = []
        self._processes: set[_WorkerProcess] = set()
        self._closed = False

    def _n_workers(self) -> int:
        return self._size

    def _submit(self, key: int, X: np.ndarray, jacobian: bool) -> Future:
        if len(self._threads) < min(len(self._pending) + 1, self._size):
            thread = threading.Thread(target=self._serve, name="spread_zoo worker", daemon=True)
            thread.start()
            self._threads.append(thread)
        future: Future = Future()
        self._queue.put((future, X, jacobian))
        return future

    def close(self) -> None:
        self._closed = True  # first, so that a thread that adds a process after the next lines stops it itself
        super().close()
        for process in self._processes.copy():
            process.stop()
        for _ in self._threads:
            self._queue.put(None)
        for thread in self._threads:
            thread.join()

    def _next_call(self) -> QueuedCall | None:
        while (call := self._queue.get()) and not call[0].set_running_or_notify_cancel():
            pass  # it was withdrawn
        return call

    def _serve(self) -> None:
        """Run queued calls on one process after another, until the pool is closed."""
        call = None
        while not self._closed:
            process = None
            try:
                self._processes.add(process := self._start_process())
                if not self._closed:
                    self._send_function(process)
                while not (self._closed or process.connection.closed) and (call := call or self._next_call()):
                    if process.poll(0):  # it died while it was idle, so the call waits for the next process
                        break
                    call[0].set_result(process.call(*call[1:], self._call_timeout))
                    call = None
            except Exception as error:  # if no process can start, failing a call keeps the run from waiting for ever
                if not self._closed and (call := call or self._next_call()):
                    call[0].set_exception(error)
                call = None
            finally:
                if process is not None:
                    self._processes.discard(process)
                    process.join()

    def _send_function(self, process: "_WorkerProcess") -> None:
        try:
            process.connection.send_bytes(self._first_message)
            failure = process.connection.recv()
        except (EOFError, OSError):
            raise CallLostError(f"A worker process died while it started ({process.join()}).") from None
        if failure is not None:
            raise self._unsendable(failure.error) from failure.error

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


class _WorkerProcess:
    """A process that runs `worker_main.py`. It is detached, so that Ctrl-C in the terminal does not reach it."""

    def __init__(self, environment: dict[str, str], directory: Path, path: list[str]) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        self._lock = threading.Lock()
        with theirs:
            handle = theirs.fileno()
            options: dict[str, Any] = {"pass_fds": [handle], "start_new_session": True}
            if sys.platform == "win32":
                os.set_handle_inheritable(handle, True)
                startup = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
                options = {"startupinfo": startup, "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
            command = [sys.executable, "-P", str(PROGRAM), str(handle), str(os.getpid()), *path]
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, bufsize=0, env=environment, cwd=directory, **options
            )

    def call(self, X: np.ndarray, jacobian: bool, timeout: float) -> TimedResult:
        """Run one call. If it times out, end the process."""
        began = time.perf_counter()
        try:
            self.connection.send((X, jacobian))
            answer = self.connection.recv_bytes() if self.poll(timeout) else None
        except (EOFError, OSError):
            raise CallLostError(f"The worker process died during the call ({self.join()}).") from None
        if answer is None:
            self.join()
            return TimedResult(PortableError(timeout_error(timeout, "ended")), began, began + timeout)
        return TimedResult(pickle.loads(answer), began, time.perf_counter())

    def poll(self, seconds: float) -> bool:
        """Return whether an answer, or the end of the connection, arrives within this time."""
        deadline = time.perf_counter() + seconds
        try:
            while (left := deadline - time.perf_counter()) > MAX_POLL_SECONDS:
                if self.connection.poll(MAX_POLL_SECONDS):
                    return True
            return self.connection.poll(max(left, 0))
        except OSError:  # this is how Windows reports the end of a connection
            return True

    def stop(self) -> None:
        """Tell the process to end itself and the programs that it has started. Any thread may call this."""
        assert self._process.stdin is not None
        with self._lock, suppress(OSError, ValueError), self._process.stdin as pipe:
            pipe.write(b"\0")

    def join(self) -> str:
        """Stop the process, wait for it, and return its exit code or signal in words."""
        self.stop()
        try:
            code = self._process.wait(EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            kill_descendants(self._process.pid)
            self._process.kill()
            code = self._process.wait()
        self.connection.close()
        with suppress(ValueError):
            return signal.Signals(-code if code < 0 else code - 128).name
        return f"exit code {code}"
