"""Turning a table's columns into variables, objectives, and complete rows to train on."""

import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable
from spread_zoo.tables.cells import group_spellings, is_blank, is_missing, label_matcher
from spread_zoo.tables.doubts import counted_rows, name_far_values
from spread_zoo.tables.roles import MAX_LABELS, SETTING, SPARSE
from spread_zoo.tables.table import Table, index_options
from spread_zoo.utils.outliers import far_values
from spread_zoo.utils.spelling import option

MIN_ROWS, MAX_FEATURES = 10, 500
MAX_SLIPS = 2  # a setting that is far from the others in more rows than this was meant so
MAX_OFFERED = 12  # labels that a message offers to declare
MAX_DESCRIPTORS = 100_000  # numbers of one variable; if it has more, a model stores their principal components
LEAK_CORRELATION, LEAK_ROWS = 0.99, 5000  # a variable that follows an objective this closely was probably measured


@dataclass(frozen=True)
class TrainingTable:
    space: Space  # the smallest space that holds the rows
    objectives: Objectives
    X: np.ndarray
    F: np.ndarray  # maximised objectives are negated; a target's column holds the quantity, not the distance


def read_data(table: Table, objectives: Any, names: list[str] | None, kinds: Mapping[str, Any]) -> TrainingTable:
    """Read the training data. `kinds` has the user's declarations. Without `names`, the variables are inferred."""
    if not isinstance(objectives, Mapping):
        raise SpreadZooError('objectives must name columns, as in {"cost": "min", "yield": "max"}.')
    goals = [table.find(name) for name in objectives]
    kinds = {table.find(name): kind for name, kind in kinds.items()}
    chosen = _likely_variables(table, goals, kinds) if names is None else [table.find(name) for name in names]
    for name in set(kinds) & set(goals) - set(chosen):
        raise SpreadZooError(
            f"{name!r} is an objective. To limit it, use a constraint. If it is also a setting, list it in variables."
        )
    chosen += [name for name in kinds if name not in chosen]
    for name in (*goals, *chosen):
        if max(goals.count(name), chosen.count(name)) > 1:
            raise SpreadZooError(f"The column {name!r} is named twice among the variables and objectives.")
    if goals and set(goals) <= set(chosen):
        raise SpreadZooError("Every objective is listed among the variables too, so there is nothing to predict.")
    labels = {name: _labels(table, name, kinds.get(name)) for name in chosen}
    for name in goals:
        if labels.get(name):
            raise SpreadZooError(f"{name!r} holds labels, so it cannot be an objective.")
    described = {name: kind for name, kind in kinds.items() if isinstance(kind, Choice) and kind.descriptors}
    if not 0 < sum(1 if name in described else len(options or [0]) for name, options in labels.items()) <= MAX_FEATURES:
        raise SpreadZooError(f"A table needs from 1 to {MAX_FEATURES} variables, counting each label as one.")
    directions = Objectives(dict(zip(goals, objectives.values(), strict=True)))
    columns = {name: _read_column(table, name, labels.get(name), name in goals) for name in (*chosen, *goals)}
    rows = _complete_rows(table, columns, goals)
    if names is None:
        chosen = [n for n in chosen if n in kinds or not _is_only_planned(table, n, columns[n], rows)] or chosen
    for name in chosen:
        if labels[name] and name not in described:  # a label that has no result cannot be modelled
            tried, columns[name][rows] = np.unique(columns[name][rows], return_inverse=True)
            labels[name] = [labels[name][int(index)] for index in tried]  # type: ignore[index]
    X, F = (np.column_stack([columns[name][rows] for name in part]) for part in (chosen, goals))
    space = Space({n: _variable(n, x, labels[n], kinds.get(n)) for n, x in zip(chosen, X.T, strict=True)})
    for name, values in columns.items():
        if not labels.get(name) and (name in goals or far_values(values[rows]).sum() <= MAX_SLIPS):
            name_far_values(table.raw, name, np.where(rows, values, np.nan))
    directions.settings(space)
    if names is None:
        _warn_of_leakage(X, F, chosen, goals)
    return TrainingTable(space, directions, X, directions.minimised(F))


def _likely_variables(table: Table, goals: list[str], declared: Collection[str]) -> list[str]:
    names = []
    for name, role in table.roles(goals).items():
        if role.kind == SETTING or (name in declared and name not in goals):
            names.append(name)
        elif name not in goals:
            hint = _meaning_of_empty_cells(table, name) if role.reason == SPARSE else ""
            table.note(
                f"{name} {role.reason}, so it is not a variable. If it is, list it with {option('variables')}.{hint}"
            )
    return names


def _labels(table: Table, name: str, kind: Any) -> list[Any] | None:
    """Return a column's labels, or None if it holds numbers."""
    if isinstance(kind, list | tuple) and any(isinstance(label, str) for label in kind):
        kind = Choice(kind)
    declared = isinstance(kind, Choice) and not kind.numeric
    if not declared and (table.holds_numbers(name) or isinstance(kind, Real | Integer)):
        return None
    if declared:  # use the user's spellings, and keep labels that differ only in case
        spelt = {text: kind.options[place] for text, place in index_options(name, kind.options).items()}
        label_of = label_matcher(spelt)
        found = {text: label_of(text) for text in dict.fromkeys(table.texts(name))}
        others = [text for text, label in found.items() if label is None and not is_blank(text)]
        tried = set(found.values())
        options = list(dict.fromkeys(spelt[label] for label in spelt if label in tried or kind.embedding is not None))
        options += sorted(group[0] for group in group_spellings(others)[0])
        if kind.embedding is not None and len(others) <= MAX_LABELS:
            return options
    else:
        options = table.options(name)
    if len(options) > MAX_LABELS:
        raise SpreadZooError(f"{name!r} has {len(options):,} labels, past the limit of {MAX_LABELS}.")
    return options


def _read_column(table: Table, name: str, labels: list[Any] | None, is_objective: bool) -> np.ndarray:
    try:
        return table.indices(name, labels) if labels else table.numbers(name)
    except SpreadZooError as error:
        found = list(dict.fromkeys(text for text in table.texts(name) if not is_blank(text)))
        if labels or is_objective or len(found) > MAX_OFFERED:
            raise
        raise SpreadZooError(f"{error} If the column holds labels, pass {option('bounds', {name: found})}.") from None


def _meaning_of_empty_cells(table: Table, name: str) -> str:
    """Return a sentence that offers the options for a variable's missing cells, or "" if it has none, or only those."""
    is_absent, meant = (is_missing, 0) if table.holds_numbers(name) else (is_blank, "none")
    texts = table.texts(name)
    counts = Counter({cell: count for cell, count in Counter(texts).items() if is_absent(cell)})
    if counts.total() in (0, len(texts)):
        return ""
    [(cell, _)] = counts.most_common(1)
    above = "" if cell or not texts[0] else f", and if it repeats the cell above, pass {option('fill_down', [name])}"
    subject = f"{cell!r} in {name}" if cell else f"an empty {name}"
    return f" If {subject} means {meant}, pass {option('replace', {name: {cell: meant}})}{above}."


def _complete_rows(table: Table, columns: dict[str, np.ndarray], goals: list[str]) -> np.ndarray:
    """Return a mask of the rows that have every value, and that no column such as "valid" rules out."""
    gaps = {name: np.isnan(column) for name, column in columns.items()}
    lacking = np.any(list(gaps.values()), axis=0)
    rows = ~lacking & counted_rows(table.raw, set(table.names) - set(columns), goals, ~lacking)
    note = ""
    if counts := ", ".join(f"{gap.sum():,} in {name!r}" for name, gap in gaps.items() if gap.any()):
        note = f"{lacking.sum():,} of {len(table):,} rows lack a value and were left out: {counts} "
        note += f"({table.list_rows(lacking)})." + "".join(
            _meaning_of_empty_cells(table, n) for n, gap in gaps.items() if gap.any() and n not in goals
        )
    if rows.sum() < MIN_ROWS:
        problem = f"{table.source} has {rows.sum()} complete rows, and {MIN_ROWS} are needed."
        raise SpreadZooError(" ".join([problem, *table.notes, note]).strip())
    if note:
        warnings.warn(note, stacklevel=4)
    return rows


def _is_only_planned(table: Table, name: str, values: np.ndarray, rows: np.ndarray) -> bool:
    """Return whether a column varies only in the rows that have no result, as a planner's priority does."""
    if np.ptp(values[rows]) or len(np.unique(values[~np.isnan(values)])) < 2:
        return False
    table.note(
        f"{name} is the same in every row that has a result, so it is not a variable. "
        f"If it is, list it with {option('variables')}."
    )
    return True


def _variable(name: str, values: np.ndarray, labels: list[Any] | None, kind: Any) -> Variable:
    if isinstance(kind, Choice) and kind.embedding is not None:
        return _described(name, kind, labels or sorted({*kind.options, *values.tolist()}))
    if labels:
        return Choice(labels)
    if isinstance(kind, Real) and kind.log and values.min() <= 0:
        raise SpreadZooError(f"{name!r} cannot be on a log scale: the table holds {values.min():g}.")
    return spanning(values, kind)


def spanning(values: np.ndarray, kind: Any) -> Variable:
    """Return a variable with the range of the values. It is an `Integer` if they are whole and `kind` is not `Real`."""
    low, high = values.min(), values.max()
    if isinstance(kind, Real):
        return Real(low, high, kind.log)
    return Integer(low, high) if (values % 1 == 0).all() and max(-low, high) < 2**50 else Real(low, high)


def _described(name: str, kind: Choice, options: list[Any]) -> Choice:
    """Return a choice of every declared label, tried or not, followed by the table's other labels."""
    assert kind.descriptors is not None and kind.embedding is not None
    if others := [str(label) for label in options if label not in kind.descriptors]:
        warnings.warn(
            f"The table has {len(others):,} label(s) of {name!r} with no descriptors: {', '.join(others[:8])}. "
            "They are modelled with the median of each descriptor, and are not proposed.",
            stacklevel=4,
        )
    if sum(map(len, kind.descriptors.values())) > MAX_DESCRIPTORS:
        kind = Choice(dict(zip(kind.options, kind.embedding, strict=True)))
    return kind.only(options)


def _warn_of_leakage(X: np.ndarray, F: np.ndarray, names: list[str], goals: list[str]) -> None:
    with np.errstate(all="ignore"):
        correlation = np.abs(np.corrcoef(X[:LEAK_ROWS].T, F[:LEAK_ROWS].T)[: len(names), len(names) :])
    for goal, mask in zip(goals, correlation.T > LEAK_CORRELATION, strict=True):
        if mask.any():
            warnings.warn(
                f"{goal!r} is nearly the same as {', '.join(repr(names[j]) for j in np.flatnonzero(mask))}. "
                "If such a column was measured and not set, list the variables explicitly to leave it out.",
                stacklevel=4,
            )
