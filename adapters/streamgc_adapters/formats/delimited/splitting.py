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
