"""`Study`: suggests the next experiments, and keeps every result."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.bayesian.candidates import front_with_further, study_library, with_further
from spread_zoo.bayesian.definition import ID, STATUS, Definition
from spread_zoo.bayesian.history import finished, outcomes_of
from spread_zoo.bayesian.log import FAILED, PARTIAL, PENDING, Entry, Log
from spread_zoo.bayesian.planning import plan
from spread_zoo.bayesian.sheet import MAX_RESULTS, read_sheet
from spread_zoo.bayesian.status import Status
from spread_zoo.bayesian.store import Store
from spread_zoo.bayesian.telling import Receipt, Telling
from spread_zoo.errors import SpreadZooError, flag, whole
from spread_zoo.files import PathLike
from spread_zoo.problems.library import Library
from spread_zoo.problems.objectives import ObjectiveSpec
from spread_zoo.problems.region import Texts
from spread_zoo.problems.space import Space
from spread_zoo.problems.variables import Variables
from spread_zoo.results.front import Front, PerObjective
from spread_zoo.tables.read import read_table
from spread_zoo.threads import own_threads

if TYPE_CHECKING:
    import pandas as pd

MAX_BATCH = 1000


class Study:
    """A campaign of costly experiments. Any number of processes may use its file at once.

    Args:
        variables, objectives: As for `Problem`.
        path: The SQLite file. With no path, nothing is kept. One that holds this study is reopened: its method,
            seed, ref_point and n_initial hold unless they are given, and those that are given are saved.
        method: "auto", as in a new study by default, "spread" or "cdm-psl".
        seed: 0 in a new study by default.
        constraints: Text about variables, objectives and outcomes, such as `"a + b <= 1"` or `"purity >= 0.9"`.
        outcomes: Names of what is measured besides the objectives.
        ref_point: The worst values of interest.
        n_initial: How many designs fill the space before models take over. Earlier results count towards it.
    """

    def __init__(
        self,
        variables: Variables,
        objectives: ObjectiveSpec,
        path: PathLike | None = None,
        method: str | None = None,
        seed: int | None = None,
        *,
        constraints: Texts = None,
        outcomes: Sequence[str] = (),
        ref_point: PerObjective | None = None,
        n_initial: int | None = None,
    ) -> None:
        given = Definition.of(Space(variables), objectives, outcomes, constraints, ref_point, method, seed, n_initial)
        self._store = Store(path)
        with self._store.transaction(write=True, create=True) as data:
            stored = data.definition()
            if stored is None:
                data.create(stored := given)
            if part := given.differs_from(stored):
                raise SpreadZooError(
                    f"{path} is a study with other {part}. Reopen it with Study.open, or name another file."
                )
            settings = {"method": method, "seed": seed, "ref_point": ref_point, "n_initial": n_initial}
            changes = {name: getattr(given, name) for name, value in settings.items() if value is not None}
            self._definition = replace(stored, **changes)
            if self._definition.to_json() != stored.to_json():
                data.redefine(self._definition)

    @classmethod
    def open(cls, path: PathLike) -> Study:
        """The study in a file, with its stored settings."""
        study = cls.__new__(cls)
        study._store = Store(path)
        with study._store.transaction() as data:
            definition = data.definition()
        if definition is None:
            raise SpreadZooError(f"{path} is not a study.")
        study._definition = definition
        return study

    def __repr__(self) -> str:
        definition = self._definition
        place = str(self._store.path or "in memory")
        return f"Study({place!r}, n_var={len(definition.space)}, n_obj={len(definition.objectives)})"

    @property
    def variable_names(self) -> list[str]:
        return list(self._definition.space.names)

    def _log(self) -> Log:
        with self._store.transaction() as data:
            return Log(self._definition, data.entries())

    def ask(self, n: int = 1, *, candidates: Any = None) -> pd.DataFrame:
        """The next n designs: an id, then the variables. They are pending until they are told.

        Args:
            candidates: A frame or a file of the designs to choose among. Its further columns come along.
        """
        library = study_library(candidates, self._definition)
        frame = self._frame(self._ask(n, library))[[ID, *self._definition.space.names]]
        return with_further(frame, self._definition.space, library)

    def _ask(self, n: int, library: Library | None = None) -> list[Entry]:
        n = whole("n", n, 1, MAX_BATCH)
        unmeasured = np.full(len(self._definition.measured), np.nan)
        while True:  # planning holds no lock, so it starts over if another process has added designs meanwhile
            with self._store.transaction() as data:
                log = Log(self._definition, data.entries())
                memory = data.memory()
            whole("The number of a study's experiments", len(log.ids) + n, 1, MAX_RESULTS)
            with own_threads():
                X, memory = plan(log, n, memory, None if library is None else library.X)
            entries = [Entry(i, PENDING, x, unmeasured) for i, x in enumerate(X, int(log.ids.max(initial=0)) + 1)]
            with self._store.transaction(write=True) as data:
                if len({entry.id for entry in data.entries()}) == len(log.ids):
                    data.append(entries)
                    data.remember(memory)
                    break
        if len(entries) < n:
            warnings.warn(f"Only {len(entries)} designs are left that have not been tried.", stacklevel=3)
        return entries

    def tell(self, results: Any, *, dry_run: bool = False) -> Receipt:
        """Record a DataFrame or a file of results, whole or not at all. With `dry_run`, only check it.

        A row with an id answers an ask, or corrects a result; its variables may differ from those asked for. A row
        with none is an experiment from elsewhere. An empty cell changes nothing. Write "failed" or "cancelled" in
        place of a result.
        """
        dry_run = flag("dry_run", dry_run)
        sheet = read_sheet(read_table(results), self._definition)
        with self._store.transaction(write=not dry_run) as data:
            telling = Telling(Log(self._definition, data.entries()), sheet, data.units())
            if not dry_run:
                data.append(telling.entries)
                if telling.entries:
                    data.set_units(telling.units)
        sheet.table.warn(*telling.notes)
        return telling.receipt

    def optimize(
        self,
        fn: Any,
        max_evals: int,
        batch: int = 5,
        *,
        max_time: float | None = None,
        executor: Executor | None = None,
        workers: int | None = None,
        callback: Callable[[Front], Any] | None = None,
        progress: bool = False,
        pending: bool = False,
        timeout: float | None = None,
        repeatable: bool = True,
        candidates: Any = None,
    ) -> Front:
        """Ask, evaluate and tell, `max_evals` more times. Each result is kept as soon as it comes.

        Args:
            fn: A function of one design, as for `Problem.from_function`; or a `Problem`.
            pending: Evaluate the pending designs first, as after a crash.

        The other options are those of `solve`.
        """
        from spread_zoo.bayesian.running import Campaign
        from spread_zoo.evaluation.options import Options

        options = Options.of(
            max_evals=whole("max_evals", max_evals),
            max_time=max_time,
            executor=executor,
            workers=workers,
            callback=callback,
            progress=progress,
            timeout=timeout,
            repeatable=repeatable,
        )
        batch = whole("batch", batch, 1, MAX_BATCH)
        library = study_library(candidates, self._definition)
        ask = partial(self._ask, library=library)
        campaign = Campaign(self._store, self._log(), ask, self.front, fn, batch, options)
        interrupted = campaign.run(flag("pending", pending))
        return replace(front_with_further(self.front(), library), interrupted=interrupted)

    def _frame(self, entries: list[Entry]) -> pd.DataFrame:
        import pandas as pd

        definition = self._definition
        log = Log(self._definition, entries)
        measured = dict(zip(definition.measured, log.Y.T, strict=True))
        return pd.DataFrame({ID: log.ids, **definition.space.columns(log.X), **measured, STATUS: log.states})

    def to_frame(self) -> pd.DataFrame:
        """Every experiment: its id, variables, results and status."""
        return self._frame(self._log().entries)

    def pending(self, *, candidates: Any = None) -> pd.DataFrame:
        """The rows of `to_frame` that still wait for a result, with the further columns of any `candidates`."""
        frame = self.to_frame()
        frame = frame[frame[STATUS].isin([PENDING, PARTIAL])].reset_index(drop=True)
        return with_further(frame, self._definition.space, study_library(candidates, self._definition))

    def front(self) -> Front:
        """The best results so far, as they were measured."""
        log = self._log()
        definition = self._definition
        if not len(log.done):
            raise SpreadZooError("The study has no complete result yet.")
        rows = log.front
        failed = int(log.having(FAILED).sum())
        return Front.build(
            definition.space,
            definition.objectives,
            log.X[rows],
            log.F[rows],
            log.G[rows],
            outputs=outcomes_of(log, rows),
            history=finished(log),
            n_evals=len(log.done) + failed,
            n_failed=failed,
        )

    def status(self) -> Status:
        """Counts and progress. Print it, or call its `plot`."""
        return Status.of(self._log())
