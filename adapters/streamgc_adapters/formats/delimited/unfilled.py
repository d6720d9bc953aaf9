"""Columns that are mostly empty: unused ones, and those that hold the text of events."""

from collections.abc import Callable, Iterable

import numpy as np

from streamgc_adapters.cells.numbers import quantity
from streamgc_adapters.cells.roles import COUNTER, MARKER
from streamgc_adapters.cells.words import is_missing
from streamgc_adapters.formats.delimited.columns import TEXT, Column
from streamgc_adapters.formats.delimited.dialect import Table
from streamgc_adapters.formats.delimited.splitting import is_skipped, split_cells
from streamgc_adapters.formats.delimited.timing import Clock

UNFILLED = "holds no values"
ZEROS = "holds only zeros"

_FEWEST_ROWS = 16
"""In fewer rows, a slow sensor may just not have reported."""


def mark_unused(
    table: Table,
    columns: list[Column],
    reasons: list[str | None],
    clock: Clock | None,
    rest: Callable[[], Iterable[str]],
) -> None:
    """Leave out the columns that stay empty to the end, and a board's that stay at zero."""
    if len(columns[0].cells) < _FEWEST_ROWS:
        return
    unused = {at: UNFILLED for at, column in enumerate(columns) if column.is_empty}
    if not table.names and reasons[0] == COUNTER and clock and clock.is_absolute:
        unused |= {
            at: ZEROS for at, each in enumerate(columns) if each.is_whole and not each.values.any()
        }
    unused = {at: why for at, why in unused.items() if reasons[at] is None}
    unsure = dict(unused)
    for line in rest() if unused else ():
        cells = split_cells(line, table.separator)
        for at in [
            at
            for at in unsure
            if at < len(cells) and cells[at].strip("0. " * (unsure[at] == ZEROS))
        ]:
            cell = cells[at].strip()
            if not is_missing(cell) and cell != columns[at].label and not is_skipped(line):
                found = quantity(cell, ".") or quantity(cell, ",")
                if found and (found[0] or unsure[at] == UNFILLED):
                    del unsure[at], unused[at]
                elif not found:
                    unused[at] = TEXT
        if not unsure:
            break
    for at, why in unused.items():
        reasons[at] = why


def event_columns(columns: list[Column], reasons: list[str | None]) -> tuple[int, ...]:
    """The columns of text that are filled in rows of their own, and seldom in samples."""
    texts = [at for at, reason in enumerate(reasons) if reason in {TEXT, MARKER}]
    signals = [columns[at] for at, reason in enumerate(reasons) if reason is None]
    if not texts or not signals:
        return ()
    sampled = np.any([np.array(column.cells, dtype=object) != "" for column in signals], axis=0)
    found = []
    for at in texts:
        filled = np.array(columns[at].cells, dtype=object) != ""
        alone = (filled & ~sampled).sum()
        if columns[at].is_empty or alone > (filled & sampled).sum():
            found.append(at)
    return tuple(found)
