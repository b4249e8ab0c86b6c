"""Keep the ranks of a training together when one of them gets a signal, fails, or is slow.

`GracefulStop` handles SIGTERM and Ctrl-C: all ranks stop at the same step, and the progress is saved. It replaces
Lightning's own handling, which starts a collective operation in the middle of whatever is running, listens only to
rank 0, exits with status 0, and ignores SIGINT for good after a Ctrl-C.

`at_own_pace` is a barrier without a time limit, for work such as making data. While a rank works, a background thread
exchanges a heartbeat with the other ranks. The work may thus take days, and yet a rank that has died or frozen is
noticed within the process group's own timeout. The heartbeat also tells all ranks about an error or a signal.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
import torch
import torch.distributed as dist
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from torch.multiprocessing import ProcessExitedException, ProcessRaisedException

from spread_zoo.errors import SpreadZooError
from spread_zoo.training.distributed.cluster import launches_workers, safe_to_fork

SIGNALS = (signal.SIGINT, signal.SIGTERM)
INTERVAL = 1.0  # seconds between heartbeats
# Gloo's threads release the tensors of the last collective after it has returned. If Python is exiting by then, the
# process can abort.
RELEASE_SECONDS = 0.2


class _HaltError(Exception):
    """The ranks have agreed to stop. Unlike KeyboardInterrupt, Lightning lets it through."""


class GracefulStop(Callback):
    """Calls `save(trainer, interrupted)` on every rank when the training ends. `save` must be picklable."""

    def __init__(self, save: Callable[[Trainer, bool], None]) -> None:
        self.save = save
        self.received = 0  # the number of the first signal
        self._at_once = False  # whether a signal raises KeyboardInterrupt immediately
        self._presses = 0  # of Ctrl-C
        self._handlers: dict[int, Any] = {}  # the signal handlers to restore
        self._forward: tuple[int, Callable[[int], None]] | None = None  # a parent's pid, and how it signals its ranks

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_handlers": {}, "_forward": None}

    def fit(self, trainer: Trainer, *arguments: Any, **options: Any) -> None:
        """Run `trainer.fit`. After a signal, restore the handlers and raise KeyboardInterrupt or SystemExit(143)."""
        # With this in place of its signal connector, the Trainer neither installs nor restores handlers of its own.
        connector = SimpleNamespace(register_signal_handlers=self.listen, teardown=_do_nothing, received_sigterm=False)
        trainer._signal_connector = connector  # type: ignore[assignment]
        self._remember_handlers()
        if launches_workers(trainer):
            self._forward = os.getpid(), trainer.strategy.launcher.kill  # type: ignore[union-attr]
            self.listen()
        try:
            with safe_to_fork(trainer):
                trainer.fit(*arguments, **options)
        except _HaltError:
            cluster = getattr(trainer.strategy, "cluster_environment", None)
            if trainer.local_rank and isinstance(cluster, LightningEnvironment):
                raise SystemExit(0) from None  # Lightning kills a parent whose child fails. The parent has the status.
        except (ProcessExitedException, ProcessRaisedException) as error:
            if not self.received and _HaltError.__name__ not in str(error):
                raise
            self.received = self.received or signal.SIGTERM
        except MisconfigurationException as error:
            raise SpreadZooError(" ".join(str(error).split())) from error
        except SystemExit as error:
            if not isinstance(error.__context__, KeyboardInterrupt):
                raise
            self.received = signal.SIGINT
        finally:
            self._restore_handlers()
        if self.received == signal.SIGINT:
            raise KeyboardInterrupt
        if self.received:
            if callable(handler := signal.getsignal(self.received)):
                handler(self.received, None)
            raise SystemExit(128 + self.received)

    def listen(self) -> None:
        """Install the handlers. A rank does so after the rendezvous, which a Python handler could not interrupt."""
        if threading.current_thread() is threading.main_thread():
            self._remember_handlers()
            for number, handler in self._handlers.items():
                if handler is not signal.SIG_IGN:
                    signal.signal(number, self._on_signal)

    def _remember_handlers(self) -> None:
        if not self._handlers:  # None stands for a handler set from C, which could not be restored
            self._handlers = {number: found for number in SIGNALS if (found := signal.getsignal(number)) is not None}

    def _restore_handlers(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number, handler in self._handlers.items():
                signal.signal(number, handler)

    def _on_signal(self, number: int, frame: Any) -> None:
        """Note the signal. Launchers repeat SIGTERM, so only a second Ctrl-C interrupts a step immediately."""
        self.received = self.received or number
        self._presses += number == signal.SIGINT
        if self._forward and self._forward[0] == os.getpid():
            self._forward[1](signal.SIGTERM)
        if self._at_once or (number == signal.SIGINT and self._presses > 1):
            self._at_once = False
            raise KeyboardInterrupt

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let a signal end the block at once, without an error. Use it for long work that changes no weights."""
        self.listen()
        try:
            self._at_once = True
            yield
            self._at_once = False
        except KeyboardInterrupt:
            self.received = self.received or signal.SIGINT
        finally:
            self._at_once = False

    def break_off(self) -> None:
        """End the `interruptible` block from another thread."""
        if self._at_once and hasattr(signal, "pthread_kill") and signal.getsignal(signal.SIGTERM) == self._on_signal:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    def halt(self, trainer: Trainer, number: int) -> NoReturn:
        """Save and stop. All ranks must call this at the same point."""
        self.received = number
        self._save(trainer, True)
        raise _HaltError

    def _save(self, trainer: Trainer, interrupted: bool) -> None:
        """Save, and wait for all ranks, because a launcher kills the others once one has left."""
        failure = None
        try:
            self.save(trainer, interrupted)
        except Exception as error:
            failure = error
        raise_on_all_ranks(trainer, failure)

    def check(self, trainer: Trainer) -> None:
        """Halt if any rank has had a signal."""
        if number := _max_over_ranks(trainer, self.received)[0]:
            self.halt(trainer, number)

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        """Check at the start of a batch. At its end, an epoch that it completes would not have been saved yet."""
        self.check(trainer)

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        """Save the result. Lightning calls this only after a complete training."""
        self._save(trainer, False)
        number = _max_over_ranks(trainer, self.received)[0]
        if trainer.world_size > 1:
            time.sleep(RELEASE_SECONDS)
        if number:
            self.received = number
            raise _HaltError


def raise_on_all_ranks(trainer: Trainer, error: Exception | None) -> None:
    """Raise on every rank if one has failed to save. All ranks must call this, each with its own error or None."""
    causes = [None if error is None else str(error) or type(error).__name__] * trainer.world_size
    if trainer.world_size > 1:
        dist.all_gather_object(causes, causes[0])
    if error is not None:
        raise error
    for rank, cause in enumerate(causes):
        if cause is not None:
            raise SpreadZooError(f"Rank {rank} could not save: {cause}")


def _do_nothing() -> None:
    """Unlike a lambda, this can be pickled for a spawned rank."""


def _max_over_ranks(trainer: Trainer, *numbers: int) -> list[int]:
    """Return the maximum of each number over all ranks."""
    if trainer.world_size == 1:
        return list(numbers)
    mine = torch.tensor(numbers, dtype=torch.int32, device=trainer.strategy.root_device)
    dist.all_reduce(mine, dist.ReduceOp.MAX)
    return mine.tolist()


class _Heartbeat(threading.Thread):
    def __init__(self, trainer: Trainer, stopping: GracefulStop | None) -> None:
        super().__init__(name="heartbeat", daemon=True)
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
                busy, failed, self.signal = _max_over_ranks(self.trainer, not finished, failed, received)
            except RuntimeError as error:
                self.problem = f"A rank has died, or no longer answers: {error}"
            else:
                self.problem = None if failed < 0 else f"Rank {failed} failed, and has printed the reason."
        if self.stopping and not self.finished.is_set():
            self.stopping.break_off()


@contextmanager
def at_own_pace(trainer: Trainer | None) -> Iterator[None]:
    """Wait for all ranks at the end of the block, or raise on all. The block must use no collective operation."""
    if trainer is None:
        yield
        return
    callbacks = trainer.callbacks  # type: ignore[attr-defined]
    stopping = next((one for one in callbacks if isinstance(one, GracefulStop)), None)
    if stopping:
        stopping.check(trainer)
    heartbeat = _Heartbeat(trainer, stopping)
    if trainer.world_size > 1:
        heartbeat.start()
    try:
        with stopping.interruptible() if stopping else nullcontext():
            yield
    except BaseException:
        heartbeat.failed = True
        raise
    finally:
        heartbeat.finished.set()
        if trainer.world_size > 1:
            heartbeat.join()
    if heartbeat.problem:
        raise SpreadZooError(heartbeat.problem)
    if stopping and (number := heartbeat.signal if trainer.world_size > 1 else stopping.received):
        stopping.halt(trainer, number)


def shared_out(trainer: Trainer | None, n: int, work: Callable[[np.ndarray], Any]) -> list[Any]:
    """Run `work` on this rank's part of range(n), and return the results of all ranks. The first rank gets row 0."""
    rank, world = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
    with at_own_pace(trainer):
        results = [work(np.array_split(np.arange(n), world)[rank])] * world
    if world > 1:
        with torch.inference_mode(False):
            dist.all_gather_object(results, results[0])
    return results
