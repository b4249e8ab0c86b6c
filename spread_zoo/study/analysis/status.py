"""A study's progress, and the summary that printing a study shows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.pareto.indicators import hypervolume
from spread_zoo.pareto.scaling import reference_behind
from spread_zoo.results.display import Summary, join_first, objective_labels, objectives_first, pluralize
from spread_zoo.spaces.variables import describe
from spread_zoo.study.definition import ID
from spread_zoo.study.log import STATES, Log
from spread_zoo.utils.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_LISTED = 6  # variables, objectives or constraints on a printed line
CURVE_POINTS, COSTLY_CURVE_POINTS, COSTLY_OBJECTIVES = 200, 10, 5  # hypervolumes are slow with many objectives


@dataclass(frozen=True, repr=False, eq=False)
class Status:
    """The progress of a study. Print it for a summary.

    Attributes:
        counts: The number of experiments with each status.
        ref_point: The study's reference point, or else one derived from the front. It is None until there is a result.
        results, hypervolumes: The progress curve: numbers of results, and the hypervolume after each number.
    """

    counts: dict[str, int]
    ref_point: np.ndarray | None
    results: np.ndarray
    hypervolumes: np.ndarray
    _log: Log

    @classmethod
    def of(cls, log: Log) -> "Status":
        if not len(log.done):
            return cls(_counts(log), None, np.empty(0, int), np.empty(0), log)
        ref = reference_behind(log.F[log.done], log.F[log.front], log.definition.reference)
        n_points = CURVE_POINTS if len(ref) < COSTLY_OBJECTIVES else COSTLY_CURVE_POINTS
        results = np.unique(np.linspace(len(log.done), 1, n_points).round().astype(int))
        volumes = [hypervolume(log.F[np.intersect1d(log.done[:k], log.feasible)], ref) for k in results]
        return cls(_counts(log), log.definition.objectives.as_given(ref), results, np.array(volumes), log)

    def __repr__(self) -> str:
        log = self._log
        lines = [describe_counts(log)]
        if len(log.feasible) and self.ref_point is not None:
            goals = log.definition.objectives
            table = results_table(log, log.front[log.F[log.front].argmin(0)])  # row j is the best in objective j
            lines.append(describe_front(log))
            lines += [f"Best {name}: {table[name][j]:.6g}, in id {table[ID][j]}" for j, name in enumerate(goals.names)]
            ref = ", ".join(f"{name} {value:.6g}" for name, value in zip(goals.columns, self.ref_point, strict=True))
            lines.append(f"The hypervolume is {self.hypervolumes[-1]:.6g}, with the reference point {ref}")
            lines.append(describe_progress(log))
        elif len(log.done):
            lines.append(describe_front(log))
        return ".\n".join(lines) + "."

    def plot(self, path: PathLike | None = None) -> "Figure | None":
        """Plot the results and the progress curve to a .png, .svg or .pdf file. With no path, return the figure."""
        from spread_zoo.results.figures import progress_figure, save_figure

        log, goals = self._log, self._log.definition.objectives
        F, front = goals.as_given(log.F[log.done]), goals.as_given(log.F[sorted_front(log, as_given=True)])
        figure = progress_figure(F, front, goals, (self.results, self.hypervolumes), describe_front(log))
        return save_figure(figure, path)


def _counts(log: Log) -> dict[str, int]:
    return {state: int(log.having(state).sum()) for state in STATES}


def describe_counts(log: Log) -> str:
    return ", ".join(f"{count:,} {state}" for state, count in _counts(log).items() if count) or "No experiments"


def describe_front(log: Log) -> str:
    """Say how many designs are on the front, or why no result is feasible."""
    if len(log.feasible):
        return f"{len(log.front):,} on the front"
    inside = log.inside[log.done].any()
    return "No result meets the constraints yet" if inside else "No result lies within the current bounds yet"


def describe_progress(log: Log) -> str:
    """Say which experiment last improved the front, and how many results have come since."""
    last = int(np.flatnonzero(np.isin(log.done, log.front))[-1])
    later = len(log.done) - 1 - last
    since = f"which was followed by {pluralize(later, 'more result')}" if later else "the latest result"
    return f"The front last improved with id {log.ids[log.done[last]]}, {since}"


def results_table(log: Log, rows: np.ndarray) -> dict[str, list[Any]]:
    """Return the ids, variables and results of some rows, with repeats averaged."""
    measured = dict(zip(log.definition.measured, log.means[rows].T.tolist(), strict=True))
    return {ID: log.ids[rows].tolist(), **log.definition.domain.columns(log.X[rows]), **measured}


def sorted_front(log: Log, as_given: bool = False) -> np.ndarray:
    """Return the front's rows, best first in the first objective. With `as_given`, use the order of a `Front`."""
    F = log.F[log.front]
    return log.front[np.lexsort((log.definition.objectives.as_given(F) if as_given else F).T[::-1])]


def summary(title: str, log: Log) -> Summary:
    """Return what printing a study shows: its definition, its counts and its front."""
    definition = log.definition
    variables = [f"{name} ({describe(variable)})" for name, variable in definition.space.variables.items()]
    parts = {
        "Objectives": list(objective_labels(definition.objectives).values()),
        "Variables": variables if len(variables) <= MAX_LISTED else definition.space.names,
        "Outcomes": definition.outcomes,
        "Constraints": definition.constraints,
    }
    lines = [f"{heading}: {join_first(items, MAX_LISTED, '; ')}" for heading, items in parts.items() if items]
    lines.append(f"{describe_counts(log)}.")
    if not len(log.done):
        return Summary(title, lines)
    lines.append(describe_front(log) + (":" if len(log.feasible) else ". The nearest:"))
    return Summary(title, lines, objectives_first(results_table(log, sorted_front(log)), definition.objectives))
