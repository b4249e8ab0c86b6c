"""Find the values that are implausible, and the rows that the sheet itself says do not count."""

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from spread_zoo.tables import cells
from spread_zoo.tables.raw import Column, RawTable, list_rows
from spread_zoo.utils.outliers import far_values
from spread_zoo.utils.spelling import option

CODES = (-99, -999, -9999, -99999, -999999, -99.9, -999.9, -99.99, -999.99)  # that stand for a missing value

_GOOD = r"valid.*|ok|good|included?|use|usable|keep|qc( ok| pass(ed)?)?|passed|accept(ed)?|success(ful)?|converged"
_BAD = r"invalid|bad|excluded?|outlier|fail(ed)?|discard(ed)?|reject(ed)?|ignored?|omit(ted)?|void|scrap(ped)?"
# A word in a status or a remark that casts doubt on the row's results.
DOUBT = re.compile(
    rf"(?<!no )(?<!not )\b({_BAD}|re-?do|re-?run|to repeat|^repeat|broke|broken|spill\w*|contaminat\w*|abort\w*"
    r"|leak\w*|wrong|suspect\w*|unreliable|do not use|not ok)\b",
    re.I,
)
_YES, _NO = {"1", "true", "yes", "y", "pass", "ok", *cells.TICKS}, {"0", "false", "no", "n", "fail", "failed"}


def flagged(name: str, texts: list[str], results: Collection[str]) -> np.ndarray | None:
    """If a column says which rows count, as "valid_yield" or "Exclude?" do, return a mask of those that do not."""
    words = re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    own = re.split(r"[\W_]+", f"is flag run row result data y n {' '.join(results)} ".casefold())
    meaning, answers = " ".join(word for word in words if word not in own), [text.casefold() for text in texts]
    if not re.fullmatch(f"{_GOOD}|{_BAD}", meaning) or not {"", *_YES, *_NO}.issuperset(answers):
        return None
    return np.isin(answers, list(_NO if re.fullmatch(_GOOD, meaning) else _YES))


def counted_rows(
    raw: RawTable, unused: Collection[str], results: Collection[str], measured: np.ndarray, remedy: str = "pass {skip}"
) -> np.ndarray:
    """Return a mask of the rows that no `unused` column flags. Name the `measured` rows that a remark doubts."""
    counted, kept = np.ones(len(raw.rows), bool), raw.among(raw.options.keep_rows)
    for column in (column for column in raw.columns if column.name in unused):
        texts = cells.texts(column.cells)
        if (mask := flagged(column.name, texts, results)) is not None:
            counted &= ~mask | kept
            raw.note(f"Set aside because of {column.name!r}", mask & ~kept, "{rows}. To use them, pass {keep}.")
        elif doubts := set(filter(DOUBT.search, set(texts))):
            mask = np.array([text in doubts for text in texts]) & measured & ~kept
            quoted = f"{column.name} says {texts[int(mask.argmax())]!r:.60}"
            raw.note(quoted, mask, "{rows}. The results were used as written. If they do not count, " + remedy + ".")
    return counted


def name_far_values(raw: RawTable, name: str, values: np.ndarray, earlier: ArrayLike = ()) -> None:
    """Add a note if some of a column's values lie far outside the others, which include any `earlier` ones."""
    both = np.append(values, earlier)
    far = far_values(both)
    stated = [cells.plain_value(cell) for column in raw.columns if column.name == name for cell in column.stated]
    if (mask := far[: len(values)] & ~np.isin(values, list(filter(None, stated)))).any():
        value, span = values[mask][0], f"{np.nanmin(both[~far]):g} to {np.nanmax(both[~far]):g}"
        raw.note(
            f"{name} is {value:g} in {list_rows(raw.rows[mask])}, far from its other values, {span}. It was used as "
            f"written. If it is a slip or a code, correct it or pass {option('replace', {name: {f'{value:g}': None}})}."
        )


def without_codes(raw: RawTable, column: Column, values: np.ndarray) -> np.ndarray:
    """Return the values with NaN for -999 and its like, if those lie far below the rest."""
    mask = np.isin(values, [code for code in CODES if code not in map(cells.plain_value, column.stated)])
    others = values[~mask & ~np.isnan(values)]
    if not mask.any() or not len(others) or (others.min() < 0 and not far_values(values)[mask].all()):
        return values
    code = next(code for code in CODES if code == values[mask][0])
    raw.note(
        f"{column.name} is {code:g} in {list_rows(raw.rows[mask])}, which was read as a code for a missing value. "
        f"If it was measured, pass {option('replace', {column.name: {code: code}})}."
    )
    return np.where(mask, np.nan, values)
