"""The interface of a pool, which runs calls of the user's function, and the errors that pools report."""

import pickle
import traceback
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.functions import Values

Outcome = Values | Exception


class Pool(Protocol):
    @property
    def width(self) -> int:
        """The number of calls that can run at once. It is at least 1, and may change during a run."""

    @property
    def room(self) -> int:
        """The number of further calls to submit now."""

    def submit(self, key: int, X: np.ndarray, jacobian: bool) -> None:
        """Start or queue a call of the function, without waiting for it."""

    def wait(self, until: float) -> list[tuple[int, Outcome]]:
        """Return the calls that have ended as soon as there is one, or none once `perf_counter()` reaches `until`.

        It may return none sooner, if no call is left to wait for or if there is `room` again. The outcome of a call
        that raised, timed out or lost its worker is an exception. KeyboardInterrupt and `PoolLostError` are raised
        only after every result that has arrived has been returned.
        """

    def withdraw(self) -> list[int]:
        """Cancel the calls that have not started, and return their keys."""

    def close(self) -> None:
        """End or abandon the calls that are still running. The user's executor stays open."""


class PoolLostError(SpreadZooError):
    """The user's executor can run no more calls."""


class UnsendableError(SpreadZooError):
    """The function cannot be sent to the workers, so no call can run."""


class CallLostError(RuntimeError):
    """A call's worker died, or its task was cancelled."""


class WorkerTraceback(Exception):
    """The traceback of an exception in another process, as text. It is set as that exception's cause."""


class PortableError:
    """Carries an exception between processes. One that cannot be pickled arrives as an error with the same text."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        pickled = b""
        with suppress(Exception):
            pickled = cloudpickle.dumps(self.error)
        kind = SpreadZooError if isinstance(self.error, SpreadZooError) else RuntimeError
        substitute = kind("".join(traceback.format_exception_only(self.error)).strip())
        return _restore, (pickled, substitute, "".join(traceback.format_exception(self.error)))


def _restore(pickled: bytes, error: BaseException, trace: str) -> PortableError:
    with suppress(Exception):
        if isinstance(original := pickle.loads(pickled), BaseException):
            error = original
    BaseException.__setattr__(error, "__cause__", WorkerTraceback(f"\n{trace}"))  # it may be a frozen dataclass
    return PortableError(error)
