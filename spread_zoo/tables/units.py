"""Recognise common units, unify their spellings, and convert between multiples of one unit."""

import re
import unicodedata

FRACTION = "%"  # the unit of percentages that are read as a spreadsheet reads them: 85% is 0.85
PERCENT = "percent"  # the unit of percentages that keep their number: 85% is 85
CURRENCIES = frozenset("$€£¥")
NO_MULTIPLES = CURRENCIES | {"°", "°C"}  # if only some cells have one of these units, the others are in it too

_PREFIXES = {"p": 1e-12, "n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_BASES = ("s", "g", "m", "L", "mol", "M", "Pa", "bar", "V", "A", "W", "Wh", "J", "N", "Hz")
# Each unit's base, and its size in that base.
_SIZES = {prefix + base: (base, size) for base in _BASES for prefix, size in _PREFIXES.items()}
_SIZES |= {"min": ("s", 60.0), "h": ("s", 3600.0), "d": ("s", 86400.0), "weeks": ("s", 604800.0)}
_SIZES |= {"": ("", 1.0), "k": ("", 1e3), PERCENT: ("", 0.01), FRACTION: ("", 0.01), "ppm": ("", 1e-6)}
_SPELLINGS = {
    "s": "sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
    "weeks": "week wk",
    "g": "gram grams",
    "L": "litre litres liter liters",
    "mL": "ml",
    "kg": "kg kilograms",
    "°C": "°c degc celsius oc",
    "°F": "°f degf",
    "°": "deg degrees",
    "eq": "equiv equivalents",
    "$": "usd",
    "€": "eur",
    "£": "gbp",
    PERCENT: "pct percent",
}
_CANONICAL = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_UNSCALED = {"°C", "°F", "°", "K", "eq", "rpm", "psi", "atm", "torr", "in", "ft", "lb", "oz", "x", "t", *CURRENCIES}


def canonical(unit: str) -> str:
    """Return the standard spelling of a unit, such as "h" for "hours"."""
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace(" ", "").replace(".", "")
    unit = _CANONICAL.get(unit.lower(), unit)
    return {"C": "°C", "H": "h"}.get(unit, re.sub(r"(^|/)([mμun]?)l\b", r"\1\2L", unit))


def from_option(unit: str) -> str:
    """Return the unit that a value of the `units` option stands for."""
    return {"1": "", FRACTION: PERCENT}.get(unit.strip(), canonical(unit))


def is_known(unit: str) -> bool:
    """Return whether this is a common unit, or a quotient or a power of such."""
    parts = [canonical(re.sub(r"\^?[-−]?\d$", "", part)) for part in re.split("[/·]", canonical(unit))]
    return any(parts) and all(part in _SIZES or part in _UNSCALED or part.endswith("%") for part in parts)


def factor(unit: str, target: str) -> float | None:
    """Return the factor that converts a value from `unit` to `target`, or None if there is none."""
    if unit == target:
        return 1.0
    if unit in _SIZES and target in _SIZES and _SIZES[unit][0] == _SIZES[target][0]:
        return _SIZES[unit][1] / _SIZES[target][1]
    return None


def in_name(name: str) -> str | None:
    """Return the unit that ends a column's name, as in "time (h)", "time / h", "time_min" or "yield %"."""
    if bracketed := re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", name):
        return canonical(bracketed[1])
    last = re.search(r"[ _/,]([^ _,]+)$|(%)$", name)
    return canonical(last[1] or last[2]) if last and is_known(last[1] or last[2]) else None
