"""SIGTERM and Ctrl-C, for `fit` and `finetune` alike: all ranks stop at one step, and what was learnt is kept.

Lightning's own handler of SIGTERM starts a collective in the middle of whatever runs, heeds only rank 0, and ends with
status 0. After Ctrl-C it ignores SIGINT for good. So `Stopping` takes the place of both.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import torch
import torch.distributed as dist
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch.multiprocessing import ProcessExitedException, ProcessRaisedException

from spread_zoo.training.distributed.cluster import launches_workers, safe_to_fork

SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _HaltError(Exception):
    """The ranks have agreed to stop. Unlike KeyboardInterrupt, Lightning lets it through."""


class Stopping(Callback):
    """`keep` is called on every rank when the training ends, with whether it was cut. It must be picklable."""

    def __init__(self, keep: Callable[[Trainer, bool], None]) -> None:
        self.keep = keep
        self.received = 0  # the number of the first signal
        self._at_once = False
        self._presses = 0
        self._earlier: dict[int, Any] = {}
        self._forward: tuple[int, Callable[[int], None]] | None = None  # a parent's id, and how it signals its ranks

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_earlier": {}, "_forward": None}

    def fit(self, trainer: Trainer, *arguments: Any, **options: Any) -> None:
        """`trainer.fit`. After a signal it raises KeyboardInterrupt or SystemExit(143), with the handlers put back."""
        trainer._signal_connector = _Connector(self)  # type: ignore[assignment]
        self._remember()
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
        except SystemExit as error:
            if not isinstance(error.__context__, KeyboardInterrupt):
                raise
            self.received = signal.SIGINT
        finally:
            self._put_back()
        if self.received == signal.SIGINT:
            raise KeyboardInterrupt
        if self.received:
            if callable(handler := signal.getsignal(self.received)):
                handler(self.received, None)
            raise SystemExit(128 + self.received)

    def listen(self) -> None:
        """Not before the ranks have met: a handler in Python could not end the wait for them."""
        if threading.current_thread() is threading.main_thread():
            self._remember()
            for number, handler in self._earlier.items():
                if handler is not signal.SIG_IGN:
                    signal.signal(number, self._on_signal)

    def _remember(self) -> None:
        if not self._earlier:  # None stands for a handler set from C, which could not be put back
            self._earlier = {number: found for number in SIGNALS if (found := signal.getsignal(number)) is not None}

    def _put_back(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number, handler in self._earlier.items():
                signal.signal(number, handler)

    def _on_signal(self, number: int, frame: Any) -> None:
        """Launchers repeat SIGTERM, so only a second Ctrl-C breaks off a step."""
        self.received = self.received or number
        self._presses += number == signal.SIGINT
        if self._forward and self._forward[0] == os.getpid():
            self._forward[1](signal.SIGTERM)
        if self._at_once or (number == signal.SIGINT and self._presses > 1):
            self._at_once = False
            raise KeyboardInterrupt

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """For work that may take hours and changes no weights. A signal breaks it off, and the block just ends."""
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
        """From another thread: end the `interruptible` block."""
        if self._at_once and hasattr(signal, "pthread_kill") and signal.getsignal(signal.SIGTERM) == self._on_signal:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    def halt(self, trainer: Trainer, number: int) -> NoReturn:
        """Called on all ranks at the same point."""
        self.received = number
        self._keep(trainer, True)
        raise _HaltError

    def _keep(self, trainer: Trainer, cut: bool) -> None:
        self.keep(trainer, cut)
        trainer.strategy.barrier()  # a launcher kills the other ranks once one has left

    def check(self, trainer: Trainer) -> None:
        """Halt if any rank has had a signal."""
        if number := largest(trainer, self.received)[0]:
            self.halt(trainer, number)

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        """Not at a batch's end, where the epoch that it completes would not yet be saved."""
        self.check(trainer)

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        """Lightning calls it only after a whole training."""
        self._keep(trainer, False)
        if number := largest(trainer, self.received)[0]:
            self.received = number
            raise _HaltError


class _Connector:
    """Stands in for the Trainer's signal connector."""

    received_sigterm = False

    def __init__(self, stopping: Stopping) -> None:
        self.register_signal_handlers = stopping.listen

    def teardown(self) -> None:
        """`Stopping.fit` puts the handlers back, after the save."""


def largest(trainer: Trainer, *numbers: int) -> list[int]:
    """Of each number, over the ranks."""
    if trainer.world_size == 1:
        return list(numbers)
    mine = torch.tensor(numbers, dtype=torch.int32, device=trainer.strategy.root_device)
    dist.all_reduce(mine, dist.ReduceOp.MAX)
    return mine.tolist()
