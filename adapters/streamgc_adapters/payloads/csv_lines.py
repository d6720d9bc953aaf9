"""CSV lines, with or without a header line before them."""

import csv

import numpy as np

from streamgc_adapters.payloads import json_objects
from streamgc_adapters.payloads.readings import Readings, Rejected, check_width
from streamgc_adapters.payloads.sender import Sender

_SEPARATORS = "\t;,"
_EPOCHS = (1e9, 4e9)


def has_cells(line: str) -> bool:
    return any(separator in line for separator in _SEPARATORS + " ")


def read(line: str, sender: Sender, *, leads_rows: bool, other_shapes: bool) -> Readings | None:
    """A row, or None for a header.

    Args:
        leads_rows: it is the first of several lines in its message.
        other_shapes: the feed has carried messages that are not CSV.
    """
    separator = next((each for each in _SEPARATORS if each in line), None)
    cells = _split(line, separator)
    if _is_text(cells, sender):
        _take_header(tuple(cell.strip() for cell in cells), separator, sender, leads_rows)
        if sender.doubted and sender.options.payload != "csv" and (other_shapes or not separator):
            # Most likely stray text, so it is counted now. Rows may still come and use it.
            sender.doubted = False
            raise Rejected("it is text, not data")
        return None
    if separator != "," and "," in line:
        cells = [cell.replace(",", ".") for cell in cells]
    named = len(cells) == len(sender.header) and separator == sender.separator
    readings = _named(cells, sender) if named else _unnamed(cells, sender)
    if named and sender.shape is None:
        sender.shape = _shape(len(cells))
    sender.admit(_shape(len(cells)))
    if named:
        sender.doubted = False
    else:
        sender.forget_header()
    return readings


def _shape(width: int) -> str:
    return f"{width} CSV columns"


def _split(line: str, separator: str | None) -> list[str]:
    check_width(line.count(separator) - 1 if separator else 0)
    if separator is None or '"' not in line:
        cells = line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise Rejected(f"it is not valid CSV ({error})") from None
    check_width(len(cells) - 1)
    return cells


def _is_text(cells: list[str], sender: Sender) -> bool:
    if any(cell.lstrip(" +-.")[:1].isdigit() for cell in cells):
        return False
    return any(sender.cell(cell) is None for cell in cells)


def _take_header(
    names: tuple[str, ...], separator: str | None, sender: Sender, leads_rows: bool
) -> None:
    if names == sender.header and sender.shape == _shape(len(names)):
        return
    # In a running feed, only rows in the same message or names in common show a new header.
    expected = sender.shape is None or leads_rows or set(names) & set(sender.header) - {""}
    if not expected or len(set(names)) < len(names) or not "".join(names).isprintable():
        raise Rejected("it is text, not data")
    sender.forget_header()
    sender.header, sender.separator, sender.doubted = names, separator, not leads_rows
    if sender.shape is not None:
        sender.shape = None if leads_rows else _shape(len(names))


def _named(cells: list[str], sender: Sender) -> Readings:
    fields: json_objects.Fields = dict(zip(sender.header, cells, strict=True))
    fields.pop("", None)  # The index that pandas writes.
    time = json_objects.take_time(fields, sender)
    for name, cell in fields.items():
        if (number := sender.cell(cell)) is not None:
            fields[name] = number
        elif name in sender.known:
            raise Rejected(f"its '{name}' is not a number")
    return json_objects.row(fields, time, sender)


def _unnamed(cells: list[str], sender: Sender) -> Readings:
    if sender.header and sender.shape is None and sender.separator and not sender.doubted:
        raise Rejected(f"it has {len(cells)} columns, and its header has {len(sender.header)}")
    time = None
    if len(cells) > 1 and len(cells) != len(sender.frame):
        width = len(sender.known) if sender.shape == _shape(len(cells)) else None
        time = sender.seconds(cells[0])
        # The first row settles whether the first column is a time.
        if width == len(cells) - 1 or (width is None and _EPOCHS[0] < (time or 0) < _EPOCHS[1]):
            if time is None:
                raise Rejected("its first column is not a time")
            cells = cells[1:]
        else:
            time = None
    numbers = [sender.cell(cell) for cell in cells]
    if None in numbers:
        raise Rejected("it is neither numbers nor a shape that is known; see --payload")
    times = None if time is None else np.array([time])
    return Readings(sender.unnamed(len(cells)), np.array([numbers]), times)
