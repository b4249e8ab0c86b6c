"""Outputs are the values that a function returns by name besides its objectives.

Each is a column (n,) of float64, of booleans, or of objects if it holds text or mixed types. NaN is a missing value.
"""

import numbers
import os
from collections import ChainMap
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from spread_zoo.spaces.arrays import floats, is_missing, refuse_units

MAX_WIDTH = 32  # the longest vector that is stored, as the columns name_1, name_2, ...
Outputs = Mapping[str, np.ndarray]


def free_name(name: str, taken: Container[str]) -> str:
    """Append underscores to the name until it is not taken."""
    while name in taken:
        name += "_"
    return name


def read_outputs(
    given: Mapping[Any, Any], rows: int, batched: bool = True, unlimited: Container[str] = ()
) -> tuple[Outputs, tuple[str, ...]]:
    """Return the outputs as columns, and the names of those left out for not being numbers, booleans or text.

    The outputs in `unlimited` are arrays (rows, w) that are stored however wide they are.
    """
    outputs: dict[str, np.ndarray] = {}
    left_out = []
    names: Container[str] = ChainMap[str, Any](outputs, dict.fromkeys(map(str, given)))
    for key, value in given.items():
        if value is None:
            continue
        try:
            table = _array(value) if key in unlimited else _table(value, rows, batched)
            columns = list(floats(table).T.copy()) if key in unlimited else [_column(part) for part in table.T]
        except Exception:  # an odd output must not make the evaluation fail
            left_out.append(str(key))
            continue
        if len(columns) == 1:
            outputs[free_name(str(key), outputs)] = columns[0]
            continue
        for j, column in enumerate(columns, 1):
            outputs[free_name(f"{key}_{j}", names)] = column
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
    """Return the value as an array (rows, width)."""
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
        raise ValueError("not one short row for each design")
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
    if is_missing(value):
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
    """Concatenate the outputs of calls, given as (rows, outputs). `names` come first, even if no call has them."""
    found = (name for _, outputs in parts for name in outputs or ())
    joined = {}
    for name in dict.fromkeys([*names, *found]):
        pieces = [outputs[name] if outputs and name in outputs else np.full(rows, np.nan) for rows, outputs in parts]
        mixed = len({piece.dtype for piece in pieces}) > 1
        joined[name] = np.concatenate(pieces or [np.empty(0)], dtype=object if mixed else None)
    return joined
