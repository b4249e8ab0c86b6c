"""Work that takes each rank its own time, such as making data, without a long wait on any collective.

While a rank works, a thread of it answers a roll call every second. So a share may take days, and yet a rank that has
died or frozen is missed within the process group's own timeout. A failure or a signal reaches all ranks the same way.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from pytorch_lightning import Trainer

from spread_zoo.errors import SpreadZooError
from spread_zoo.training.distributed.stopping import Stopping, largest

INTERVAL = 1.0  # seconds between roll calls


class _RollCall(threading.Thread):
    def __init__(self, trainer: Trainer, stopping: Stopping | None) -> None:
        super().__init__(name="roll-call", daemon=True)
        self.trainer = trainer
        self.stopping = stopping
        self.finished = threading.Event()
        self.failed = False
        self.signal = 0
        self.problem: str | None = None

    def run(self) -> None:
        busy = 1
        while busy and not (self.signal or self.problem):
            finished = self.finished.wait(INTERVAL)
            failed = self.trainer.global_rank if self.failed else -1
            received = self.stopping.received if self.stopping else 0
            try:
                busy, failed, self.signal = largest(self.trainer, not finished, failed, received)
            except RuntimeError as error:
                self.problem = f"A rank has died, or no longer answers: {error}"
            else:
                self.problem = None if failed < 0 else f"Rank {failed} failed, and has printed why."
        if self.stopping and not self.finished.is_set():
            self.stopping.break_off()


@contextmanager
def at_own_pace(trainer: Trainer | None) -> Iterator[None]:
    """All ranks enter the block, use no collective in it, and leave it together or not at all."""
    if trainer is None:
        yield
        return
    stopping = next((one for one in trainer.callbacks if isinstance(one, Stopping)), None)  # type: ignore[attr-defined]
    if stopping:
        stopping.check(trainer)
    roll = _RollCall(trainer, stopping)
    if trainer.world_size > 1:
        roll.start()
    try:
        with stopping.interruptible() if stopping else nullcontext():
            yield
    except BaseException:
        roll.failed = True
        raise
    finally:
        roll.finished.set()
        if trainer.world_size > 1:
            roll.join()
    if roll.problem:
        raise SpreadZooError(roll.problem)
    if stopping and (number := roll.signal if trainer.world_size > 1 else stopping.received):
        stopping.halt(trainer, number)
