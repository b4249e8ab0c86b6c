"""Defer Ctrl-C while a result is being stored or passed on, so that the result is not lost."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def deferring_ctrl_c() -> Iterator[None]:
    """Let the block finish before a Ctrl-C takes effect. A second Ctrl-C takes effect at once."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    presses: list[FrameType | None] = []

    def defer(number: int, frame: FrameType | None) -> None:
        presses.append(frame)
        if len(presses) > 1:
            handler(number, frame)

    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if len(presses) == 1:
        handler(signal.SIGINT, presses[0])
