"""The names of a table's columns, among the lines above its rows.

A header may be a comment that fits the columns, or two rows of which the upper names the clock:
`Time,heel,,` over `,X,Y,Z` gives `heel.X`. A repeated name takes the heading above it
(`memory.used`, `swap.used`), or else becomes `name_2`.
"""

import re
from collections import Counter
from typing import NamedTuple

from streamgc_adapters.cells.dates import parts_of
from streamgc_adapters.cells.roles import COUNTER, TIME, role_of
from streamgc_adapters.formats.delimited.splitting import (
    BLANK,
    COMMENT_START,
    is_value,
    is_word,
    split_cells,
    trimmed,
)

_UNIT = re.compile(
    r"|[\[(].*[\])]|[^\[(]{0,9}[%°/²³](?:[^\[(]{0,9}|\(.{1,9}\))|-+"
    r"|units?|[kMmµμun]?(V|A|W|Wh|Hz|s|S|m|g|Pa|bar|N|Nm|J|l|L|T|Ohms?)"
    r"|[CFK]|hPa|cm|yr|mo|dy|hr|mn|ft|nmi|degT|kts|mph|[kM]?(VAr?|var)h?"
    r"|(?i:deg ?[cf]?|degrees|volts?|amps|sec|seconds|min|h|rpm|psi|pp[mb]|db|lux"
    r"|no[ _]?units?|unitless|none|rad"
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
_NAMES_TIME = re.compile(r"time|date|stamp", re.IGNORECASE)
_SETTING = re.compile(r"(^|\s)=|[=:]\s")
_MOST_HEADER_ROWS = 8
_MOST_HEADING_ROWS = 24


class FoundHeader(NamedTuple):
    """The names; and the place of their line, if another line may as well have been meant."""

    names: list[str]
    doubtful: int | None = None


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


def find_header(above: list[str], separator: str, row: list[str], needed: int) -> FoundHeader:
    """The names among the lines above the data, which may also be titles, groups or units."""
    filled = [at for at, line in enumerate(above) if not BLANK.fullmatch(line)]
    if len(filled) > 1 and above[filled[0]].lstrip('"').startswith("TOA5"):
        return FoundHeader(trimmed(split_cells(above[filled[1]], separator)))
    plain = [
        at
        for at in filled
        if not COMMENT_START.match(above[at]) or above[at].startswith("#" + separator)
    ][-_MOST_HEADER_ROWS:]
    fitted = {at: _plain(above[at], separator, row, needed) for at in plain}
    if not any(fitted.values()):
        fitted = {at: _commented(above[at], separator, row, needed) for at in filled[-3:]}
    if not (candidates := {at: names for at, names in fitted.items() if names}):
        return FoundHeader([])
    place, best = candidates.popitem()
    rivals: list[int] = []
    for at, names in reversed(candidates.items()):
        worded = not any(map(is_value, names[: 1 if len(names) > 2 else 2]))
        fuller = sum(map(bool, names[1:])) >= sum(map(bool, best[1:]))
        if fuller and len(set(names)) > 1 and worded:
            if _describes_columns(best[:needed]) or _stands_over(names, best):
                place, best, rivals = at, names, []
            elif not (_describes_columns(names) or _repeats(names)):
                rivals.append(at)
    if upper := [at for at in plain if at < place]:
        best = _with_upper(trimmed(split_cells(above[upper[-1]], separator)), best)
    # sar heads its column of times with a time.
    if "minute" in parts_of(best[0]) and not any(map(parts_of, best[1:])):
        best = ["" if re.fullmatch("[AP]M", name) else name for name in ["", *best[1:]]]
    between = (trimmed(split_cells(above[at], separator)) for at in plain if at > place)
    apart = any(len(cells) < needed and not _describes_columns(cells or [""]) for cells in between)
    is_sure = _names_clock(best) or best[0].endswith("=") or not (rivals or apart)
    return FoundHeader(
        ["", *best[1:]] if best[0].endswith("=") else best, None if is_sure else place
    )


def _plain(line: str, separator: str, row: list[str], needed: int) -> list[str] | None:
    """The line as names, unless it is a setting or a list of numbers."""
    if separator == " " and _SETTING.search(line):
        return None
    names = fit_header(line, separator, row, needed)
    if not names or re.match("#.", names[0]):
        return None
    return None if len(names) > len(row) and is_value(names[-1]) else names


def _names_clock(names: list[str]) -> bool:
    return any(role_of(name) in {TIME, COUNTER} or _NAMES_TIME.search(name) for name in names)


def _stands_over(upper: list[str], lower: list[str]) -> bool:
    """Whether the upper of two rows has the names: it alone has a time, or tells columns apart."""
    timed = [TIME in map(role_of, filter(None, each)) for each in (upper, lower)]
    if any(timed) or _names_clock(lower) or _describes_columns(upper):
        return timed == [True, False]
    repeats = [_repeats(upper), _repeats(lower)]
    return len(upper) == len(lower) and (_names_clock(upper[:1]) or repeats == [False, True])


def _repeats(names: list[str]) -> bool:
    filled = list(filter(None, names))
    return len(set(filled)) < len(filled)


def _with_upper(upper: list[str], names: list[str]) -> list[str]:
    """Two rows as one, where the upper names the clock and spans the other columns in groups."""
    blank = next((at for at, name in enumerate(names) if name), 0)
    if not (blank < len(upper) <= len(names) and any(map(role_of, upper[:blank]))):
        return names
    pairs = zip(_spanned(upper, len(names)), names, strict=True)
    return [".".join(filter(None, pair)) for pair in pairs]


def _spanned(row: list[str], width: int) -> list[str]:
    """A heading over several columns is written once, over the first."""
    groups = [*row, *[""] * (width - len(row))]
    for at in range(1, len(groups)):
        groups[at] = groups[at] or groups[at - 1]
    return groups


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
    rows = [trimmed(split_cells(line, separator)) for line in above[-_MOST_HEADING_ROWS:]]
    rows = rows[: rows.index(names)][::-1] if names in rows else []
    # Numbers, such as serial ones, come after words. Those of a setting head nothing.
    numbered = [row for row in rows if any(map(is_value, row[1:]))]
    worded = [row for row in rows if row not in numbered]
    for row in worded + [row for row in numbered if not row[0].endswith(("=", ":"))]:
        groups = _spanned(row, len(names))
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
