"""What the driver asks of a place where calls run."""

from typing import Protocol

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.functions import Values

Outcome = Values | Exception


class PoolLostError(SpreadZooError):
    """The user's executor can run no more calls."""


class UnsendableError(SpreadZooError):
    """The function cannot be sent to the workers, so no call can run."""


class Pool(Protocol):
    @property
    def width(self) -> int:
        """How many calls can run at once. It may change during a run, and is at least 1."""

    @property
    def room(self) -> int:
        """How many more calls to submit now."""

    def submit(self, key: int, X: np.ndarray, jacobian: bool) -> None:
        """Start a call of the function, or line it up. This does not wait for it."""

    def wait(self, until: float) -> list[tuple[int, Outcome]]:
        """The calls that have ended, as soon as there is one; or none, once `time.perf_counter()` reaches `until`.

        It may also return none sooner: when no call is left to wait for, or when `room` has opened.
        A call that raised, ran out of time, or was lost with its worker has an exception for its outcome.
        KeyboardInterrupt and `PoolLostError` are raised, but only after every result that has come was returned.
        """

    def withdraw(self) -> list[int]:
        """Take back the calls that have not started, and return their keys."""

    def close(self) -> None:
        """End or abandon the calls that still run. A user's executor stays open."""
