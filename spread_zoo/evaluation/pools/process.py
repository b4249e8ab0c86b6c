"""One worker process, as the pool sees it."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

PROGRAM = Path(__file__).with_name("worker_main.py")
LONGEST_POLL = 3600.0  # seconds; the system call overflows at some weeks
ENDING_SECONDS = 10.0


class WorkerProcess:
    def __init__(self, environment: dict[str, str], directory: Path, path: list[str]) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        self._lock = threading.Lock()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", str(PROGRAM), str(theirs.fileno()), str(os.getpid()), *path],
                stdin=subprocess.PIPE,
                bufsize=0,
                env=environment,
                cwd=directory,
                **_detached(theirs.fileno()),
            )

    def answers_within(self, seconds: float) -> bool:
        """Whether an answer, or the end of the connection, comes in time."""
        deadline = time.perf_counter() + seconds
        try:
            while (left := deadline - time.perf_counter()) > LONGEST_POLL:
                if self.connection.poll(LONGEST_POLL):
                    return True
            return self.connection.poll(max(left, 0))
        except OSError:  # how Windows reports the end of a connection
            return True

    def dismiss(self) -> None:
        """Tell it to end itself and its programs. Any thread may do so."""
        lifeline = self._process.stdin
        assert lifeline is not None
        with self._lock, suppress(OSError, ValueError), lifeline:
            lifeline.write(b"\0")

    def end(self) -> str:
        """Dismiss it and wait. Returns how it ended, in words."""
        self.dismiss()
        try:
            code = self._process.wait(ENDING_SECONDS)
        except subprocess.TimeoutExpired:
            self._kill()
            code = self._process.wait()
        self.connection.close()
        with suppress(ValueError):
            return signal.Signals(-code if code < 0 else code - 128).name
        return f"exit code {code}"

    def _kill(self) -> None:
        import psutil

        with suppress(psutil.Error):
            for process in psutil.Process(self._process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    process.kill()
        self._process.kill()


def _detached(handle: int) -> dict[str, Any]:
    """Popen's options for a process that inherits `handle`, and that Ctrl-C in the terminal does not reach."""
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        startup = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
        return {"startupinfo": startup, "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"pass_fds": [handle], "start_new_session": True}
