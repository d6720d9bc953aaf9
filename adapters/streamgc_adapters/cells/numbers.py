"""A cell to a number: decimal marks, thousands, units, switches and missing values."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from streamgc_adapters.cells.words import SWITCHES, is_missing

MARKS = {"point": ".", "comma": ","}
"""By the `decimal` option."""

_LONGEST = 400
_QUANTITY = re.compile(
    r"([-+]?)[$€£]?([.,]?\d[\d.,' ]*?)([eEdD][-+]?\d+)?(-?) ?"
    r"((?:[^\W\d_]|[%°$€£‰])(?:[^\W\d_]|[%°/·^]|(?<=[m^])[23]){0,11})?"
)
_GROUPED = {
    ".": re.compile(r"[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}
_PREFIXES = {"p": 1e-12, "n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3}
_PREFIXES |= {"M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_PREFIXES |= {f"{letter}i": 1024.0 ** (power + 1) for power, letter in enumerate("KMGTP")}
_MULTIPLES = {"K": 1e3, "k": 1e3, "M": 1e6, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12}
_DURATIONS = {"min": 60.0, "h": 3600.0, "hour": 3600.0, "day": 86400.0, "week": 604800.0}


def quantity(cell: str, decimal: str) -> tuple[float, str] | None:
    """The cell's number and its unit ("" if it has none), or None if it holds no number."""
    if len(cell) > _LONGEST:
        return None
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip().rstrip(",")
    text = text.removeprefix("=").strip('"')
    if text.lower() in SWITCHES:
        return SWITCHES[text.lower()], ""
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if not (match := _QUANTITY.fullmatch(text)):
        return None
    sign, digits, exponent, minus, unit = match.groups("")
    if _GROUPED[decimal].fullmatch(digits):
        digits = "".join(mark for mark in digits if mark.isdigit() or mark == decimal)
    try:
        number = float(f"{sign}{minus}{digits.replace(',', '.')}e{exponent[1:] or 0}")
    except ValueError:
        return None
    return number, unit


@lru_cache(maxsize=256)
def _readings(unit: str) -> dict[str, float]:
    """Each base unit that this may be a multiple of, with the factor."""
    readings = {unit: 1.0}
    if unit.removesuffix("s") in _DURATIONS:
        return readings | {"s": _DURATIONS[unit.removesuffix("s")]}
    if unit in _MULTIPLES:
        readings[""] = _MULTIPLES[unit]
    for prefix, factor in _PREFIXES.items():
        if unit.startswith(prefix) and unit.removeprefix(prefix)[:1] not in {"", "i"}:
            readings[unit.removeprefix(prefix)] = factor
    return readings


@lru_cache(maxsize=1024)
def _factor(unit: str, wanted: str | None) -> float | None:
    ours = _readings(unit)
    if wanted is None:
        return ours[min(ours, key=len)]
    if not unit:
        return 1.0
    theirs = _readings(wanted)
    return next((ours[base] / theirs[base] for base in ours if base in theirs), None)


def read_number(cell: str, decimal: str, unit: str | None) -> float | None:
    """The cell in `unit` (None: without prefix); NaN if it is missing, None if it is unreadable."""
    if is_missing(cell):
        return math.nan
    if (found := quantity(cell, decimal)) is None or (factor := _factor(found[1], unit)) is None:
        return None
    return found[0] * factor


def common_unit(cells: Iterable[str], decimal: str) -> str | None:
    """The unit that a column is read in: its only one, or the base of those it switches between."""
    found = filter(None, (quantity(cell, decimal) for cell in cells))
    units = Counter(unit for _, unit in found)
    if len(units) < 2:
        return next(iter(units), None)
    bases: Counter[str] = Counter()
    for unit, count in units.items():
        bases.update(dict.fromkeys(_readings(unit), count))
    best = max(bases, key=lambda base: (bases[base], base in units))
    return units.most_common(1)[0][0] if best == "" and "" not in units else best


def decimal_mark(cells: Sequence[str], separator: str) -> tuple[str, str | None]:
    """The decimal mark that the cells show, and one of them if they could be read either way."""
    votes: Counter[str] = Counter()
    ambiguous: dict[str, str] = {}
    for cell in cells:
        if len(cell) > _LONGEST or not (match := re.search(r"[\d.,]*\d", cell)):
            continue
        digits = match[0]
        marks = re.findall(r"[.,]", digits)
        if not marks or quantity(cell, ".") is quantity(cell, ",") is None:
            continue
        other = "," if marks[-1] == "." else "."
        if marks.count(marks[-1]) > 1:
            votes[other] += 1
        elif _GROUPED[other].fullmatch(digits):
            ambiguous.setdefault(marks[-1], cell.strip())
        else:
            votes[marks[-1]] += 1
    if votes:
        return votes.most_common(1)[0][0], None
    if "," in ambiguous:
        return "." if separator == "," or "." in ambiguous else ",", ambiguous[","]
    return ".", None


def with_float32(codes: Iterable[float]) -> list[float]:
    """The codes for a missing value, and what a float32 makes of them: -999.9 is -999.90002."""
    with np.errstate(over="ignore"):
        return list(dict.fromkeys(x for code in codes for x in (code, float(np.float32(code)))))
