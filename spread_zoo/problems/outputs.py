"""A function's further outputs: what it returns by name besides the objectives.

Each is a column (n,) of float64, of booleans, or of objects where it holds text or a mixture. NaN marks a gap.
"""

import numbers
import os
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from spread_zoo.spaces.labelled import floats, refuse_units

MAX_WIDTH = 32  # the longest vector that is kept, as the columns name_1, name_2, ...
Outputs = Mapping[str, np.ndarray]


def free_name(name: str, taken: Container[str]) -> str:
    """The name, with as many underscores after it as set it apart."""
    while name in taken:
        name += "_"
    return name


def read_outputs(given: Mapping[Any, Any], rows: int, batched: bool = True) -> tuple[Outputs, tuple[str, ...]]:
    """The columns, and the names of what is neither numbers, booleans nor text for each design."""
    outputs: dict[str, np.ndarray] = {}
    left_out = []
    names = set(map(str, given))
    for key, value in given.items():
        if value is None:
            continue
        try:
            columns = [_column(part) for part in _table(value, rows, batched).T]
        except Exception:  # any object may come, and none of them is worth an evaluation
            left_out.append(str(key))
            continue
        if len(columns) == 1:
            outputs[free_name(str(key), outputs)] = columns[0]
            continue
        for j, column in enumerate(columns, 1):
            outputs[free_name(f"{key}_{j}", {*names, *outputs})] = column
    return outputs, tuple(left_out)


def _array(value: Any) -> np.ndarray:
    refuse_units(value)
    if hasattr(value, "detach"):
        tensor = value.detach().cpu()
        return (tensor.double() if tensor.is_floating_point() else tensor).numpy()
    if isinstance(value, list | tuple):  # as objects, or NumPy would turn a number beside text into text
        for part in value:
            refuse_units(part)
        return np.array([_array(part) if hasattr(part, "detach") else part for part in value], dtype=object)
    return np.asanyarray(value)


def _table(value: Any, rows: int, batched: bool) -> np.ndarray:
    """The value as an array (rows, width)."""
    array = _array(value)
    if not array.ndim:
        return array.reshape(1, 1).repeat(rows, 0)
    if not batched and array.ndim == 1:
        array = array[None]
    elif isinstance(value, list | tuple) and array.shape[1:] == (rows,) and hasattr(value[0], "shape"):
        if len(array) == rows > 1:
            raise ValueError("a square list may hold rows or columns")
        array = array.T
    if array.ndim > 2 or len(array) != rows or array.size > rows * MAX_WIDTH:
        raise ValueError("not one short row a design")
    return array.reshape(rows, array.size // rows)


def _column(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "fiucm":
        return floats(values).copy()
    if values.dtype.kind not in "bOUT":
        raise TypeError("neither numbers, booleans nor text")
    return column_of([_cell(value) for value in values.tolist()])


def _cell(value: Any) -> float | bool | str:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if value is None or type(value).__name__ == "NAType":
        return np.nan
    if isinstance(value, bool):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    text = os.fspath(value)  # text or a path
    return str.encode(text, errors="backslashreplace").decode()  # a lone surrogate could not be written to a file


def column_of(cells: Sequence[float | bool | str]) -> np.ndarray:
    kinds = set(map(type, cells))
    return np.array(cells, dtype=float if kinds <= {float} else bool if kinds == {bool} else object)


def join_outputs(parts: Sequence[tuple[int, Outputs | None]], names: Iterable[str] = ()) -> dict[str, np.ndarray]:
    """The outputs of several calls, each with its number of rows, end to end. `names` come first, found or not."""
    found = (name for _, outputs in parts for name in outputs or ())
    joined = {}
    for name in dict.fromkeys([*names, *found]):
        pieces = [outputs[name] if outputs and name in outputs else np.full(rows, np.nan) for rows, outputs in parts]
        mixed = len({piece.dtype for piece in pieces}) > 1
        joined[name] = np.concatenate(pieces or [np.empty(0)], dtype=object if mixed else None)
    return joined
