"""The threads of the package's own arithmetic.

Its arrays are small, so a second thread gains little, and threads that spin while they wait for each other lose
much when another process wants a core. OpenMP's limit, which torch follows, holds for one thread. A BLAS library's
holds for the whole process, so it is lifted while any thread runs the user's code.
"""

import ctypes
import os
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

from threadpoolctl import ThreadpoolController

Owner = Literal["package", "user"] | None
Setter = Callable[[int], int]  # sets a library's number of threads, and returns the number before


@contextmanager
def own_threads() -> Iterator[None]:
    """One thread for a block, or as a decorator for a function. The user's settings come back afterwards."""
    yield from _owned_by("package")


@contextmanager
def users_threads() -> Iterator[None]:
    """The user's settings, for a block that runs their code."""
    yield from _owned_by("user")


class _Limit:
    """Holds libraries at one thread, and remembers what they had."""

    def __init__(self) -> None:
        self._earlier: dict[Setter, int] = {}

    def impose(self, setters: list[Setter]) -> None:
        for setter in setters:
            if setter not in self._earlier:
                self._earlier[setter] = setter(1)

    def lift(self) -> None:
        while self._earlier:
            setter, threads = self._earlier.popitem()
            setter(threads)


class _Libraries:
    """The threaded libraries that are loaded. The search takes milliseconds, so it is repeated only after imports."""

    def __init__(self) -> None:
        self.of_process: list[Setter] = []
        self.of_thread: list[Setter] = []
        self.torch: Any = None
        self._paths: set[str] = set()
        self._modules = 0

    def refresh(self) -> None:
        if len(sys.modules) == self._modules:
            return
        self._modules = len(sys.modules)
        for library in ThreadpoolController().lib_controllers:
            if library.filepath not in self._paths:
                self._paths.add(library.filepath)
                through_openmp = "openmp" in (library.user_api, getattr(library, "threading_layer", None))
                per_thread = through_openmp or library.internal_api == "mkl"
                (self.of_thread if per_thread else self.of_process).append(_setter(library))
        if self.torch is None and hasattr(sys.modules.get("torch"), "get_num_threads"):
            self.torch = sys.modules["torch"]
            # torch.set_num_threads would also set the default of every thread that first uses torch meanwhile.
            if built_in_mkl := getattr(ctypes.CDLL(self.torch._C.__file__), "MKL_Set_Num_Threads_Local", None):
                self.of_thread.append(lambda threads: built_in_mkl(threads))


def _setter(library: Any) -> Setter:
    if library.internal_api == "mkl" and (local := getattr(library.dynlib, "MKL_Set_Num_Threads_Local", None)):
        return lambda threads: local(threads)

    # From version 3.8, threadpoolctl ignores all threads but the first to set OpenBLAS. Here a lock keeps order.
    set_num_threads = getattr(library, "_real_set_num_threads", library.set_num_threads)

    def set_threads(threads: int) -> int:
        earlier = library.get_num_threads() or 1
        if threads != earlier:
            set_num_threads(threads)
        return earlier

    return set_threads


class _ThisThread(threading.local):
    def __init__(self) -> None:
        self.owner: Owner = None
        self.limit = _Limit()


_this_thread = _ThisThread()
_lock = threading.RLock()  # guards the three below
_libraries = _Libraries()
_process_limit = _Limit()
_owners: Counter[Owner] = Counter()  # how many threads run whose code


def _owned_by(owner: Owner) -> Iterator[None]:
    earlier = _this_thread.owner
    try:
        _hand_to(owner)
        yield
    finally:
        _hand_to(earlier)


def _hand_to(owner: Owner) -> None:
    with _lock:
        _owners[_this_thread.owner] -= 1
        _owners[owner] += 1
        _this_thread.owner = owner
        if owner == "package":
            _libraries.refresh()
            if _libraries.torch is not None:
                _libraries.torch.get_num_threads()  # torch's first use in a thread overwrites OpenMP's limit
            _this_thread.limit.impose(_libraries.of_thread)
        else:
            _this_thread.limit.lift()
        if _owners["package"] and not _owners["user"]:
            _process_limit.impose(_libraries.of_process)
        else:
            _process_limit.lift()


def _forget_other_threads() -> None:
    global _lock
    _lock = threading.RLock()
    _owners.clear()
    _owners[_this_thread.owner] = 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
