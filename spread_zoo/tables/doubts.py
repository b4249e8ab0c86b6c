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

_GOOD = r"valid( \w+)?|gültig|ok|good|quality|included?|use|usable|keep|qc( \w+)?|passed|accepted|success\w*|converged"
_VOID = r"invalid|excluded?|outlier|fail(ed)?|discard(ed)?|reject(ed)?|ignored?|omit(ted)?"
# A word in a status or a remark that casts doubt on the row's results.
DOUBT = re.compile(
    rf"(?<!no )(?<!not )\b({_VOID}|bad|void|scrap(ped)?|cancell?ed|re-?do|re-?run|to repeat|^repeat|broken?|spill\w*"
    r"|contaminat\w*|abort\w*|leak\w*|wrong|suspect\w*|unreliable|not (use|ok|valid))\b",
    re.I,
)
_YES = {"1", "true", "yes", "y", "ja", "pass", "passed", "ok", "good", "valid", "success", *cells.TICKS}
_NO = {"0", "false", "no", "n", "nein", "bad", "✗", "✘"}
_FILLERS = "is flag run row result data y n in from for model analysis fit"  # words of a flag's name that add nothing


def flagged(name: str, texts: list[str], results: Collection[str]) -> np.ndarray | None:
    """If a column says which rows count, as "valid_yield" or "Exclude?" do, return a mask of those that do not."""
    words = re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    own = re.split(r"[\W_]+", f"{_FILLERS} {' '.join(results)} ".casefold())
    meaning, answers = " ".join(word for word in words if word not in own), [text.casefold() for text in texts]
    void = {answer for answer in set(answers) if re.fullmatch(_VOID, answer)}
    if not re.fullmatch(f"{_GOOD}|{_VOID}|bad", meaning):  # the cells may still say it, as "valid" and "invalid" do
        return np.isin(answers, list(void)) if void and set() < set(answers) - void <= {"", *_YES} - {"1"} else None
    if sum(answer in {"", *_YES, *_NO, *void} for answer in answers) < 0.9 * len(answers):
        return None
    no = {""} if cells.are_ticks(answers) else _NO
    return np.isin(answers, [*void, *(no if re.fullmatch(_GOOD, meaning) else _YES)])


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
        odd, others = list(map(cells.to_text, np.unique(values[mask])[:6])), both[~far]
        raw.note(
            f"{name} is {', '.join(odd)} in {list_rows(raw.rows[mask])}, far from its other values, "
            f"{np.nanmin(others):g} to {np.nanmax(others):g}. It was used as written. If it is a slip or a code, "
            f"correct it or pass {option('replace', {name: dict.fromkeys(odd)})}."
        )


def without_codes(raw: RawTable, column: Column, values: np.ndarray) -> np.ndarray:
    """Return the values with NaN for infinity, and for -999 and its like if those lie far below the rest."""
    values = np.where(np.isfinite(values), values, np.nan)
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
