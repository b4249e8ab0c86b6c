"""The program of one worker. It is run by its path, and imports little, so that it starts quickly.

It forks in two. The child runs the calls. The parent is a supervisor that runs none of the user's code, and so can
always act: when the pool dismisses it, the pool's process dies or the child dies, it ends the child and every program
that the child started. Windows has no fork. There a thread watches the pool, and a job object ends the
programs when the worker ends, however that happens.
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

LIFELINE = 0  # standard input, a pipe from the pool: a byte or its end means "stop"
LOOK_SECONDS = 0.5
CLEAN_UP_SECONDS = 5.0  # a program that runs as another user cannot be ended
PR_SET_PDEATHSIG = 1  # from linux/prctl.h
PR_SET_CHILD_SUBREAPER = 36
JOB_OBJECT_EXTENDED_LIMIT_INFORMATION = 9  # from winnt.h
JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE = 0x2000


def main(handle: int, owner: int) -> None:
    if sys.platform == "win32":
        from multiprocessing.connection import PipeConnection as Connection

        _join_job_object()
        threading.Thread(target=_watch, args=[os.dup(LIFELINE)], daemon=True).start()
    else:
        adopts = _prctl(PR_SET_CHILD_SUBREAPER, 1)  # orphans become our children, even from sessions of their own
        if child := os.fork():
            os.close(handle)
            _supervise(child, owner, adopts)
        os.setpgid(0, 0)
        _prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        os.set_inheritable(handle, False)
        from multiprocessing.connection import Connection

    os.dup2(os.open(os.devnull, os.O_RDONLY), LIFELINE)
    with suppress(EOFError, ConnectionError):
        _serve(Connection(handle))


def _serve(connection: Any) -> None:
    """Load the function, answer None when ready, and then answer each call."""
    import cloudpickle

    from spread_zoo.evaluation.pools.failures import Failure
    from spread_zoo.problems.calling import attempt

    sys.argv, pickled = connection.recv()
    try:
        function = pickle.loads(pickled)
    except Exception as error:
        connection.send(Failure(error))
        return
    connection.send(None)
    while True:
        X, jacobian = connection.recv()
        try:
            outcome = attempt(function, X, jacobian)
            answer = cloudpickle.dumps(Failure(outcome) if isinstance(outcome, Exception) else outcome)
        except BaseException as error:
            answer = pickle.dumps(Failure(error))
        for stream in (sys.stdout, sys.stderr):
            with suppress(Exception):
                stream.flush()
        connection.send_bytes(answer)


def _supervise(child: int, owner: int, adopts: bool) -> NoReturn:
    signals, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    ended: dict[int, int] = {}
    # A fork of the pool's process would hold the lifeline open, so the parent's id is checked too.
    while _reap(ended, child) and child not in ended and os.getppid() == owner:
        ready = select.select([LIFELINE, signals], [], [], LOOK_SECONDS)[0]
        if LIFELINE in ready or (ready and set(os.read(signals, 4096)) != {signal.SIGCHLD}):
            break
    if not adopts:
        _kill_descendants()  # now, while the child still links them to us
    with suppress(OSError):
        os.killpg(child, signal.SIGKILL)
    if child not in ended:
        os.kill(child, signal.SIGKILL)
        ended[child] = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    deadline = time.monotonic() + CLEAN_UP_SECONDS
    while _reap(ended, child) and time.monotonic() < deadline:
        _kill_descendants()
        time.sleep(0.01)
    code = ended[child]
    os._exit(code if code >= 0 else 128 - code)  # as a shell reports a signal


def _reap(ended: dict[int, int], child: int) -> bool:
    """Collect the children that have ended, noting the exit code of `child`. Whether any are left."""
    try:
        while (found := os.waitpid(-1, os.WNOHANG))[0]:
            if found[0] == child:
                ended[child] = os.waitstatus_to_exitcode(found[1])
    except ChildProcessError:
        return False
    return True


def _join_job_object() -> None:
    """Put this Windows process, and all that it starts, into a job that ends with it. Only it holds the job open."""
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


def _watch(lifeline: int) -> NoReturn:
    with suppress(OSError):
        os.read(lifeline, 1)
    _kill_descendants()
    os._exit(1)


def _kill_descendants() -> None:
    import psutil

    for process in psutil.Process().children(recursive=True):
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
    main(handle=int(sys.argv[1]), owner=int(sys.argv[2]))
