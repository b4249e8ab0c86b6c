"""Evaluate all the text constraints of a problem on the results of one call."""

from collections.abc import Mapping, Sequence
from typing import Any

from spread_zoo.constraints.conditions import is_equality, value_of
from spread_zoo.constraints.formulas import Formula, read_formulas
from spread_zoo.constraints.linear import LinearInequalities
from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.space import MAX_VARIABLES, Space
from spread_zoo.spaces.variables import element_names


class TextLimits:
    """A problem's formulas. Only a call shows which outputs are arrays, so those that name one are compiled again then.

    Attributes:
        variables: The index of each variable that the formulas name.
        objectives, outputs: The other names in them.
    """

    def __init__(self, formulas: Sequence[Formula], space: Space, objectives: Sequence[str]) -> None:
        self._formulas, self._space = formulas, space
        names = dict.fromkeys(name for formula in formulas for name in formula.names)
        self.variables = {name: j for j, name in enumerate(space.names) if name in names}
        self.objectives = [name for name in objectives if name in names]
        self.outputs = [name for name in names if name not in self.variables and name not in objectives]
        self._compiled: dict[tuple[int, ...], tuple[list[Formula], LinearInequalities]] = {}  # by the outputs' widths

    def _compile(self, arrays: Mapping[str, list[str]]) -> tuple[list[Formula], LinearInequalities]:
        formulas = [
            read_formulas([formula.text], self._space, tolerance=formula.tolerance, outputs=arrays)[0]
            if arrays.keys() & set(formula.names)
            else formula
            for formula in self._formulas
        ]
        return formulas, LinearInequalities([part for formula in formulas for part in formula.conditions])

    def __call__(self, columns: dict[str, Any], outputs: Mapping[str, Any], xp: Any) -> list[list[list[Any]]]:
        """Return each formula's inequalities and its equalities, as lists of columns (n, 1).

        Args:
            columns: The values (n,) of `variables` and `objectives`.
            outputs: The values (n, w) of `outputs`.
        """
        arrays = {}
        for name, table in outputs.items():
            if not 0 < (width := table.shape[1]) <= MAX_VARIABLES:
                raise SpreadZooError(f"The output {name!r} has {width:,} values. It may have 1 to {MAX_VARIABLES:,}.")
            if width > 1:  # its elements get names that no text can hold, since a variable may be called name_1
                arrays[name] = element_names(f"`{name}", width)
            columns = columns | dict(zip(arrays.get(name, [name]), table.T, strict=True))
        if (widths := tuple(table.shape[1] for table in outputs.values())) not in self._compiled:
            self._compiled[widths] = self._compile(arrays)
        formulas, linear = self._compiled[widths]
        batched = dict(zip(linear.places, linear(columns, xp).T, strict=True)) if linear.places else {}
        found, place = [], 0
        for formula in formulas:
            parts: list[list[Any]] = [[], []]
            for part in formula.conditions:
                value = batched.get(place)
                if value is None:
                    value = value_of(part, columns, xp, xp.zeros_like(columns[formula.names[0]]))
                parts[is_equality(part)].append(value[:, None])
                place += 1
            found.append(parts)
        return found
