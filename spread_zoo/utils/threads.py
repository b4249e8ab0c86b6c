"""Limit the package's own arithmetic to one thread, and restore the user's settings for the user's code.

The package's arrays are small, so a second thread gains little, and threads that spin while they wait for each other
lose much when another process needs a core. OpenMP's limit, which torch follows, applies to the thread that sets it.
A BLAS library's limit applies to the whole process, so it is lifted while any thread runs the user's code.

The same blocks suspend a default device that the user has set in torch, since the package mixes tensors with NumPy.
"""

import ctypes
import os
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, Literal

from threadpoolctl import ThreadpoolController

Owner = Literal["package", "user"] | None  # whose code a thread is running
Setter = Callable[[int], int]  # sets a library's number of threads, and returns the number before


@contextmanager
def single_threaded() -> Iterator[None]:
    """Use one thread in a block, or in a decorated function, and restore the user's settings afterwards."""
    yield from _owned_by("package")


@contextmanager
def users_threads() -> Iterator[None]:
    """Restore the user's settings for a block that runs their code."""
    yield from _owned_by("user")


def _limit(setters: list[Setter], saved: dict[Setter, int]) -> None:
    """Set libraries to one thread, and save the numbers that they had."""
    for setter in setters:
        if setter not in saved:
            saved[setter] = setter(1)


def _restore(saved: dict[Setter, int]) -> None:
    while saved:
        setter, threads = saved.popitem()
        setter(threads)


class _Libraries:
    """The threaded libraries that are loaded. Finding them takes milliseconds, so only imports trigger it."""

    def __init__(self) -> None:
        self.process_setters: list[Setter] = []
        self.thread_setters: list[Setter] = []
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
                (self.thread_setters if per_thread else self.process_setters).append(_setter(library))
        if self.torch is None and hasattr(sys.modules.get("torch"), "get_num_threads"):
            self.torch = sys.modules["torch"]
            # torch.set_num_threads would also set the default of every thread that first uses torch meanwhile.
            if built_in_mkl := getattr(ctypes.CDLL(self.torch._C.__file__), "MKL_Set_Num_Threads_Local", None):
                self.thread_setters.append(lambda threads: built_in_mkl(threads))


def _setter(library: Any) -> Setter:
    if library.internal_api == "mkl" and (local := getattr(library.dynlib, "MKL_Set_Num_Threads_Local", None)):
        return lambda threads: local(threads)

    # From version 3.8, threadpoolctl ignores all threads but the first to set OpenBLAS. `_lock` makes that needless.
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
        self.saved: dict[Setter, int] = {}
        self.users_device: Any = None  # torch's default device, while it is suspended


_this_thread = _ThisThread()
_lock = threading.RLock()  # guards the three below
_libraries = _Libraries()
_saved_for_process: dict[Setter, int] = {}
_owners: Counter[Owner] = Counter()  # how many threads are running the package's code, and how many the user's


def _owned_by(owner: Owner) -> Iterator[None]:
    earlier = _this_thread.owner
    try:
        _set_owner(owner)
        with _default_device_of(owner):
            yield
    finally:
        _set_owner(earlier)


@contextmanager
def _default_device_of(owner: Owner) -> Iterator[None]:
    torch, suspended = _libraries.torch, _this_thread.users_device
    if owner == "package" and torch is not None and (device := torch.get_default_device()).type != "cpu":
        place, _this_thread.users_device = torch.device("cpu"), device
    else:
        place = suspended if owner == "user" and suspended is not None else nullcontext()
    try:
        with place:
            yield
    finally:
        _this_thread.users_device = suspended


def _set_owner(owner: Owner) -> None:
    with _lock:
        _owners[_this_thread.owner] -= 1
        _owners[owner] += 1
        _this_thread.owner = owner
        if owner == "package":
            _libraries.refresh()
            if _libraries.torch is not None:
                _libraries.torch.get_num_threads()  # torch's first use in a thread overwrites OpenMP's limit
            _limit(_libraries.thread_setters, _this_thread.saved)
        else:
            _restore(_this_thread.saved)
        if _owners["package"] and not _owners["user"]:
            _limit(_libraries.process_setters, _saved_for_process)
        else:
            _restore(_saved_for_process)


def _forget_other_threads() -> None:
    global _lock
    _lock = threading.RLock()
    _owners.clear()
    _owners[_this_thread.owner] = 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
