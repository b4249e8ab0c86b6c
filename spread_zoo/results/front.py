"""`Front`: the result of a run, in the user's units."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from spread_zoo.constraints.region import Region, Texts
from spread_zoo.errors import SpreadZooError
from spread_zoo.pareto import indicators
from spread_zoo.pareto.dominance import violation
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.outputs import Outputs, free_name
from spread_zoo.results import check_format
from spread_zoo.results.display import (
    Forecast,
    Summarised,
    Summary,
    leading_columns,
    objectives_first,
    pluralize,
    to_frame,
)
from spread_zoo.results.history import MAX_BYTES, Evaluations, History, Snapshot
from spread_zoo.results.knee import knee_row, weighted_row
from spread_zoo.spaces.arrays import floats, in_order, positions
from spread_zoo.spaces.space import Space
from spread_zoo.utils.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PerObjective = Sequence[float] | Mapping[str, float] | np.ndarray
_NOT_CSV = re.compile(r"\.(xls[xmb]?|ods|tsv|json|parquet|feather|pkl|pickle|np[yz]|h5|mat|html?|png|svg|pdf|gz|zip)")


@dataclass(frozen=True, repr=False, eq=False)
class Front(Summarised):
    """Non-dominated designs, sorted by the first objective. Values have the user's units and signs.

    Attributes:
        X, F, G: Designs (n, d), objectives (n, m) and constraints (n, k). For a target, F holds the distance.
        n_evals: The number of designs that were evaluated.
        n_grads: The number of designs whose Jacobian was computed.
        n_failed: The number of designs whose evaluation failed.
        n_steps, seconds: The length of the run, in steps and in seconds.
        space, objectives: The definitions of the columns of X and F. Each has `names`.
        model: The checkpoint that proposed designs, or None.
        interrupted: Whether Ctrl-C ended the run.
        outputs: The function's further outputs by name, each (n,), with NaN where a design has none.
            A target's measured value is among them.
    """

    X: np.ndarray
    F: np.ndarray
    G: np.ndarray
    space: Space
    objectives: Objectives
    n_evals: int = 0
    n_grads: int = 0
    n_failed: int = 0
    n_steps: int = 0
    seconds: float = 0.0
    model: str | None = None
    interrupted: bool = False
    outputs: Outputs = field(default_factory=dict, kw_only=True)
    _history: Snapshot | Evaluations | None = field(default=None, kw_only=True)

    _PER_DESIGN: ClassVar[tuple[str, ...]] = ()  # a subclass's fields that have a row for each design

    @classmethod
    def build(
        cls,
        space: Space,
        objectives: Objectives,
        X: np.ndarray,
        F: np.ndarray,
        G: np.ndarray,
        *,
        outputs: Outputs | None = None,
        history: History | Snapshot | Evaluations | None = None,
        **counts: Any,
    ) -> Self:
        """Build a front from unsorted rows in which every objective is minimised. `counts` are the other fields."""
        F = objectives.as_given(F)
        order = np.lexsort(F.T[::-1])
        counts |= {name: counts[name][order] for name in cls._PER_DESIGN}
        outputs = {name: column[order] for name, column in (outputs or {}).items()}
        history = history.snapshot() if isinstance(history, History) else history
        return cls(X[order], F[order], G[order], space, objectives, outputs=outputs, _history=history, **counts)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"outputs": {}} | state)  # a pickle of release 0.1.0 has none

    def __len__(self) -> int:
        return len(self.X)

    def _title(self) -> str:
        return (
            f"Front({len(self)} designs, {len(self.objectives)} objectives, "
            f"{self.n_evals:,} evaluations, {self.n_grads:,} gradients)"
        )

    def _summary(self) -> Summary:
        lines = [] if self.feasible else ["No design meets the constraints. These violate them least."]
        if self.n_failed:
            lines.append(f"{pluralize(self.n_failed, 'evaluation')} failed.")
        if self.interrupted:
            lines.append("The run was interrupted.")
        return Summary(
            self._title(), lines, {"": range(len(self))} | objectives_first(self._columns(), self.objectives)
        )

    @property
    def feasible(self) -> bool:
        """Whether the designs meet the constraints. If no design did, the front holds those that violate them least."""
        return not violation(self.G).any()

    @property
    def _minimised(self) -> np.ndarray:
        return self.objectives.minimised(self.F)

    def _reference(self, reference: Any) -> np.ndarray:
        """Check a reference front, and return its values minimised and in the order of this front's objectives."""
        if isinstance(reference, Front):
            ours, theirs = self.objectives.spec, reference.objectives.spec
            places = positions(reference.objectives.names, self.objectives.names, "The reference front")
            columns = slice(None) if places is None else places
            if np.array(list(theirs.values()), dtype=object)[columns].tolist() != list(ours.values()):
                raise SpreadZooError(f"The reference front has the objectives {theirs}, but this one has {ours}.")
            reference = reference.F[:, columns]
        reference = in_order(reference, self.objectives.columns, "The reference front")
        try:
            values = floats(reference)
        except (TypeError, ValueError) as error:
            raise SpreadZooError(f"The reference front must hold numbers: {error}.") from None
        m = len(self.objectives)
        if values.ndim != 2 or values.shape[1] != m or not len(values) or not np.isfinite(values).all():
            raise SpreadZooError(f"The reference front must be finite, of shape (n, {m}); got {values.shape}.")
        return self.objectives.minimised(values)

    def hypervolume(self, ref_point: PerObjective) -> float:
        """Return the volume between the feasible designs and `ref_point`, which holds the worst values of interest."""
        ref = self.objectives.minimised(self.objectives.vector(ref_point, "ref_point"))
        return indicators.hypervolume(self._minimised[violation(self.G) == 0], ref)

    def igd_plus(self, reference: np.ndarray | Front) -> float:
        """Return the IGD+ (inverted generational distance plus) to a reference front. Lower is better."""
        return indicators.igd_plus(self._minimised, self._reference(reference))

    def delta_spread(self, reference: np.ndarray | Front | None = None) -> float:
        """Return the Δ-spread. Lower is more even. With a reference front, the distance to its ends counts too."""
        return indicators.delta_spread(self._minimised, None if reference is None else self._reference(reference))

    def pick(self, weights: PerObjective | None = None, *, where: Texts = None) -> pd.Series:
        """Choose one design, and return its row of `to_frame()`. The row's `.name` is its index in `X` and `F`.

        The objectives are scaled to [0, 1]. With `weights`, the design is the one whose largest weighted distance from
        the best values is least. Without them it is the knee: the design that bulges furthest towards the ideal point,
        or the most balanced one if the front does not bulge.

        `where` limits the choice to the designs that meet one or more constraints, such as `"gain >= 100"`.
        """
        rows = np.arange(len(self)) if where is None else self._meeting(where)
        if weights is None:
            row = knee_row(self._minimised[rows])
        else:
            w = self.objectives.vector(weights, "weights", default=0.0)
            if (w < 0).any() or not w.any():
                raise SpreadZooError(f"weights must not be negative, nor all zero; got {weights!r}.")
            row = weighted_row(self._minimised[rows], w)
        return self.to_frame().astype(object).iloc[rows[row]]

    def _meeting(self, where: Texts) -> np.ndarray:
        """Return the rows that meet constraints on the columns of `to_frame()` that hold numbers or labels."""
        columns = {name: np.asarray(c) for name, c in self._columns().items() if name not in self.space.variables}
        columns = {name: column for name, column in columns.items() if column.dtype.kind in "fiub"}
        Y = np.column_stack([self.F[:, :0], *columns.values()])
        region = Region(self.space, where, list(columns))
        rows = np.flatnonzero((region.excess(self.X, Y) <= 0).all(1))
        if not len(rows):
            raise SpreadZooError(f"None of the front's {pluralize(len(self), 'design')} meets {where!r}.")
        return rows

    def _extra_columns(self) -> list[tuple[str, np.ndarray]]:
        return [(f"g{j}", values) for j, values in enumerate(self.G.T, 1)]

    @property
    def _quantities(self) -> np.ndarray:
        """F, with each target's measured value in place of its distance."""
        known = self.space.columns(self.X) | dict(self.outputs)
        columns = zip(self.objectives.names, self.F.T, strict=True)
        return np.column_stack([known[name] if name in self.objectives.targets else f for name, f in columns])

    def _plotted(self, quantities: bool = False) -> dict[str, np.ndarray]:
        """Return the sets to plot by name, the front's own first. `quantities` selects `_quantities` in place of F."""
        return {"front": self._quantities if quantities else self.F}

    def _caption(self) -> str:
        """Return the default title of a plot."""
        return f"Pareto front of {pluralize(len(self), 'design')}"

    def _forecast(self, quantities: bool = False) -> Forecast | None:
        """Return the uncertainty of the values if they are predictions, and otherwise None."""
        return None

    def _columns(self) -> dict[str, list[Any]]:
        columns, further = leading_columns(self.space, self.objectives, self.X, self.F, self.outputs)
        for name, values in [*self._extra_columns(), *further.items()]:
            columns[free_name(name, columns)] = values.tolist()
        return columns

    def to_frame(self) -> pd.DataFrame:
        """Return a frame of the variables, the objectives, any constraints, and the function's further outputs."""
        return to_frame(self._columns(), self.space)

    def history(self) -> pd.DataFrame:
        """Return every evaluation so far, with its variables, objectives, further outputs, constraints and status.

        For a run, the rows are in the order of evaluation, with the step and the text of any error. For a study, they
        are the finished experiments, with their ids.
        """
        if self._history is None:
            raise SpreadZooError(
                "This front has no history, because it did not come from a run or a study, or was pickled by release "
                "0.1.0. To read a run's state file or a study's file, use read_history(path)."
            )
        if isinstance(self._history, Evaluations):
            return self._history.to_frame()
        frame = self._history.evaluations().to_frame()
        if dropped := self._history.n_dropped:
            frame.index += dropped
            warnings.warn(
                f"The first {dropped:,} evaluations are missing: a run holds about {MAX_BYTES / 1e6:.0f} MB of them "
                "in memory. To keep all, pass state= and open that file with read_history.",
                stacklevel=2,
            )
        return frame

    def to_csv(self, path: PathLike | None = None) -> None:
        """Write the table of `to_frame()` to a CSV file, or to standard output if there is no path."""
        from spread_zoo.tables.write import write_csv

        write_csv(self._columns(), path)
        if path is not None and _NOT_CSV.fullmatch(Path(path).suffix.lower()):
            warnings.warn(
                f"{path} holds CSV, whatever its name says. Name it .csv, or write another format from to_frame().",
                stacklevel=2,
            )

    def plot(self, path: PathLike | None = None, *, title: str | None = None) -> Figure | None:
        """Draw to a .png, .svg or .pdf picture, or an interactive .html page. With no path, return a figure.

        The knee, which `pick()` returns, is marked. `title` replaces the default title.
        """
        if title is None:
            title = self._caption() if self.feasible else "No design meets the constraints: these violate them least"
        knee = knee_row(self._minimised) if len(self) else 0
        if path is not None and check_format(path) == ".html":
            from spread_zoo.results.pages import write_page

            beside = dict(list(self._plotted().items())[1:])
            write_page(self._columns(), self.objectives, knee, str(title), beside, path, self._forecast())
            return None
        from spread_zoo.results.figures import front_figure, save_figure

        sets, forecast = self._plotted(quantities=True), self._forecast(quantities=True)
        return save_figure(front_figure(sets, self.objectives, knee, str(title), forecast), path)
