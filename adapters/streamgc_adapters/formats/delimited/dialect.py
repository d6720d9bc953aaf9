"""Finds the table in the head of a text: its separator, its header and its first row."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

from streamgc.errors import InputError
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import check_channel_count, unique_names
from streamgc.limits import MAX_CHANNELS
from streamgc_adapters.cells.dates import parts_of
from streamgc_adapters.cells.numbers import quantity
from streamgc_adapters.cells.roles import COUNTER, TIME, role_of
from streamgc_adapters.cells.words import is_missing
from streamgc_adapters.formats.delimited.header import (
    are_types,
    find_header,
    fit_header,
    short_header,
    with_groups,
)
from streamgc_adapters.formats.delimited.preamble import Description, described, listed_names
from streamgc_adapters.formats.delimited.splitting import BLANK as BLANK  # Its released place.
from streamgc_adapters.formats.delimited.splitting import (
    COMMENT,
    is_skipped,
    is_value,
    is_word,
    split_cells,
    trimmed,
    unbroken,
)

T = TypeVar("T")

_INFLUX_HEADER = re.compile(r"[,;\t]_value[,;\t]")
_DIGIT = re.compile(r"\d")
_SEPARATORS = "\t;,| "
_LONGEST_METADATA = 40
"""Lines between one that looks like a row and the header below it."""
_FEWEST_IN_A_RUN = 3
"""So many lines in a row that look like the table's rows are rows, whatever comes below."""


class NoTableError(InputError):
    """The text holds no rows of numbers, or none yet."""


@dataclass(frozen=True, slots=True)
class Table:
    """The head of a table. `names` is empty without a header; `start` is the first row's line.

    `rate`, `began` (in epoch seconds) and `signals` are what a description of the table states.
    """

    separator: str
    names: list[str]
    preamble: str
    start: int
    rows: list[list[str]]
    width: int
    notes: list[str]
    rate: float | None = None
    began: float | None = None
    signals: tuple[str, ...] = ()


def spread(items: Sequence[T], count: int) -> Sequence[T]:
    """About `count` of the items, from all over."""
    return items[:: max(1, len(items) // count)]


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
                    if is_value(cell) and (separator != " " or not cell.endswith(","))
                )
        return max(digits.values(), default=0)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    # Spaces also cut up dates and words that hold digits, so they must win clearly.
    scores[" "] = int(scores[" "] * 0.7)
    return max(scores, key=scores.__getitem__)


def _kind(cell: str) -> str:
    return "value" if is_value(cell) else "word" if is_word(cell) else "missing"


def _is_worded(cells: list[str], valued: list[int]) -> bool:
    return len(cells) > valued[-1] and all(is_word(cells[column]) for column in valued)


def _main_header(
    rows: list[list[str]], first: int, body: list[list[str]], valued: list[int]
) -> int:
    """The longest table's header, if the `first` row is a setting or a summary above it; or 0."""
    longest = max(len(trimmed(row)) for row in body)

    def names_clock(cells: list[str]) -> bool:
        ends = (cells[at] for at in {*valued[:4], *valued[-4:]} if at < len(cells))
        named = any(
            not cell.lstrip("-")[:1].isdigit() and role_of(cell) in {TIME, COUNTER} for cell in ends
        )
        return named and sum(map(is_word, cells)) > 1

    def is_like_body(cells: list[str]) -> bool:
        kinds = {_kind(cells[at]) for at in valued if at < len(cells)}
        return "value" in kinds and "word" not in kinds and len(trimmed(cells)) <= longest

    headers = [at for at, row in enumerate(rows) if names_clock(row) or _is_worded(row, valued)]
    _, main = max(((b - a, a) for a, b in pairwise([*headers, len(rows)])), default=(0, 0))
    while main - 1 in headers:  # Units stand under the names.
        main -= 1
    if main <= first or rows[main] in rows[:first]:
        return 0
    run = 0
    for cells in rows[first:main]:
        if (run := (run + 1) * is_like_body(cells)) == _FEWEST_IN_A_RUN:
            return 0
    if is_like_body(rows[first]):  # Then a file was joined to another, or the words are a fault.
        shared = {cell for row in rows[:first] for cell in row if cell} & set(rows[main])
        return main if names_clock(rows[main]) and len(shared) < 2 else 0
    return main


def _shape(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """Some rows of the usual width, and the columns in which they hold values."""
    body = [split_cells(line, separator) for line in _body_sample(lines)]
    body = [row for row in body if any(map(is_value, row[:99]))]
    width = _usual_width(body)
    if width > 16 * MAX_CHANNELS:
        check_channel_count(width)
    body = [row for row in body if len(row) == width]
    valued = [
        column
        for column, cells in enumerate(zip(*body, strict=True))
        if sum(map(is_value, cells)) > sum(map(is_word, cells))
    ]
    return body, valued


def _first_row(rows: list[list[str]], body: list[list[str]], valued: list[int]) -> int | None:
    """Where the data starts, given some rows from further down and their columns of values."""
    width, leads = len(body[0]), {_kind(row[0]) for row in body}

    lengths = {len(trimmed(row)) for row in body}

    def is_header(cells: list[str]) -> bool:
        return _is_worded(cells, valued)

    def is_metadata(place: int) -> bool:
        """Whether the line starts as no row does, and is a setting or has a new header below."""
        if _kind(lead := rows[place][0]) in leads:
            return False
        if not headed and is_word(lead) and len(trimmed(rows[place])) not in lengths:
            return True
        below = (cells for cells in rows[place + 1 : place + _LONGEST_METADATA] if is_header(cells))
        return lead.endswith(("=", ":")) or any(cells not in rows[:place] for cells in below)

    headed, body_typed = False, are_types(body[0])
    for place, cells in enumerate(rows):
        seen = [cells[column] for column in valued if column < len(cells)]
        words = sum(map(is_word, seen))
        values = sum(map(is_value, seen))
        if len(cells) < width and len(seen) < len(valued):
            continue
        if values and (is_metadata(place) or (headed and are_types(cells) and not body_typed)):
            continue
        named = any(role_of(cell) in {TIME, COUNTER} for cell in seen if is_word(cell))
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
    cells = trimmed(rows[0])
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


def _start_and_rate(rows: list[list[str]]) -> tuple[float, float] | None:
    """What Empatica's files hold in their first two rows, once for each column."""
    cells = [set(trimmed(row)) for row in rows[:3]]
    if len(cells) < 3 or not all(cells):
        return None
    found = [[quantity(cell, ".") or quantity(cell, ",") for cell in row] for row in cells]
    starts, rates, values = ({each[0] if each else 0.0 for each in row} for row in found)
    alike = len(starts) == len(rates) == 1
    began, rate = min(starts), min(rates)
    stated = 1e9 < began < 4e9 and 0 < rate < 1e4 and max(map(abs, values)) < 1e6
    return (began, rate) if alike and stated else None


def _usual_width(body: list[list[str]]) -> int:
    """That of the rows which hold the most values: rows of events may be wider."""
    values: Counter[int] = Counter()
    for row in reversed(body):
        values[len(row)] += sum(map(is_value, row[:99]))
    return values.most_common(1)[0][0] if values else 0


def _listed(preamble: str, row: list[str], needed: int) -> list[str]:
    """The names that the preamble lists. It may leave out the date and time that start a row."""
    if names := listed_names(preamble, needed):
        return names
    timed = next((at for at, cell in enumerate(row) if not parts_of(cell)), 0)
    names = listed_names(preamble, needed - timed) if timed else []
    return [*[""] * timed, *names] if names else []


def find_table(lines: list[str], options: ReadOptions, beside: Description | None = None) -> Table:
    """Find the table among the first lines of a text. `beside`: what another file says of it."""
    places = [at for at in range(options.header or 0, len(lines)) if not is_skipped(lines[at])]
    # An InfluxDB export may hold tables with different columns. The first one is the model.
    headers = [n for n, at in enumerate(places) if _INFLUX_HEADER.search(lines[at][:2000])]
    places = places[: headers[1]] if len(headers) > 1 else places
    hint = re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0]) if lines else None
    separator = options.separator or (hint[1] if hint and hint[1] in _SEPARATORS else None)
    stated = separator is not None
    separator = separator or _find_separator([lines[at] for at in places])
    lines = unbroken(lines, separator)
    places = [at for at in places if lines[at]]
    rows = [split_cells(lines[at], separator) for at in places]
    body, valued = _shape([lines[at] for at in places], separator)
    first = _first_row(rows, body, valued) if valued else None
    notes = []
    may_skip = first is not None and options.header is None
    if may_skip and (main := _main_header(rows, first or 0, body, valued)):
        if main - (first or 0) > _FEWEST_IN_A_RUN:
            notes.append(
                f"The table under line {places[main] + 1} is read, and not the shorter ones above "
                "it. If another line is the header, give --header LINE."
            )
        places, rows = places[main:], rows[main:]
        body, valued = _shape([lines[at] for at in places], separator)
        first = _first_row(rows, body, valued) if valued else None
    if first is None:
        shown = f" Its last line is '{lines[places[-1]][:60]}'." if places else ""
        raise NoTableError(
            f"No rows of numbers were found.{shown} A table needs a row for each sample and a "
            "column for each channel; if its cells are divided unusually, give --separator."
        )
    if options.header is None and first == 0 and _names_look_like_values(rows):
        first = 1
    leading = _start_and_rate(rows[first:])
    first += 2 if leading else 0
    start = places[first]
    preamble = "\n".join(lines[:start])
    comments = (described(line) for line in lines[:start] if "{" in line)
    description = next(filter(None, comments), beside) or Description()
    needed = max(len(trimmed(row)) for row in body)
    width, names = len(body[0]), []
    if options.header:
        line = re.sub(COMMENT, "", lines[options.header - 1], count=1)
        names = fit_header(line, separator, rows[first], needed) or split_cells(line, separator)
    elif options.header is None and not leading:
        names, doubtful = find_header(lines[:start], separator, rows[first], needed)
        if first and not stated:
            _refuse_ambiguity(lines[places[first - 1]], lines[start], separator)
        if first and not names:
            names = short_header(rows[first - 1], valued, width)
        # A list of names outweighs a comment, or a line of settings, that only fits.
        if not (first and names) or doubtful is not None or all(":" in name for name in names):
            fits = len(description.names) == needed
            if (
                listed := list(description.names)
                if fits
                else _listed(preamble, rows[first], needed)
            ):
                names, doubtful = listed, None
        if doubtful is not None:
            notes.append(
                f"Line {doubtful + 1}, '{lines[doubtful].strip()[:60]}', is taken for the header. "
                "If it is another line, give --header LINE; if there is none, --header 0."
            )
        elif first and not names:
            notes.append(
                f"No line above line {start + 1} names all {needed} columns, so they are numbered. "
                "If one is the header, give --header LINE."
            )
        elif description.names and not names:
            notes.append(
                f"The table's description names {len(description.names)} columns, but it has "
                f"{needed}, so they are numbered."
            )
        grouped = with_groups(names, lines[:start], separator)
        numbered = {*unique_names(names)} - {*grouped} if grouped != names else set()
        names = grouped if numbered.isdisjoint(options.channels + options.exclude) else names
    began, rate = leading or (None, description.rate)
    signals = description.signals
    return Table(
        separator, names, preamble, start, rows[first:], width, notes, rate, began, signals
    )
