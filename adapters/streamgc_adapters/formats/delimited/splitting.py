"""A line to its cells, and what can be told of a cell before the table is known."""

import csv
import re
from collections.abc import Iterable
from types import SimpleNamespace

from streamgc_adapters.cells.dates import parts_of
from streamgc_adapters.cells.numbers import quantity
from streamgc_adapters.cells.words import is_missing

# "#N/A" is a spreadsheet's cell, not a comment. WinCC logs its own starts and stops as $RT_.
COMMENT = r"[ \t]*(?:#(?!N/A|(?:DIV/0|VALUE|NUM|REF|NULL)!|NAME\?)|%|//|```|\"?\$RT_)"
BLANK = re.compile(r'[\s,;|"]*')

COMMENT_START = re.compile(COMMENT)
MOST_LINES_A_CELL = 20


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


def opens_quote(line: str, separator: str) -> bool:
    """Whether the line ends inside a quoted cell."""
    opening = rf'(?:^|{re.escape(separator)}) *"(?:[^"]|"")*+$'
    return bool(line.count('"') % 2 and not is_skipped(line) and re.search(opening, line))


def closes_quote(line: str, separator: str) -> bool:
    """Whether the line ends a row in which a quoted cell was left open."""
    closing = rf'(?:[^"]|"")*+" *(?:{re.escape(separator)}|$)'
    return bool(line.count('"') % 2 and re.match(closing, line))


def unbroken(lines: list[str], separator: str) -> list[str]:
    """The lines, with those that a quoted cell runs across joined to the first and left empty."""
    lines = list(lines)
    for start, line in enumerate(lines):
        if '"' in line and opens_quote(line, separator):
            for stop in range(start + 1, min(start + MOST_LINES_A_CELL + 1, len(lines))):
                if closes_quote(lines[stop], separator):
                    parts = lines[start : stop + 1]
                    lines[start : stop + 1] = [" ".join(parts), *[""] * (stop - start)]
                    break
                if lines[stop].count(separator) >= max(1, lines[-1].count(separator)):
                    break  # That is a whole row, so the line was cut off.
    return lines


def joined(rows: Iterable[Iterable[object]]) -> list[str]:
    """The rows as lines with commas between their cells."""
    lines: list[str] = []
    csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n").writerows(rows)
    return [line[:-2].replace("\r", " ").replace("\n", " ") for line in lines]


def is_skipped(line: str) -> bool:
    """Whether the line is a comment, or holds nothing but separators."""
    return bool(COMMENT_START.match(line) or BLANK.fullmatch(line))


def is_value(cell: str) -> bool:
    """Whether the cell is a number or a time. "No" and "On" are as often names, so are not."""
    readable = quantity(cell, ".") or quantity(cell, ",") or parts_of(cell)
    return bool(readable) and not cell.strip().isalpha()


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


def trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip().strip(",").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
