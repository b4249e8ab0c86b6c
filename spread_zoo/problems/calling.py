"""Call a user's function, which may be asynchronous and may fail in any way."""

import inspect
import sys
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")


def attempt(function: Callable[..., T], *arguments: Any) -> T | Exception:
    """Return what the function returns, or the exception that it raises.

    A script that was turned into a function often reports a failure by `sys.exit`, so that is a failure too.
    Ctrl-C is raised, and so is an exit that a signal handler asks for, as when a scheduler sends SIGTERM.
    """
    try:
        return function(*arguments)
    except Exception as error:
        return error
    except BaseException as error:
        asyncio = sys.modules.get("asyncio")
        cancelled = asyncio is not None and isinstance(error, asyncio.CancelledError)
        if not (cancelled or isinstance(error, SystemExit)) or _raised_by_a_signal_handler(error):
            raise
        failure = RuntimeError(f"The function raised {error!r}.")
        failure.__cause__ = error
        return failure


def _raised_by_a_signal_handler(error: BaseException) -> bool:
    """Look for a signal handler in the traceback. It is recognised by its argument, the interrupted frame."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    for frame in frames[1:]:
        for value in frame.f_locals.values():
            if any(isinstance(part, FrameType) for part in (value if isinstance(value, tuple) else [value])):
                return True
    return False


def awaited(result: Any) -> Any:
    """Wait for the result of an `async def` function. Any other result is returned as it is."""
    if not inspect.isawaitable(result):
        return result
    import asyncio

    async def wait() -> Any:
        return await result

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:  # this thread's event loop is busy running our caller, as in a notebook
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, wait()).result()
    return asyncio.run(wait())
