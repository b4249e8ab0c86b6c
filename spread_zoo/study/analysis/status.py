"""How far a study has come."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.pareto.indicators import hypervolume
from spread_zoo.pareto.scaling import reference_behind
from spread_zoo.results.display import Summary, aims, listed, objectives_first
from spread_zoo.results.knee import knee_row
from spread_zoo.spaces.variables import describe
from spread_zoo.study.definition import ID
from spread_zoo.study.log import STATES, Log
from spread_zoo.utils.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LISTED = 6  # variables, objectives or constraints on a printed line


def none_feasible(log: Log) -> str:
    inside = log.inside[log.done].any()
    return "No result meets the constraints yet" if inside else "No result lies within today's bounds yet"


@dataclass(frozen=True, repr=False, eq=False)
class Status:
    """How far a study has come. Print it for a summary.

    Attributes:
        counts: Experiments by status.
        ref_point: The study's own, or else one behind today's front. None until there is a result.
        results, hypervolumes: The curve of progress: a number of results, and the hypervolume after as many.
    """

    counts: dict[str, int]
    ref_point: np.ndarray | None
    results: np.ndarray
    hypervolumes: np.ndarray
    _log: Log

    @classmethod
    def of(cls, log: Log) -> Status:
        counts = {state: int(log.having(state).sum()) for state in STATES}
        if not len(log.done):
            return cls(counts, None, np.empty(0, int), np.empty(0), log)
        given = log.definition.reference
        m = log.F.shape[1]
        ref = reference_behind(log.F[log.done], log.F[log.front]) if given is None else given
        results = np.unique(np.linspace(len(log.done), 1, 200 if m < 5 else 10).round().astype(int))
        volumes = [hypervolume(log.F[np.intersect1d(log.done[:k], log.feasible)], ref) for k in results]
        return cls(counts, log.definition.objectives.as_given(ref), results, np.array(volumes), log)

    def __repr__(self) -> str:
        log = self._log
        lines = [tally(log)]
        if len(log.feasible) and self.ref_point is not None:
            ref = ", ".join(f"{value:.6g}" for value in self.ref_point)
            grew = self.results[np.argmax(self.hypervolumes >= self.hypervolumes[-1])]
            lines += [
                f"{len(log.front):,} on the front. Best: "
                + ", ".join(f"{n} {v:.6g}" for n, v in best_values(log).items()),
                f"Hypervolume {self.hypervolumes[-1]:.6g} at ({ref}), since result {grew:,}",
            ]
        elif len(log.done):
            lines.append(none_feasible(log))
        return ".\n".join(lines) + "."

    def plot(self, path: PathLike | None = None) -> Figure | None:
        """Draw the results and the curve to a .png, .svg or .pdf. With no path, return a figure."""
        from spread_zoo.results.figures import progress_figure, save

        log, goals = self._log, self._log.definition.objectives
        F, front = goals.as_given(log.F[log.done]), goals.as_given(log.F[_as_in_front(log)])
        title = f"{len(front):,} on the front" if len(log.feasible) else none_feasible(log)
        return save(progress_figure(F, front, goals, (self.results, self.hypervolumes), title), path)


def tally(log: Log) -> str:
    """The experiments by status, in words."""
    counts = {state: int(log.having(state).sum()) for state in STATES}
    return ", ".join(f"{count:,} {state}" for state, count in counts.items() if count) or "No experiments"


def best_values(log: Log) -> dict[str, float]:
    """The front's best of each objective. Of a target, it is the value that came nearest."""
    rows = log.front[log.F[log.front].argmin(0)]
    table = results_table(log, rows)
    return {name: table[name][j] for j, name in enumerate(log.definition.objectives.names)}


def results_table(log: Log, rows: np.ndarray) -> dict[str, list[Any]]:
    """Ids, variables and what was measured, as the means of repeats."""
    definition = log.definition
    measured = dict(zip(definition.measured, log.means[rows].T.tolist(), strict=True))
    return {ID: log.ids[rows].tolist(), **definition.domain.columns(log.X[rows]), **measured}


def front_rows(log: Log) -> np.ndarray:
    """The front, from the best of the first objective."""
    return log.front[np.lexsort(log.F[log.front].T[::-1])]


def _as_in_front(log: Log) -> np.ndarray:
    """The front's rows in the order of a `Front`, which settles a tie for the knee."""
    return log.front[np.lexsort(log.definition.objectives.as_given(log.F[log.front]).T[::-1])]


def knee_of(log: Log) -> np.ndarray:
    """The row that the front's `pick()` gives, in an array; or none, if the front has no choice."""
    rows = _as_in_front(log)
    return rows[[knee_row(log.F[rows])]] if len(rows) > 1 else rows[:0]


def summary(title: str, log: Log) -> Summary:
    """How a study prints: what it is about, its counts and its front."""
    definition = log.definition
    variables = [f"{name} ({describe(variable)})" for name, variable in definition.space.variables.items()]
    parts = {
        "Objectives": list(aims(definition.objectives).values()),
        "Variables": variables if len(variables) <= MOST_LISTED else definition.space.names,
        "Outcomes": definition.outcomes,
        "Constraints": definition.constraints,
    }
    lines = [f"{heading}: {listed(items, MOST_LISTED, '; ')}" for heading, items in parts.items() if items]
    lines.append(f"{tally(log)}.")
    if not len(log.done):
        return Summary(title, lines)
    lines.append(f"{len(log.front):,} on the front:" if len(log.feasible) else f"{none_feasible(log)}. The nearest:")
    return Summary(title, lines, objectives_first(results_table(log, front_rows(log)), definition.objectives))
