"""Matching the variables, objectives and constraints of several runs, by name."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spread_zoo.constraints.keys import by_position
from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable
from spread_zoo.training.data.runs import Run


def _same_names(kind: str, first: str, names: Sequence[str], other: str, others: Sequence[str]) -> None:
    lacking = [f"{other} lacks {name!r}" for name in names if name not in others][:3]
    lacking += [f"{first} lacks {name!r}" for name in others if name not in names][:3]
    if lacking:
        raise SpreadZooError(f"The runs must have the same {kind}, by name: {'; '.join(lacking)}.")


def united(spaces: Sequence[tuple[str, Space]], kind: str = "variables") -> Space:
    """The least space that holds all of these, each of which comes with its run's name."""
    first, space = spaces[0]
    for other, theirs in spaces:
        _same_names(kind, first, space.names, other, theirs.names)
        for name, labelled in zip(theirs.names, theirs.labelled, strict=True):
            if labelled != space.labelled[space.names.index(name)]:
                raise SpreadZooError(f"{name!r} holds labels in one of {first} and {other}, and numbers in the other.")
    return Space({name: _widest([part.variables[name] for _, part in spaces]) for name in space.names})


def _widest(variables: list[Variable]) -> Variable:
    choices = [variable for variable in variables if isinstance(variable, Choice)]
    if len(choices) == len(variables):
        return Choice(list(dict.fromkeys(option for choice in choices for option in choice.options)))
    ends = [end for v in variables for end in (v.options if isinstance(v, Choice) else (v.low, v.high))]
    if all(isinstance(variable, Integer) for variable in variables):
        return Integer(int(min(ends)), int(max(ends)))
    reals = [variable for variable in variables if isinstance(variable, Real)]
    only_reals = len(reals) == len(variables)
    if only_reals and reals[0].step and all(real.step == reals[0].step for real in reals):
        with suppress(SpreadZooError):  # the grids may be shifted, or reach below a log scale
            widest = reals[0].between(min(ends), max(ends))
            if widest.grid is not None and widest.grid.holds(np.array(ends)).all():
                return widest
    return Real(min(ends), max(ends), only_reals and all(real.log for real in reals))


def covering(space: Space, X: np.ndarray) -> Space:
    """Widened to hold these designs: a table or a study may have some beyond the bounds."""
    variables = dict(space.variables)
    for j, (name, variable) in enumerate(space.variables.items()):
        outside = X[(X[:, j] < space.low[j]) | (X[:, j] > space.high[j]), j]
        if len(outside):
            log = isinstance(variable, Real) and variable.log and outside.min() > 0
            whole = isinstance(variable, Integer) and not (outside % 1).any()
            low, high = outside.min(), outside.max()
            variables[name] = _widest([variable, Integer(int(low), int(high)) if whole else Real(low, high, log)])
    return Space(variables)


def shared_objectives(objectives: Sequence[tuple[str, Objectives]]) -> Objectives:
    first, ours = objectives[0]
    for other, theirs in objectives:
        _same_names("objectives", first, ours.names, other, theirs.names)
        for name, way in theirs.directions.items():
            if theirs.targets.get(name) != ours.targets.get(name):
                raise SpreadZooError(f"{name!r} does not have the same target in {first} and in {other}.")
            if way != ours.directions[name]:
                raise SpreadZooError(f"{name!r} is to be {ours.directions[name]}imised in {first}, but not in {other}.")
    return ours


def in_terms_of(run: Run, space: Space, objectives: Objectives) -> Run:
    X = run.X[:, [run.space.names.index(name) for name in space.names]]
    if space.labelled.any():
        X[:, space.labelled] = space.from_columns(run.space.columns(run.X))[:, space.labelled]
    F = run.F[:, [run.objectives.names.index(name) for name in objectives.names]]
    return replace(run, space=space, objectives=objectives, X=X, F=F)


def shared_constraints(runs: Sequence[Run]) -> tuple[list[str], list[np.ndarray]]:
    """The keys of all the runs' constraints, and each run's values (n, keys), with NaN for those that it lacks."""
    numbered = [run for run in runs if run.keys is None and run.G.shape[1]]
    keys = list(dict.fromkeys(key for run in runs for key in run.keys or ()))
    if numbered:
        keys = keys or by_position(numbered[0].G.shape[1])
    for run in numbered:
        if run.G.shape[1] != len(keys):
            raise SpreadZooError(
                f"{run.name} has {run.G.shape[1]} constraint(s) and the other runs have {len(keys)}. Without text "
                "to name them they are matched by position, so their numbers must agree."
            )
    tables = []
    for run in runs:
        table = np.full((len(run.G), len(keys)), np.nan)
        table[:, [keys.index(key) for key in run.keys or keys[: run.G.shape[1]]]] = run.G
        tables.append(table)
    return keys, tables
