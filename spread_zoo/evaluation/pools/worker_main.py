"""The program of one worker. It is run by its path, and imports little, so that it starts quickly.

The program forks, and the child runs the calls. The parent supervises: it runs none of the user's code, so it can
always respond. When the pool stops it, or the pool's process or the child dies, it kills the child and every program
that the child has started. Windows has no fork, so there a thread watches the pool, and a job object kills those
programs when the worker ends for any reason.
"""

import os
import pickle
import select
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any, NoReturn

STOP_PIPE = 0  # standard input, a pipe from the pool; a byte, or the end of the pipe, means "stop"
POLL_SECONDS = 0.5  # between checks that the pool's process is alive
CLEAN_UP_SECONDS = 5.0  # a limit is needed, since a program that runs as another user cannot be killed
PR_SET_PDEATHSIG = 1  # from linux/prctl.h
PR_SET_CHILD_SUBREAPER = 36
JOB_OBJECT_EXTENDED_LIMIT_INFORMATION = 9  # from winnt.h
JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE = 0x2000


def main(handle: int, pool_pid: int) -> None:
    if sys.platform == "win32":
        from multiprocessing.connection import PipeConnection as Connection

        _join_job_object()
        threading.Thread(target=_exit_when_stopped, args=[os.dup(STOP_PIPE)], daemon=True).start()
    else:
        adopts_orphans = _prctl(PR_SET_CHILD_SUBREAPER, 1)  # even those in sessions of their own
        if child := os.fork():
            os.close(handle)
            _supervise(child, pool_pid, adopts_orphans)
        os.setpgid(0, 0)
        _prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        os.set_inheritable(handle, False)
        from multiprocessing.connection import Connection

    os.dup2(os.open(os.devnull, os.O_RDONLY), STOP_PIPE)
    with suppress(EOFError, ConnectionError):
        _serve(Connection(handle))


def _serve(connection: Any) -> None:
    """Load the function, answer None when ready, and then answer each call."""
    import cloudpickle

    from spread_zoo.evaluation.pool import PortableError
    from spread_zoo.problems.calling import attempt

    sys.argv, pickled = connection.recv()
    try:
        function = pickle.loads(pickled)
    except Exception as error:
        connection.send(PortableError(error))
        return
    connection.send(None)
    while True:
        X, jacobian = connection.recv()
        try:
            outcome = attempt(function, X, jacobian)
            answer = cloudpickle.dumps(PortableError(outcome) if isinstance(outcome, Exception) else outcome)
        except BaseException as error:
            answer = pickle.dumps(PortableError(error))
        for stream in (sys.stdout, sys.stderr):
            with suppress(Exception):
                stream.flush()
        connection.send_bytes(answer)


def _supervise(child: int, pool_pid: int, adopts_orphans: bool) -> NoReturn:
    signals, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    ended: dict[int, int] = {}
    # A fork of the pool's process would hold the pipe open, so the parent's id is checked too.
    while _reap(ended, child) and child not in ended and os.getppid() == pool_pid:
        ready = select.select([STOP_PIPE, signals], [], [], POLL_SECONDS)[0]
        if STOP_PIPE in ready or (ready and set(os.read(signals, 4096)) != {signal.SIGCHLD}):
            break
    if not adopts_orphans:
        kill_descendants()  # do it first, while the child still links them to this process
    with suppress(OSError):
        os.killpg(child, signal.SIGKILL)
    if child not in ended:
        os.kill(child, signal.SIGKILL)
        ended[child] = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    deadline = time.monotonic() + CLEAN_UP_SECONDS
    while _reap(ended, child) and time.monotonic() < deadline:
        kill_descendants()
        time.sleep(0.01)
    code = ended[child]
    os._exit(code if code >= 0 else 128 - code)  # as a shell reports a signal


def _reap(ended: dict[int, int], child: int) -> bool:
    """Collect the children that have ended, and store the exit code of `child`. Return whether any are left."""
    try:
        while (found := os.waitpid(-1, os.WNOHANG))[0]:
            if found[0] == child:
                ended[child] = os.waitstatus_to_exitcode(found[1])
    except ChildProcessError:
        return False
    return True


def _join_job_object() -> None:
    """Put this process and all that it starts into a Windows job, which kills them all when this process ends."""
    import ctypes

    class Limits(ctypes.Structure):
        _fields_ = (
            ("time_limits", ctypes.c_int64 * 2),
            ("flags", ctypes.c_uint32),
            ("working_set", ctypes.c_size_t * 2),
            ("active_processes", ctypes.c_uint32),
            ("affinity", ctypes.c_size_t),
            ("priority_and_scheduling", ctypes.c_uint32 * 2),
            ("io_counters", ctypes.c_uint64 * 6),
            ("memory_limits", ctypes.c_size_t * 4),
        )

    kernel = vars(ctypes)["WinDLL"]("kernel32")
    kernel.CreateJobObjectW.restype = kernel.GetCurrentProcess.restype = ctypes.c_void_p
    job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
    limits = Limits(flags=JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE)
    kind = JOB_OBJECT_EXTENDED_LIMIT_INFORMATION
    if job and kernel.SetInformationJobObject(job, kind, ctypes.byref(limits), ctypes.sizeof(limits)):
        kernel.AssignProcessToJobObject(job, ctypes.c_void_p(kernel.GetCurrentProcess()))


def _exit_when_stopped(stop_pipe: int) -> NoReturn:
    with suppress(OSError):
        os.read(stop_pipe, 1)
    kill_descendants()
    os._exit(1)


def kill_descendants(pid: int | None = None) -> None:
    """Kill all descendants of a process, by default of this one."""
    import psutil

    with suppress(psutil.Error):
        for process in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                process.kill()


def _prctl(option: int, value: int) -> bool:
    if sys.platform != "linux":
        return False
    try:
        import ctypes

        return ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0))) == 0
    except (ImportError, OSError, AttributeError):
        return False


if __name__ == "__main__":
    sys.path[:] = sys.argv[3:]
    main(handle=int(sys.argv[1]), pool_pid=int(sys.argv[2]))
