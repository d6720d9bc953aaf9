"""CSV lines, with or without a header line before them."""

import csv

import numpy as np

from streamgc_adapters.payloads import identity, json_objects
from streamgc_adapters.payloads.readings import Readings, Rejected, check_width
from streamgc_adapters.payloads.sender import Header, Sender

_SEPARATORS = "\t;,"
_TEXT = "it is text, not data"
_EPOCHS = (1e9, 4e9)


def has_cells(line: str, sender: Sender) -> bool:
    return any(separator in line for separator in sender.options.separator or _SEPARATORS + " ")


def read(
    line: str, sender: Sender, *, following: str | None, other_shapes: bool
) -> Readings | None:
    """A row, or None for what may be a header.

    Args:
        following: the next line of the message; "" after its last, and None if it has only one.
        other_shapes: the feed has carried messages that are not CSV.
    """
    separators = (sender.options.separator or _SEPARATORS).strip(" ")
    if (
        sender.options.decimal == "comma"
        and not sender.options.separator
        and ", " not in line
        and " " in line
    ):
        separators = separators.replace(",", "")
    separator = next((each for each in separators if each in line), None)
    cells = _split(line, separator)
    if _is_text(cells, sender):
        header = Header(tuple(cell.strip() for cell in cells), separator)
        if header != sender.header:
            if following is not None:
                below = _split(following, separator)
                if len(below) != len(cells) or _is_text(below, sender):
                    raise Rejected(_TEXT)
            _offer(header, sender, leads_rows=following is not None, other_shapes=other_shapes)
        return None
    readings = _row(cells, separator, sender)
    sender.known = readings.keys
    return readings


def _row(cells: list[str], separator: str | None, sender: Sender) -> Readings:
    offered = sender.offered
    if offered and offered.fits(cells, separator):
        readings = _named(cells, offered, sender)
        sender.header, sender.offered, sender.shape = offered, None, None
    elif sender.header and sender.header.fits(cells, separator):
        readings = _named(cells, sender.header, sender)
    else:
        readings = _unnamed(cells, sender)
        if offered and offered.separator and sender.shape is None:
            sender.admit(_shape(len(offered.names)))  # One bad row does not outweigh a header.
    sender.admit(_shape(len(cells)))
    sender.decline_offer()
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


def _offer(header: Header, sender: Sender, *, leads_rows: bool, other_shapes: bool) -> None:
    names = set(header.names) - {""}
    asked_for = sender.options.payload == "csv"
    if sender.shape is None:
        expected = bool(header.separator) or not (sender.offered and sender.offered.separator)
    else:  # In a running feed, only names in common show that a line on its own is a header.
        expected = sender.header is not None and not names.isdisjoint(sender.header.names)
    enough = len(names) >= max(len(header.names) - 1, 1 if asked_for or leads_rows else 2)
    unique = len(set(header.names)) == len(header.names)
    if not ((expected or leads_rows) and enough and unique and "".join(names).isprintable()):
        raise Rejected(_TEXT)
    if header != sender.offered:
        sender.decline_offer()
    sender.offered = header
    likely = asked_for or leads_rows or bool(header.separator and not other_shapes)
    sender.unconfirmed = likely and not leads_rows
    if not likely:  # It is counted as stray now, though rows may still come and use it.
        raise Rejected(_TEXT)


def _named(cells: list[str], header: Header, sender: Sender) -> Readings:
    fields: json_objects.Fields = dict(zip(header.names, cells, strict=True))
    fields.pop("", None)  # The index that pandas writes.
    time = json_objects.take_time(fields, sender)
    device = identity.take(fields, sender)
    naming = identity.naming(fields)
    for name, cell in fields.items():
        if name == naming:
            continue
        if (number := sender.cell(cell, name)) is not None:
            fields[name] = number
        elif name in sender.known:
            raise Rejected(f"its '{name}' is not a number, nor listed in --missing")
    readings = json_objects.row(fields, time, sender)
    readings.identity = identity.completed(device, fields, readings, sender)
    return readings


def _unnamed(cells: list[str], sender: Sender) -> Readings:
    time = None
    if len(cells) not in {1, len(sender.frame)} and sender.options.time_column != "none":
        width = len(sender.known) if sender.shape == _shape(len(cells)) else None
        time = sender.seconds(cells[0])
        # The first row decides whether the first column is a time.
        if width == len(cells) - 1 or (width is None and _EPOCHS[0] < (time or 0) < _EPOCHS[1]):
            if time is None:
                raise Rejected("its first column is not a time")
            cells = cells[1:]
        else:
            time = None
    numbers = [sender.cell(cell, column) for column, cell in enumerate(cells)]
    if None in numbers:
        raise Rejected("it is neither numbers nor a shape that is known; see --payload")
    times = None if time is None else np.array([time])
    return Readings(sender.unnamed(len(cells)), np.array([numbers]), times)
