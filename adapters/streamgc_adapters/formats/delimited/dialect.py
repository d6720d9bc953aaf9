"""Finds the table in the head of a text: its separator, its header and its first row."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from streamgc.errors import InputError
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import check_channel_count
from streamgc.limits import MAX_CHANNELS
from streamgc_adapters.cells.dates import parts_of
from streamgc_adapters.cells.numbers import quantity
from streamgc_adapters.cells.roles import COUNTER, TIME, role_of
from streamgc_adapters.cells.words import is_missing

T = TypeVar("T")

# "#N/A" is a spreadsheet's cell, not a comment.
COMMENT = r"[ \t]*(?:#(?!N/A|(?:DIV/0|VALUE|NUM|REF|NULL)!|NAME\?)|%|//|```)"
BLANK = re.compile(r'[\s,;|"]*')

_COMMENT = re.compile(COMMENT)
_INFLUX_HEADER = re.compile(r"[,;\t]_value[,;\t]")
_DIGIT = re.compile(r"\d")
_SEPARATORS = "\t;,| "
_UNIT = re.compile(
    r"|[\[(].*[\])]|[^\[(]{0,9}[%°/²³][^\[(]{0,9}|-+"
    r"|units?|[kMmµμun]?(V|A|W|Wh|Hz|s|m|g|Pa|bar|N|Nm|J|l|L|T|Ohm)"
    r"|[CFK]|hPa|cm|(?i:deg ?[cf]?|degrees|volts?|amps|sec|seconds|min|h|rpm|psi|pp[mb]|db|lux"
    r"|percent|counts?|utc|ts|rn|avg|smp|max|tot|a\.?u\.?|(yyyy|dd|hh).*)"
)


class NoTableError(InputError):
    """The text holds no rows of numbers, or none yet."""


@dataclass(frozen=True, slots=True)
class Table:
    """The head of a table. `names` is empty without a header; `start` is the first row's line."""

    separator: str
    names: list[str]
    preamble: str
    start: int
    rows: list[list[str]]
    width: int
    notes: list[str]


def spread(items: Sequence[T], count: int) -> Sequence[T]:
    """About `count` of the items, from all over."""
    return items[:: max(1, len(items) // count)]


def split_cells(line: str, separator: str) -> list[str]:
    """The cells of a line. A space as separator stands for any run of white space."""
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def is_skipped(line: str) -> bool:
    """Whether the line is a comment, or holds nothing but separators."""
    return bool(_COMMENT.match(line) or BLANK.fullmatch(line))


def _is_value(cell: str) -> bool:
    """Whether the cell is a number or a time. "No" and "On" are as often names, so are not."""
    readable = quantity(cell, ".") or quantity(cell, ",") or parts_of(cell)
    return bool(readable) and not cell.strip().isalpha()


def _is_word(cell: str) -> bool:
    return not is_missing(cell) and not _is_value(cell)


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip().strip(",").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _body_sample(lines: list[str]) -> Sequence[str]:
    """Some lines that are likely to be rows: they hold digits, and are not near the top."""
    lines = [line for line in lines if _DIGIT.search(line)]
    return spread(lines[len(lines) // 3 :], 24)


def _find_separator(lines: list[str]) -> str:
    """The separator that leaves the most digits in readable cells of equally long rows."""
    sample = _body_sample(lines)

    def score(separator: str) -> int:
        digits: Counter[int] = Counter()
        for line in sample:
            cells = split_cells(line[:2000], separator)
            if len(cells) > 1:
                # Cut lines cannot show their width.
                digits[len(cells) * (len(line) <= 2000)] += 1 + sum(
                    sum(map(str.isdigit, cell))
                    for cell in cells
                    if _is_value(cell) and (separator != " " or not cell.endswith(","))
                )
        return max(digits.values(), default=0)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    # Spaces also cut up dates and words that hold digits, so they must win clearly.
    scores[" "] = int(scores[" "] * 0.7)
    return max(scores, key=scores.__getitem__)


def _first_row(rows: list[list[str]], width: int, valued: list[int]) -> int | None:
    """Where the data starts, given the columns that hold values further down."""

    def is_header(cells: list[str]) -> bool:
        return len(cells) > valued[-1] and all(_is_word(cells[column]) for column in valued)

    headed = False
    for place, cells in enumerate(rows):
        seen = [cells[column] for column in valued if column < len(cells)]
        words = sum(map(_is_word, seen))
        values = sum(map(_is_value, seen))
        if len(cells) < width and len(seen) < len(valued):
            continue
        named = any(role_of(cell) in {TIME, COUNTER} for cell in seen if _is_word(cell))
        header_follows = any(map(is_header, rows[place + 1 : place + 4]))
        if values > words and not named and (headed or not header_follows):
            return place
        # Under a header, a first row may be missing or partly unreadable. Dashes are units.
        filled = any(cell.strip(" -\u2013\u2014") for cell in seen)
        if headed and filled and values == words and not named and not header_follows:
            return place
        headed |= is_header(cells)
    return None


def _names_look_like_values(rows: list[list[str]]) -> bool:
    """Whether the first row is a header such as 5V,12V, or the 0,1,2 that pandas gives an array."""
    cells = _trimmed(rows[0])
    cells = cells[1:] if cells[:1] == [""] else cells
    below = [cell.strip() for row in rows[1:4] for cell in row[-len(cells) :]]
    if len(cells) < 2 or not below or not all(cell[-1:].isdigit() for cell in below):
        return False
    if cells == [str(number) for number in range(len(cells))]:
        return all("." in cell for cell in below)
    return all(
        re.search(r"[^\W\deE]", cell) and not parts_of(cell) and not is_missing(cell)
        for cell in cells
    )


def _fit_header(line: str, separator: str, row: list[str], needed: int) -> list[str] | None:
    """The line as one name a column, if it can be that."""
    names = _trimmed(split_cells(line, separator))
    if separator == " " and len(names) != needed:
        aligned = re.split(r"\s{2,}|\t", line.strip())
        with_units = re.findall(r"\S+(?: [\[(][^\])]{1,40}[\])])?", line)
        fits = (each for each in (aligned, with_units) if max(2, needed - 1) <= len(each) <= needed)
        names = next(fits, names)
    if len(names) == needed - 1 and needed > 2:
        parts = [parts_of(cell) for cell in row[:needed]]
        for column in range(1, len(parts)):
            if separator == " " and "year" in parts[column - 1] and "hour" in parts[column]:
                return [*names[:column], "time of day", *names[column:]]
        if (row[0].strip() in {"0", "1"} and '"' in line) or (parts[0] and not role_of(names[0])):
            return ["", *names]  # R leaves its row names without a heading.
    if len(names) < needed or (separator == " " and len(names) > needed):
        return None
    return names


def _find_header(above: list[str], separator: str, row: list[str], needed: int) -> list[str]:
    """The names among the lines above the data, which may also be titles, groups or units."""
    above = [line for line in above if not BLANK.fullmatch(line)]
    if len(above) > 1 and above[0].lstrip('"').startswith("TOA5"):
        return _trimmed(split_cells(above[1], separator))
    plain = [line for line in above if not _COMMENT.match(line) or line.startswith("#" + separator)]
    fitted = (_fit_header(line, separator, row, needed) for line in reversed(plain[-6:]))
    if candidates := [names for names in fitted if names and not names[0].startswith("#")]:
        best = candidates[0]
        for names in candidates[1:]:
            units = sum(bool(_UNIT.fullmatch(name)) for name in best) > len(best) / 2
            timed = [TIME in map(role_of, filter(None, each)) for each in (names, best)]
            worded = not any(map(_is_value, names[: 1 if len(names) > 2 else 2]))
            fuller = sum(map(bool, names)) >= sum(map(bool, best))
            if fuller and len(set(names)) > 1 and worded and (units or timed == [True, False]):
                best = names
        return best
    for line in reversed(above[-3:]):
        if mark := _COMMENT.match(line):
            bare = line[mark.end() :]
            bare = "index" + bare if separator != " " and bare.startswith(separator) else bare
            found = _fit_header(bare, separator, row, needed)
            if found and len(found) == needed and not re.search(r"[=:]", bare):
                return found
    return []


def _refuse_ambiguity(header: str, row: str, separator: str) -> None:
    """Raise if commas may be separators as well as decimal marks."""
    commas = len(re.findall(r",(?=\w)", header))
    if '"' in header + row or not (commas or (separator == "," and header.isidentifier())):
        return
    if separator == ",":
        whole = re.search(r"(^|,)-?\d+,\d+(,|$)", row) and "." not in row
        if whole and commas < row.rstrip(", ").count(",") <= 2 * commas + 1:
            raise InputError(
                f"The separator is ambiguous: the row '{row[:60]}' has more commas than the "
                "header, so some may be decimal commas. Save the table with semicolons; or, if the "
                "first line is a title, give --separator comma."
            )
    elif separator != " " and commas == row.count(","):
        raise InputError(
            f"The separator is ambiguous: both ',' and {separator!r} divide the header "
            f"'{header[:60]}' and its rows evenly. Give --separator."
        )


def find_table(lines: list[str], options: ReadOptions) -> Table:
    """Find the table among the first lines of a text."""
    places = [at for at in range(options.header or 0, len(lines)) if not is_skipped(lines[at])]
    # An InfluxDB export may hold tables with different columns. The first one is the model.
    headers = [n for n, at in enumerate(places) if _INFLUX_HEADER.search(lines[at][:2000])]
    places = places[: headers[1]] if len(headers) > 1 else places
    hint = re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0]) if lines else None
    separator = options.separator or (hint[1] if hint and hint[1] in _SEPARATORS else None)
    stated = separator is not None
    separator = separator or _find_separator([lines[at] for at in places])
    rows = [split_cells(lines[at], separator) for at in places]
    body = [split_cells(line, separator) for line in _body_sample([lines[at] for at in places])]
    body = [row for row in body if any(map(_is_value, row[:99]))]
    width = Counter(map(len, reversed(body))).most_common(1)[0][0] if body else 0
    if width > 16 * MAX_CHANNELS:
        check_channel_count(width)
    body = [row for row in body if len(row) == width]
    valued = [
        column
        for column, cells in enumerate(zip(*body, strict=True))
        if sum(map(_is_value, cells)) > sum(map(_is_word, cells))
    ]
    first = _first_row(rows, width, valued) if valued else None
    if first is None:
        shown = f" Its last line is '{lines[places[-1]][:60]}'." if places else ""
        raise NoTableError(
            f"No rows of numbers were found.{shown} A table needs a row for each sample and a "
            "column for each channel; if its cells are divided unusually, give --separator."
        )
    if options.header is None and first == 0 and _names_look_like_values(rows):
        first = 1
    start = places[first]
    needed = max(len(_trimmed(row)) for row in body)
    names, notes = [], []
    if options.header:
        line = re.sub(COMMENT, "", lines[options.header - 1], count=1)
        names = _fit_header(line, separator, rows[first], needed) or split_cells(line, separator)
    elif options.header is None:
        names = _find_header(lines[:start], separator, rows[first], needed)
        if first and not stated:
            _refuse_ambiguity(lines[places[first - 1]], lines[start], separator)
        if first and not names:
            names = _short_header(rows[first - 1], valued, width)
        if first and not names:
            notes.append(
                f"No line above line {start + 1} names all {needed} columns, so they are numbered. "
                "If one is the header, give --header LINE."
            )
    return Table(separator, names, "\n".join(lines[:start]), start, rows[first:], width, notes)


def _short_header(cells: list[str], valued: list[int], width: int) -> list[str]:
    """A header that names every column of values, and leaves out only text at the end."""
    names = _trimmed(cells)
    return names if valued[-1] < len(names) <= width and all(map(_is_word, names[1:])) else []
