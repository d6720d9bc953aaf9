"""The names of a table's columns, among the lines above its rows."""

import re
from collections import Counter
from itertools import accumulate

from streamgc_adapters.cells.dates import parts_of
from streamgc_adapters.cells.roles import TIME, role_of
from streamgc_adapters.formats.delimited.splitting import (
    BLANK,
    COMMENT_START,
    is_value,
    is_word,
    split_cells,
    trimmed,
)

_UNIT = re.compile(
    r"|[\[(].*[\])]|[^\[(]{0,9}[%°/²³][^\[(]{0,9}|-+"
    r"|units?|[kMmµμun]?(V|A|W|Wh|Hz|s|m|g|Pa|bar|N|Nm|J|l|L|T|Ohm)"
    r"|[CFK]|hPa|cm|yr|mo|dy|hr|mn|ft|nmi|degT|kts|mph|[kM]?(VAr?|var)h?"
    r"|(?i:deg ?[cf]?|degrees|volts?|amps|sec|seconds|min|h|rpm|psi|pp[mb]|db|lux"
    r"|percent|counts?|utc|ts|rn|avg|smp|max|tot|a\.?u\.?|(yyyy|dd|hh).*)"
)
_TYPE = re.compile(
    r"analog|digital|counter|status|float\d*|double|real|u?int(eger|\d*)|long|bool(ean)?|string"
    r"|text|numeric|number|date ?time|\d{1,3}[sdn]",
    re.IGNORECASE,
)
_ABOUT_COLUMNS = re.compile(
    r"(units?( ?name)?|(data ?)?type)[=:]?|(range|\w+value)=", re.IGNORECASE
)
_MOST_HEADER_ROWS = 8


def fit_header(line: str, separator: str, row: list[str], needed: int) -> list[str] | None:
    """The line as one name a column, if it can be that."""
    names = trimmed(split_cells(line, separator))
    if separator == " " and len(names) != needed:
        aligned = re.split(r"\s{2,}|\t", line.strip())
        with_units = re.findall(r"\S+(?: [\[(][^\])]{1,40}[\])])?", line)
        fits = (each for each in (aligned, with_units) if max(2, needed - 1) <= len(each) <= needed)
        names = next(fits, names)
    if len(names) == needed - 1 and needed > 2:
        unnamed_last = separator != " " and line.rstrip('" ').endswith(separator)
        if unnamed_last and len(row) == needed and parts_of(row[-1]):
            return [*names, ""]
        parts = [parts_of(cell) for cell in row[:needed]]
        for column in range(1, len(parts)):
            if separator == " " and "year" in parts[column - 1] and "hour" in parts[column]:
                return [*names[:column], "time of day", *names[column:]]
        if (row[0].strip() in {"0", "1"} and '"' in line) or (parts[0] and not role_of(names[0])):
            return ["", *names]  # R leaves its row names without a heading.
    if len(names) < needed or (separator == " " and len(names) > needed):
        return None
    return names


def find_header(above: list[str], separator: str, row: list[str], needed: int) -> list[str]:
    """The names among the lines above the data, which may also be titles, groups or units."""
    above = [line for line in above if not BLANK.fullmatch(line)]
    if len(above) > 1 and above[0].lstrip('"').startswith("TOA5"):
        return trimmed(split_cells(above[1], separator))
    plain = [
        line for line in above if not COMMENT_START.match(line) or line.startswith("#" + separator)
    ]
    fitted = (fit_header(line, separator, row, needed) for line in plain[-_MOST_HEADER_ROWS:])
    candidates = [names for names in fitted if names and not re.match("#.", names[0])]
    if not candidates:
        commented = (_commented(line, separator, row, needed) for line in above[-3:])
        candidates = [names for names in commented if names]
    best = candidates.pop() if candidates else []
    for names in reversed(candidates):
        timed = [TIME in map(role_of, filter(None, each)) for each in (names, best)]
        worded = not any(map(is_value, names[: 1 if len(names) > 2 else 2]))
        fuller = sum(map(bool, names[1:])) >= sum(map(bool, best[1:]))
        better = _describes_columns(best[:needed]) or timed == [True, False]
        if fuller and len(set(names)) > 1 and worded and better:
            best = names
    # sar heads its column of times with a time.
    if best and "minute" in parts_of(best[0]) and not any(map(parts_of, best[1:])):
        best = ["" if re.fullmatch("[AP]M", name) else name for name in ["", *best[1:]]]
    return ["", *best[1:]] if best and best[0].endswith("=") else best


def _commented(line: str, separator: str, row: list[str], needed: int) -> list[str] | None:
    if not (mark := COMMENT_START.match(line)):
        return None
    bare = line[mark.end() :].lstrip("#")
    bare = "index" + bare if separator != " " and bare.startswith(separator) else bare
    found = fit_header(bare, separator, row, needed)
    return found if found and len(found) == needed and not re.search(r"[=:]", bare) else None


def are_types(cells: list[str]) -> bool:
    """Whether a row gives the columns' types, such as `Analog` or `14n`."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    roles = all(map(role_of, filled))
    return len(filled) > 1 and all(map(_TYPE.fullmatch, filled)) and not roles


def _describes_columns(names: list[str]) -> bool:
    """Whether a row holds units or types, and so stands under the names."""
    units = sum(bool(_UNIT.fullmatch(name)) for name in names) > len(names) / 2
    return units or are_types(names) or bool(_ABOUT_COLUMNS.fullmatch(names[0]))


def with_groups(names: list[str], above: list[str], separator: str) -> list[str]:
    """The names, with each repeated one after the heading over it that tells them apart."""
    repeated = {name for name, count in Counter(names).items() if name and count > 1}
    repeated = {name for name in repeated if not role_of(name) and name != "X_Value"}
    if not repeated or separator == " ":
        return names
    rows = [trimmed(split_cells(line, separator)) for line in above[-_MOST_HEADER_ROWS:]]
    for row in reversed(rows[: rows.index(names)] if names in rows else []):
        # A heading over several columns is written once, over the first.
        padded = [*row, *[""] * (len(names) - len(row))]
        groups: list[str] = list(accumulate(padded, lambda last, cell: cell or last, initial=""))[
            1:
        ]
        joined = [
            f"{group}.{name}" if name in repeated and group else name
            for group, name in zip(groups, names, strict=False)
        ]
        filled = list(filter(None, joined))
        if len(set(filled)) == len(filled):
            return joined
    return names


def short_header(cells: list[str], valued: list[int], width: int) -> list[str]:
    """A header that names every column of values, and leaves out only text at the end."""
    names = trimmed(cells)
    return names if valued[-1] < len(names) <= width and all(map(is_word, names[1:])) else []
