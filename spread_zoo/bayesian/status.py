"""How far a study has come."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from spread_zoo.bayesian.log import STATES, Log
from spread_zoo.files import PathLike
from spread_zoo.pareto.indicators import hypervolume
from spread_zoo.pareto.scaling import reference_behind

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Status:
    """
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
        log, goals = self._log, self._log.definition.objectives
        lines = [", ".join(f"{count:,} {state}" for state, count in self.counts.items() if count) or "No experiments"]
        if len(log.feasible) and self.ref_point is not None:
            best = goals.as_given(log.F[log.front].min(0))
            ref = ", ".join(f"{value:.6g}" for value in self.ref_point)
            grew = self.results[np.argmax(self.hypervolumes >= self.hypervolumes[-1])]
            lines += [
                f"{len(log.front):,} on the front. Best: "
                + ", ".join(f"{n} {v:.6g}" for n, v in zip(goals.names, best, strict=True)),
                f"Hypervolume {self.hypervolumes[-1]:.6g} at ({ref}), since result {grew:,}",
            ]
        elif len(log.done):
            lines.append("No result meets the constraints yet")
        return ".\n".join(lines) + "."

    def plot(self, path: PathLike | None = None) -> Figure | None:
        """Draw the results and the curve to a .png, .svg or .pdf. With no path, return a figure."""
        from spread_zoo.results.figures import progress_figure, save

        log, goals = self._log, self._log.definition.objectives
        sets = {"results": goals.as_given(log.F[log.done]), "front": goals.as_given(log.F[log.front])}
        return save(progress_figure(sets, goals, self.results, self.hypervolumes), path)
