"""`Study`, which suggests the next experiments and stores every result."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any

from spread_zoo.constraints.region import Texts, read_texts
from spread_zoo.errors import flag, unknown, whole
from spread_zoo.evaluation.library import read_candidates
from spread_zoo.problems.digits import rounded
from spread_zoo.problems.objectives import Objectives, ObjectiveSpec
from spread_zoo.results.display import Summarised, Summary, to_frame
from spread_zoo.results.front import Front, PerObjective
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Variables
from spread_zoo.study.analysis.prediction import predictions, with_expectations
from spread_zoo.study.analysis.status import Status, summary
from spread_zoo.study.candidates import CandidateLibrary
from spread_zoo.study.changing import Change, with_fixed
from spread_zoo.study.definition import ID, MAX_RESULTS, METHODS, Definition, convert_designs, read_outcomes
from spread_zoo.study.history import front_of, table_of
from spread_zoo.study.ingest import Ingestion, Receipt, retry_entries
from spread_zoo.study.log import PARTIAL, PENDING, Entry, Log
from spread_zoo.study.planning.planner import plan
from spread_zoo.study.revisions import changes_table, reconcile
from spread_zoo.study.sheet import LIMIT, Sheet, format_error_pairs
from spread_zoo.study.store import Store
from spread_zoo.tables.meanings import Meanings, Replacements
from spread_zoo.tables.read import read_limited
from spread_zoo.tables.table import index_options
from spread_zoo.utils.files import PathLike
from spread_zoo.utils.spelling import either
from spread_zoo.utils.threads import single_threaded

if TYPE_CHECKING:
    import pandas as pd

MAX_BATCH = 1000
MIN_INITIAL, MAX_INITIAL = 6, 10  # the limits of the default n_initial, which is 2 d + 2 for d variables


class Study(Summarised):
    """A series of expensive experiments, planned by Bayesian optimisation. Several processes may share its file.

    A copy is an independent study in memory. A pickle holds only the path of a study in a file, and all the data of
    a study in memory.

    Args:
        variables, objectives: As for `Problem`.
        path: The SQLite file. Without one, nothing is saved. If the file already holds this study, it is reopened,
            and any method, seed, ref_point or n_initial given here replaces the stored one. If the arguments describe
            the study as it was before a `change`, the changed study is reopened with a warning.
        method: "auto" (the default for a new study), "spread" or "cdm-psl".
        seed: The random seed, which is 0 for a new study by default.
        constraints: Text about variables, objectives and outcomes, such as `"a + b <= 1"` or `"purity >= 0.9"`.
        outcomes: The names of quantities that are measured besides the objectives.
        ref_point: The worst value of interest for each objective. A dict may leave some out.
        n_initial: The number of space-filling designs before the models are used. Earlier results count towards it.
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
        space, goals = Space(variables), Objectives(objectives)
        if method not in (None, *METHODS):
            raise unknown("method", method, METHODS)
        default_initial = min(max(2 * len(space) + 2, MIN_INITIAL), MAX_INITIAL)
        given = Definition(
            space,
            goals,
            read_outcomes(outcomes),
            read_texts(constraints),
            None if ref_point is None else goals.reference(ref_point).tolist(),
            method or "auto",
            0 if seed is None else whole("seed", seed, 0, 2**32),
            default_initial if n_initial is None else whole("n_initial", n_initial, 2),
        )
        given.check()
        settings = {"method": method, "seed": seed, "ref_point": ref_point, "n_initial": n_initial}
        self._store = Store(path)
        with self._store.transaction(write=True, create=True) as data:
            if data.is_empty():
                data.create(given)
            definition, warning = reconcile(given, settings, data.definition(), data.revisions(), path)
            if definition.to_json() != data.definition().to_json():
                data.update_settings(definition)
        if warning:
            warnings.warn(warning, stacklevel=2)

    @classmethod
    def open(cls, path: PathLike) -> Study:
        """Open the study in a file, with its stored definition and settings."""
        study = cls.__new__(cls)
        study._store = Store(path)
        with study._store.transaction() as data:
            data.definition()
        return study

    def __copy__(self) -> Study:
        study = type(self).__new__(type(self))
        vars(study).update(vars(self), _store=self._store.copy())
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
        """The names of the current variables, in the order of the columns that `ask` returns."""
        return list(self._definition.space.names)

    @property
    def _definition(self) -> Definition:
        """The stored definition. It is read each time, because another process may have changed it."""
        with self._store.transaction() as data:
            return data.definition()

    def _log(self) -> Log:
        return self._store.log()

    def ask(
        self,
        n: int = 1,
        *,
        fixed: Mapping[str, Any] | None = None,
        candidates: Any = None,
        expected: bool = False,
        replace: Replacements = None,
        fill_down: Iterable[str] | None = None,
    ) -> pd.DataFrame:
        """Return the next n designs, each with an id. They are pending until their results are told.

        Args:
            fixed: Values that some variables take in this batch, such as `{"heat": 60}`.
            candidates: A DataFrame or a file of designs to choose from. Its extra columns are copied to the result.
            expected: Add the predictions for each design, in columns that start with "expected". `tell` ignores them.
            replace, fill_down: What cells of `candidates` stand for, as in `read_table`.
        """
        expected = flag("expected", expected)
        if candidates is not None and (replace or fill_down):
            candidates = read_candidates(candidates, self._definition.space, Meanings(replace, fill_down))
        library = CandidateLibrary(candidates)
        for name, variable in self._definition.domain.variables.items():
            index_options(name, getattr(variable, "options", ()))  # raises if `tell` could not tell labels apart
        batch = self._ask(n, fixed, library, round_digits=True)
        sheet = library.annotate_frame(_designs_table(batch))
        return with_expectations(sheet, self._log()) if expected else sheet

    def _ask(self, n: int, fixed: Any, candidates: CandidateLibrary, round_digits: bool = False) -> Log:
        """Plan and store up to n designs, and return a log of only those."""
        n = whole("n", n, 1, MAX_BATCH)
        while True:  # planning holds no lock, so it starts again if another process has changed the study meanwhile
            with self._store.transaction() as data:
                log, warm_start = data.log(), data.warm_start()
            whole("The number of a study's experiments", len(log.ids) + n, 1, MAX_RESULTS)
            definition, view = log.definition, with_fixed(log, fixed)
            library = candidates.read(view.definition)
            warm_start = warm_start if view is log else None
            with single_threaded():
                X, warm_start = plan(view, n, warm_start, None if library is None else library.X)
            if round_digits and library is None:
                X = rounded(view.definition.region, X, view.taken)
            X = convert_designs(X, view.definition.domain, definition.domain, {})
            entries = [Entry.unmeasured(i, x, definition) for i, x in enumerate(X, log.next_id)]
            with self._store.transaction(write=True) as data:
                if data.definition() is definition and data.n_experiments() == len(log.ids):
                    data.append(entries)
                    data.add_library_columns(() if library is None else library.further)
                    if view is log:
                        data.set_warm_start(warm_start)
                    break
        if len(entries) < n:
            waiting, how = log.having(PENDING).sum(), either("`pending`", "`ask --pending`")
            hint = f" {waiting:,} more are pending, and {how} lists them." if waiting else ""
            warnings.warn(f"Only {len(entries)} designs are left that have not been tried.{hint}", stacklevel=3)
        return Log(definition, entries)

    def tell(
        self,
        results: Any,
        *,
        dry_run: bool = False,
        replace: Replacements = None,
        fill_down: Iterable[str] | None = None,
    ) -> Receipt:
        """Record a DataFrame or a file of results. If any row is invalid, nothing is recorded.

        A row with an id answers an `ask` or corrects a result, and its settings may differ from those asked for. A
        row without an id is an experiment from elsewhere. An empty cell changes nothing. Write "failed" or "cancelled"
        in place of a result that does not exist. Give a standard error as `(15, 0.1)`, as "15 ± 0.1", or in a column
        such as `cost_sem`. Any other column is kept as a remark.

        Args:
            dry_run: Check the results, but do not record them.
            replace, fill_down: What cells stand for, as in `read_table`.
        """
        dry_run = flag("dry_run", dry_run)
        table = read_limited(format_error_pairs(results, self._definition), LIMIT, Meanings(replace, fill_down))
        with self._store.transaction(write=not dry_run) as data:
            log = data.log()
            sheet = Sheet(table, log, data.library_columns())
            units = sheet.check_units(log, data.units())
            ingestion = Ingestion(log, sheet)
            if ingestion.entries and not dry_run:
                data.append(ingestion.entries)
                data.set_units(units)
        table.warn(*sheet.notes, *ingestion.notes)
        return ingestion.receipt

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
        """Change the study's definition without losing any result, and return the new rows of `changes`.

        Args:
            variables: The variables to add or alter. One value fixes a variable, and `(low, high)` sets its bounds;
                both keep its kind and its step.
            objectives, constraints, outcomes: Each replaces the whole set, and a warning names what it leaves out.
                The values of a dropped result remain stored, and are used again if it is added back.
            earlier: The value that each new variable had in the experiments so far.
            ref_point: The worst value of interest for each objective, or `[]` to remove it.
        """
        revisions = []
        with self._store.transaction(write=True) as data:
            change = Change(data.log(), variables, objectives, constraints, outcomes, ref_point, earlier)
            if change.definition.to_json() != data.definition().to_json():
                data.change(change.definition)
                data.append(change.entries)
                revisions = data.revisions()[-1:]
        if change.notes:
            warnings.warn(" ".join(change.notes), stacklevel=2)
        return changes_table(revisions)

    def changes(self) -> pd.DataFrame:
        """Return a row for each changed item: the time, the last id before the change, and the old and new values."""
        with self._store.transaction() as data:
            revisions = data.revisions()
        return changes_table(revisions)

    def retry(self, ids: int | Iterable[int] | None = None) -> pd.DataFrame:
        """Make failed or cancelled designs (by default all of them) pending again, and return them as `ask` does."""
        with self._store.transaction(write=True) as data:
            log = data.log()
            entries, warning = retry_entries(log, ids)
            data.append(entries)
        if warning:
            warnings.warn(warning, stacklevel=2)
        return _designs_table(Log(log.definition, entries))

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
        """Ask, evaluate and tell for `max_evals` more designs. Each result is saved as soon as it arrives.

        Args:
            fn: A `Problem`, or a function of one design as for `Problem.from_function`.
            pending: Evaluate the pending designs first, for example after a crash.

        The other options are those of `solve`.
        """
        from spread_zoo.evaluation.options import Options
        from spread_zoo.study.running import StudyRunner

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
        library = CandidateLibrary(candidates)
        library.read(self._definition)
        runner = StudyRunner(self._store, partial(self._ask, fixed=None, candidates=library), fn, batch, options)
        interrupted = runner.run(flag("pending", pending))
        library.read(self._definition)
        return dataclasses.replace(library.annotate_front(self.front()), interrupted=interrupted)

    def to_frame(self, *, explain: bool = False) -> pd.DataFrame:
        """Return every experiment: its id, variables, results and status, then any dropped results, errors and remarks.

        With `explain`, a last column, `why_not_on_front`, says what keeps each experiment off the front.
        """
        return table_of(self._log(), flag("explain", explain))

    def pending(self, *, candidates: Any = None, expected: bool = False) -> pd.DataFrame:
        """Return the rows of `to_frame` that lack a result. `candidates` and `expected` add columns as in `ask`."""
        log, library = self._log(), CandidateLibrary(candidates)
        library.read(log.definition)
        sheet = library.annotate_frame(table_of(log)[log.having(PENDING, PARTIAL)].reset_index(drop=True))
        return with_expectations(sheet, log) if flag("expected", expected) else sheet

    def front(self) -> Front:
        """Return the non-dominated results within the current bounds, with repeats averaged."""
        return front_of(self._log())

    def status(self) -> Status:
        """Return the counts of experiments and the progress so far. Print the result, or call its `plot`."""
        return Status.of(self._log())

    def predict(
        self,
        designs: Any,
        *,
        variables: bool = False,
        replace: Replacements = None,
        fill_down: Iterable[str] | None = None,
    ) -> pd.DataFrame:
        """Predict each measured value of some designs, with its standard deviation in a column NAME_std.

        The standard deviation is that of the true value, and excludes measurement noise. If any experiment has
        failed, there is also a column `failure_chance`. A value whose results span decades has a lopsided 90 %
        interval, so it also gets the columns NAME_low and NAME_high.

        Args:
            designs: A DataFrame, whose index is kept, or a dict, a list of dicts, an array or a file.
            variables: Include the designs, as they were read, before the predictions.
            replace, fill_down: What cells stand for, as in `read_table`.
        """
        from spread_zoo.study.analysis.queries import read_designs, warn_of_extrapolation

        log = self._log()
        X, index = read_designs(designs, log.definition.domain, Meanings(replace, fill_down))
        columns = predictions(log, X)
        warn_of_extrapolation(log, X)
        settings = log.definition.domain.columns(X) if flag("variables", variables) else {}
        return to_frame({**settings, **columns}, log.definition.domain, index)

    def report(self, path: PathLike) -> None:
        """Write a self-contained HTML page that shows the front, the progress, and what the models have learnt."""
        from spread_zoo.study.analysis.report import write_report

        with self._store.transaction() as data:
            log, revisions = data.log(), data.revisions()
        write_report(log, revisions, self._store.path.name if self._store.path else "Study", path)


def _designs_table(log: Log) -> pd.DataFrame:
    return table_of(log)[[ID, *log.definition.space.names]]
