"""Record every evaluation of a run in memory, in the user's units."""

from __future__ import annotations

import math
import traceback
import warnings
from bisect import bisect_right
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spread_zoo.constraints.tolerance import DEFAULT_TOLERANCE, excess
from spread_zoo.problems.functions import Values
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.outputs import MAX_WIDTH, Outputs, free_name, join_outputs
from spread_zoo.results.display import leading_columns, to_frame
from spread_zoo.spaces.space import Space

if TYPE_CHECKING:
    import pandas as pd

MAX_BYTES = 100_000_000
_SHARE_LEFT = 0.8  # of the limit, after old rows are dropped. Dropping in bulk keeps an append O(1) on average.
_OBJECT_BYTES = 160  # about what Python spends on an array or a record besides its contents
_MAX_ERROR_LENGTH = 2000


class StoredError(Exception):
    """The failure of a call in an earlier run, of which only the text is left."""

    def __repr__(self) -> str:
        return str(self)


def error_text(error: BaseException) -> str:
    """Return an error as the last line of a traceback shows it."""
    text = str(error) if isinstance(error, StoredError) else "".join(traceback.format_exception_only(error))
    return text.strip().encode(errors="backslashreplace").decode()[:_MAX_ERROR_LENGTH]


@dataclass(frozen=True, eq=False)
class Evaluations:
    """Evaluations as arrays: X (n, d), F (n, m) and G (n, k) as in a `Front`, and the mask `failed` (n,)."""

    space: Space
    objectives: Objectives
    X: np.ndarray
    F: np.ndarray
    G: np.ndarray
    outputs: Outputs
    failed: np.ndarray
    details: Mapping[str, np.ndarray]  # the columns that follow the status, such as the step

    def columns(self) -> dict[str, Any]:
        """Return the columns by name. An output is renamed if its name is taken, for example by `g1` or `status`."""
        outputs = {name: np.full(len(self.X), np.nan) for name in self.objectives.targets} | dict(self.outputs)
        first, further = leading_columns(self.space, self.objectives, self.X, self.F, outputs)
        first |= {name: np.array(first[name], dtype=float) for name in first.keys() - set(self.space.names)}
        status = np.select([self.failed, (self.G <= 0).all(1)], ["failed", "ok"], "infeasible")
        constraints = {f"g{j}": values for j, values in enumerate(self.G.T, 1)}
        last: dict[str, np.ndarray] = {}
        for name, values in {**constraints, "status": status, **self.details}.items():
            last[free_name(name, first | last)] = values
        for name, values in further.items():
            first[free_name(name, first | last)] = values
        return first | last

    def to_frame(self) -> pd.DataFrame:
        return to_frame(self.columns(), self.space)

    def lists(self) -> dict[str, list[Any]]:
        """Return the columns as lists of Python numbers and strings, for writing to a file."""
        return {name: c if isinstance(c, list) else c.tolist() for name, c in self.columns().items()}


class _Call(NamedTuple):
    """One call of the user's function, with a row for each design."""

    first: int  # the number of its first row
    step: int
    table: np.ndarray  # X, F, G and H side by side; X alone if the call raised
    equalities: int  # the number of columns of H
    outputs: Outputs | None
    error: str | None

    @property
    def end(self) -> int:
        return self.first + len(self.table)

    @property
    def size(self) -> int:
        """The approximate size in bytes."""
        size = 2 * _OBJECT_BYTES + self.table.nbytes + len(self.error or "")
        if self.outputs:
            size += _OBJECT_BYTES
            for column in self.outputs.values():
                size += _OBJECT_BYTES + column.nbytes
                if column.dtype == object:
                    size += sum(cell.__sizeof__() for cell in column)
        return size


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A history at one moment. It shares the history's list of calls, which only grows at its end."""

    space: Space
    objectives: Objectives
    tolerance: float
    calls: list[_Call]
    n_calls: int

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"calls": self.calls[: self.n_calls]}

    @property
    def n_dropped(self) -> int:
        """The number of old rows that were dropped to save memory."""
        return self.calls[0].first if self.n_calls else 0

    def evaluations(self) -> Evaluations:
        calls = self.calls[: self.n_calls]
        sizes = np.array([len(call.table) for call in calls], dtype=int)
        d, m = len(self.space), len(self.objectives)
        width = max((call.table.shape[1] for call in calls), default=0)
        table = np.full((sizes.sum(), max(width, d + m)), np.nan)
        for call in calls:
            rows = table[call.first - self.n_dropped : call.end - self.n_dropped]
            rows[:, : call.table.shape[1]] = call.table
        equalities = table[:, table.shape[1] - max((call.equalities for call in calls), default=0) :]
        equalities[:] = excess(self.tolerance, equalities)
        failed = np.asarray(~np.isfinite(table).all(1))
        errors = np.array([call.error or math.nan for call in calls], dtype=object).repeat(sizes)
        details = {"step": np.array([call.step for call in calls], dtype=int).repeat(sizes), "error": errors}
        outputs = join_outputs([(len(call.table), call.outputs) for call in calls])
        X, F, G = np.hsplit(table, [d, d + m])
        return Evaluations(self.space, self.objectives, X, F, G, outputs, failed, details)


class History:
    """The evaluations of a run, numbered from 0. Beyond `max_bytes`, the oldest are dropped."""

    def __init__(
        self, space: Space, objectives: Objectives, tolerance: float = DEFAULT_TOLERANCE, max_bytes: float | None = None
    ) -> None:
        self._definition = space, objectives, tolerance
        self._max_bytes = MAX_BYTES if max_bytes is None else max_bytes
        self._calls: list[_Call] = []
        self._bytes = 0
        self._output_names: dict[str, None] = {}  # in the order in which they first came
        self._left_out: set[str] = set()
        self._wanted = np.empty(0, dtype=int)  # the rows last given to `keep_outputs`, in rising order
        self._n_reviewed = 0  # how many rows there were by then
        self._outputs_only: list[_Call] = []  # dropped calls, of which only the outputs are left

    def __len__(self) -> int:
        return self._calls[-1].end if self._calls else 0

    def append(self, step: int, X: np.ndarray, outcome: Values | Exception) -> None:
        """Record one call. X is (n, d)."""
        if isinstance(outcome, Values):
            table = np.concatenate([X, outcome.F, outcome.G, outcome.H], axis=1, dtype=float)
            error = None if outcome.error is None or outcome.finite.any() else error_text(outcome.error)
            call = _Call(len(self), step, table, outcome.H.shape[1], outcome.outputs, error)
            if outcome.outputs:
                self._output_names.update(dict.fromkeys(outcome.outputs))
            if outcome.left_out:
                self._warn_once(outcome.left_out)
        else:
            call = _Call(len(self), step, np.array(X, dtype=float), 0, None, error_text(outcome))
        self._calls.append(call)
        self._bytes += call.size
        if self._bytes > self._max_bytes:
            self._drop_oldest()

    def _warn_once(self, left_out: tuple[str, ...]) -> None:
        if new := [name for name in left_out if name not in self._left_out]:
            self._left_out.update(new)
            with suppress(UserWarning):  # the evaluation must be recorded even if warnings are errors
                warnings.warn(
                    f"These outputs were not recorded: {', '.join(map(repr, new))}. An output is recorded if it "
                    f"gives each design a number, a boolean or text, or a row of up to {MAX_WIDTH} of them.",
                    stacklevel=2,
                )

    def _drop_oldest(self) -> None:
        count = 0
        while self._bytes > _SHARE_LEFT * self._max_bytes and count < len(self._calls) - 1:
            call = self._calls[count]
            self._bytes -= call.size
            if call.outputs and self._is_wanted(call):
                self._outputs_only.append(call._replace(table=np.empty((len(call.table), 0))))
            count += 1
        self._calls = self._calls[count:]  # a new list, since snapshots hold the old one

    def _is_wanted(self, call: _Call) -> bool:
        start, stop = np.searchsorted(self._wanted, [call.first, call.end])
        return stop > start or call.end > self._n_reviewed

    def keep_outputs(self, numbers: np.ndarray) -> None:
        """Protect the outputs of these rows, and of rows yet to come, from being dropped until the next such call."""
        self._wanted = np.sort(numbers)
        self._n_reviewed = len(self)
        self._outputs_only = list(filter(self._is_wanted, self._outputs_only))

    def outputs(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        """Return the further outputs of these rows, with NaN where a row has none."""
        if not self._output_names:
            return {}
        parts: list[tuple[int, Outputs | None]] = []
        for number in np.asarray(numbers).tolist():
            call = self._call_of(number)
            if call is None or not call.outputs:
                parts.append((1, None))
            else:
                row = slice(number - call.first, number - call.first + 1)
                parts.append((1, {name: column[row] for name, column in call.outputs.items()}))
        return join_outputs(parts, self._output_names)

    def _call_of(self, number: int) -> _Call | None:
        calls = self._calls if number >= self._calls[0].first else self._outputs_only
        place = bisect_right(calls, number, key=attrgetter("first")) - 1
        return calls[place] if place >= 0 and number < calls[place].end else None

    def snapshot(self) -> Snapshot:
        return Snapshot(*self._definition, self._calls, len(self._calls))
