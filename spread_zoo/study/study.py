"""`Study`: suggests the next experiments, and keeps every result."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.constraints.region import Texts
from spread_zoo.errors import flag, whole
from spread_zoo.problems.digits import rounded
from spread_zoo.problems.objectives import ObjectiveSpec
from spread_zoo.results.columns import to_frame
from spread_zoo.results.display import Summarised, Summary
from spread_zoo.results.front import Front, PerObjective
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Variables
from spread_zoo.study.analysis.prediction import predictions, with_expectations
from spread_zoo.study.analysis.status import Status, summary
from spread_zoo.study.candidates import Candidates, front_with_further
from spread_zoo.study.changing import Change, with_fixed
from spread_zoo.study.definition import ID, Definition
from spread_zoo.study.history import front_of, table_of
from spread_zoo.study.ingest import Receipt, Telling
from spread_zoo.study.layout import designs_in
from spread_zoo.study.log import PARTIAL, PENDING, Entry, Log
from spread_zoo.study.planning.planner import plan
from spread_zoo.study.retrying import retried
from spread_zoo.study.revisions import frame_of, reopened
from spread_zoo.study.sheet import LIMIT, MAX_RESULTS, read_sheet
from spread_zoo.study.store import Store
from spread_zoo.study.uncertainty import with_pairs_as_cells
from spread_zoo.tables.hints import Hints
from spread_zoo.tables.read import open_table
from spread_zoo.tables.table import places_by_text
from spread_zoo.utils.files import PathLike
from spread_zoo.utils.threads import own_threads

if TYPE_CHECKING:
    import pandas as pd

MAX_BATCH = 1000


class Study(Summarised):
    """A campaign of costly experiments. Any number of processes may use its file at once.

    A copy is an independent study in memory. A pickle holds a study in memory whole, and of one in a file the path.

    Args:
        variables, objectives: As for `Problem`.
        path: The SQLite file. With no path, nothing is kept. One that holds this study is reopened: its method,
            seed, ref_point and n_initial hold unless they are given, and those that are given are saved. If the study
            has been changed since it was as stated here, it is reopened as it is now, with a warning.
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
        settings = {"method": method, "seed": seed, "ref_point": ref_point, "n_initial": n_initial}
        self._store = Store(path)
        with self._store.transaction(write=True, create=True) as data:
            if data.is_empty():
                data.create(given)
            definition, note = reopened(given, settings, data.definition(), data.revisions(), path)
            if definition.to_json() != data.definition().to_json():
                data.redefine(definition)
        if note:
            warnings.warn(note, stacklevel=2)

    @classmethod
    def open(cls, path: PathLike) -> Study:
        """The study in a file, with its stored settings."""
        study = cls.__new__(cls)
        study._store = Store(path)
        with study._store.transaction() as data:
            data.definition()
        return study

    def __copy__(self) -> Study:
        study = type(self).__new__(type(self))
        vars(study).update(vars(self), _store=self._store.copied())
        return study

    def __deepcopy__(self, memo: dict[int, Any]) -> Study:
        return self.__copy__()

    def _title(self) -> str:
        definition = self._definition
        place = str(self._store.path or "in memory")
        return f"Study({place!r}, n_var={len(definition.space)}, n_obj={len(definition.objectives)})"

    def _summary(self) -> Summary:
        return summary(self._title(), self._log())

    @property
    def variable_names(self) -> list[str]:
        """The variables as they are today, in the order of `ask`'s columns."""
        return list(self._definition.space.names)

    @property
    def _definition(self) -> Definition:
        """As it is now: another process may have changed it."""
        with self._store.transaction() as data:
            return data.definition()

    def _log(self) -> Log:
        with self._store.transaction() as data:
            return data.log()

    def ask(
        self, n: int = 1, *, fixed: Mapping[str, Any] | None = None, candidates: Any = None, expected: bool = False
    ) -> pd.DataFrame:
        """The next n designs: an id, then the variables. They are pending until they are told.

        Args:
            fixed: Values that some variables take in this batch, such as `{"heat": 60}`.
            candidates: A frame or a file of the designs to choose among. Its further columns come along.
            expected: Add what `predict` says of each, in columns that start with "expected" and that `tell` ignores.
        """
        expected = flag("expected", expected)
        offered = Candidates(candidates)
        for name, variable in self._definition.domain.variables.items():
            places_by_text(name, getattr(variable, "options", ()))  # refuse now what `tell` could not read
        asked = self._ask(n, fixed, offered, by_hand=True)
        sheet = offered.beside(table_of(asked)[[ID, *asked.definition.space.names]])
        return with_expectations(sheet, self._log()) if expected else sheet

    def _ask(self, n: int, fixed: Mapping[str, Any] | None, offered: Candidates, by_hand: bool = False) -> Log:
        """The new entries, with the definition that they were planned under. `by_hand` gives them sensible digits."""
        n = whole("n", n, 1, MAX_BATCH)
        while True:  # planning holds no lock, so it starts over if the study has been changed or added to meanwhile
            with self._store.transaction() as data:
                log = data.log()
                memory = data.memory()
            whole("The number of a study's experiments", len(log.ids) + n, 1, MAX_RESULTS)
            definition, view = log.definition, with_fixed(log, fixed)
            library = offered.under(view.definition)
            with own_threads():
                X, memory = plan(view, n, memory if view is log else None, None if library is None else library.X)
            if by_hand and library is None:
                X = rounded(view.definition.region, X, view.taken)
            X = designs_in(X, view.definition.domain, definition.domain, {})
            unmeasured = np.full(len(definition.recorded), np.nan)
            entries = [Entry(i, PENDING, x, unmeasured) for i, x in enumerate(X, int(log.ids.max(initial=0)) + 1)]
            with self._store.transaction(write=True) as data:
                if data.definition() is definition and data.n_experiments() == len(log.ids):
                    data.append(entries)
                    if view is log:
                        data.remember(memory)
                    break
        if len(entries) < n:
            warnings.warn(f"Only {len(entries)} designs are left that have not been tried.", stacklevel=3)
        return Log(definition, entries)

    def tell(self, results: Any, *, dry_run: bool = False) -> Receipt:
        """Record a DataFrame or a file of results, whole or not at all. With `dry_run`, only check it.

        A row with an id answers an ask, or corrects a result; its variables may differ from those asked for. A row
        with none is an experiment from elsewhere. An empty cell changes nothing. Write "failed" or "cancelled" in
        place of a result. A result's standard error goes with it as `(15, 0.1)` or "15 ± 0.1", or in a column such
        as `cost_sem`.
        """
        dry_run = flag("dry_run", dry_run)
        table = open_table(with_pairs_as_cells(results, self._definition), Hints(), None, None, LIMIT)
        with self._store.transaction(write=not dry_run) as data:
            log = data.log()
            telling = Telling(log, read_sheet(table, log.definition), data.units())
            if not dry_run:
                data.append(telling.entries)
                if telling.entries:
                    data.set_units(telling.units)
        table.warn(*telling.notes)
        return telling.receipt

    def change(
        self,
        variables: Mapping[str, Any] | Variables | None = None,
        objectives: ObjectiveSpec | None = None,
        constraints: Texts = None,
        earlier: Mapping[str, Any] | None = None,
        *,
        outcomes: Sequence[str] | None = None,
        ref_point: PerObjective | None = None,
    ) -> pd.DataFrame:
        """Change the study midway. Every result stays. Returns this change's rows of `changes`.

        Args:
            variables: Those that change or are new; the others stay. One value fixes a variable, and `(low, high)`
                moves its bounds: both keep its kind and its step.
            objectives, constraints, outcomes: Each replaces the whole set, and a warning names what it leaves out.
                The values of a result that is dropped are kept, and come back with it.
            earlier: Each new variable's value in the experiments so far.
            ref_point: The worst values of interest, or `[]` for none.
        """
        with self._store.transaction(write=True) as data:
            change = Change(data.log(), variables, objectives, constraints, outcomes, ref_point, earlier)
            made = change.definition.to_json() != data.definition().to_json()
            if made:
                data.change(change.definition)
                data.append(change.entries)
            revisions = data.revisions()[-1:] if made else []
        if change.notes:
            warnings.warn(" ".join(change.notes), stacklevel=2)
        return frame_of(revisions)

    def changes(self) -> pd.DataFrame:
        """A row for each thing that was changed: the time, the last id until then, what it was and what it became."""
        with self._store.transaction() as data:
            revisions = data.revisions()
        return frame_of(revisions)

    def retry(self, ids: int | Iterable[int] | None = None) -> pd.DataFrame:
        """Let failed or cancelled designs, by default all, wait again under their ids. Returns them as `ask` does."""
        with self._store.transaction(write=True) as data:
            log = data.log()
            entries, note = retried(log, ids)
            data.append(entries)
        if note:
            warnings.warn(note, stacklevel=2)
        return table_of(Log(log.definition, entries))[[ID, *log.definition.space.names]]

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
        from spread_zoo.evaluation.options import Options
        from spread_zoo.study.running import Campaign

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
        offered = Candidates(candidates)
        offered.under(self._definition)
        ask = partial(self._ask, fixed=None, offered=offered)
        campaign = Campaign(self._store, self._log(), ask, self.front, fn, batch, options)
        interrupted = campaign.run(flag("pending", pending))
        return replace(front_with_further(self.front(), offered.under(self._definition)), interrupted=interrupted)

    def to_frame(self) -> pd.DataFrame:
        """Every experiment: its id, variables, results and status; then any dropped results, and any errors."""
        return table_of(self._log())

    def pending(self, *, candidates: Any = None, expected: bool = False) -> pd.DataFrame:
        """The rows of `to_frame` that still wait for a result. `candidates` and `expected` add columns as in `ask`."""
        log, offered = self._log(), Candidates(candidates)
        offered.under(log.definition)
        sheet = offered.beside(table_of(log)[log.having(PENDING, PARTIAL)].reset_index(drop=True))
        return with_expectations(sheet, log) if flag("expected", expected) else sheet

    def front(self) -> Front:
        """The best results so far within today's bounds, with repeats averaged."""
        return front_of(self._log())

    def status(self) -> Status:
        """Counts and progress. Print it, or call its `plot`."""
        return Status.of(self._log())

    def predict(self, designs: Any, *, variables: bool = False) -> pd.DataFrame:
        """What the results so far say of designs: each measured value, and its standard deviation as NAME_std.

        That is the uncertainty of the true value, without the noise of a measurement. Once an experiment has failed,
        there is a `failure_chance` too.

        Args:
            designs: A frame, whose index is kept; a dict, a list of dicts, an array or a file.
            variables: Put the designs, as they were understood, before the predictions.
        """
        from spread_zoo.study.analysis.queries import read_designs, warn_of_far_designs

        log = self._log()
        X, index = read_designs(designs, log.definition.domain)
        columns = predictions(log, X)
        warn_of_far_designs(log, X)
        settings = log.definition.domain.columns(X) if flag("variables", variables) else {}
        return to_frame({**settings, **columns}, log.definition.domain, index)

    def report(self, path: PathLike) -> None:
        """Write one HTML page that needs no network: the front, the progress, and what the models have learnt."""
        from spread_zoo.study.analysis.report import write_report

        with self._store.transaction() as data:
            log = data.log()
            revisions = data.revisions()
        write_report(log, revisions, self._store.path.name if self._store.path else "Study", path)
