"""How a call's exception travels between processes, and the exceptions that the pools make themselves."""

import pickle
import traceback
from contextlib import suppress
from typing import Any

import cloudpickle

from spread_zoo.errors import SpreadZooError


class WorkerTraceback(Exception):
    """The cause of an exception that was raised in another process: its traceback there, as text."""


class CallLostError(RuntimeError):
    """A call's worker died, or its task was cancelled."""


def timed_out(timeout: float, fate: str) -> TimeoutError:
    return TimeoutError(f"The call took longer than timeout={timeout:g} seconds, and was {fate}.")


class Failure:
    """Holds any exception. It can always be pickled and unpickled, which not every exception can."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.error
        pickled = b""
        with suppress(Exception):
            pickled = cloudpickle.dumps(error)
        kind = SpreadZooError if isinstance(error, SpreadZooError) else RuntimeError
        stand_in = kind("".join(traceback.format_exception_only(error)).strip())
        return _restore, (pickled, stand_in, "".join(traceback.format_exception(error)))


def _restore(pickled: bytes, stand_in: Exception, trace: str) -> Failure:
    try:
        error = pickle.loads(pickled)
    except Exception:
        error = None
    if not isinstance(error, BaseException):
        error = stand_in
    BaseException.__setattr__(error, "__cause__", WorkerTraceback(f"\n{trace}"))  # it may be a frozen dataclass
    return Failure(error)
