"""Finds trials that only gaps part: stretches of like length that share a response."""

import numpy as np

from streamgc.errors import listed
from streamgc.stats.arrays import Ints
from streamgc.stats.diagnostic import Diagnostic
from streamgc.tables.table import Table
from streamgc.tables.trials import evoked_channels

_HEAD_ROWS = 2**16
_FEWEST, _SHORTEST = 5, 20
"""So many stretches of so many rows can show a response. Fewer are dropouts, or working weeks."""
_ALIKE, _MOST = 1.5, 0.8
"""That share of the rows lie in stretches within that factor of the median. Where gaps come at
random, under half do."""


def by_gaps(table: Table) -> list[Table]:
    """The trials of a table that has one blank row between them; or else the table alone.

    Longer gaps, and those of a clock, may be the nights of one series, so they only get a warning.
    """
    if not (names := shared_after_gaps(table)):
        return [table]
    starts, stops = _stretches(table.values)
    is_stacked = (starts[1:] - stops[:-1] == 1).all() and (
        table.times is None or np.isfinite(table.times).all()
    )
    if not is_stacked:
        message = (
            f"{listed(names)} take the same course after each gap, which looks like a link to any "
            "channel that takes it later. If the stretches are trials, give them as such, or name "
            "them in a column and give --trial COLUMN: their mean response is then removed."
        )
        return [table.noting(Diagnostic("evoked_kept", message, names))]
    message = "Blank rows part the trials. For one series, give --trial none."
    first, *others = map(table.rows, starts.tolist(), stops.tolist())
    return [first.noting(*table.notes, Diagnostic("stacked", message)), *others]


def shared_after_gaps(table: Table) -> tuple[str, ...]:
    """The channels that take one course after each of the table's first gaps, if several do."""
    head = table.values[:_HEAD_ROWS]
    if not head.size or np.count_nonzero(np.isnan(head[:, 0])) < _FEWEST - 1:
        return ()
    starts, stops = _stretches(head)
    if len(lengths := stops - starts) < _FEWEST or (usual := np.median(lengths)) < _SHORTEST:
        return ()
    alike = (lengths <= _ALIKE * usual) & (usual <= _ALIKE * lengths)
    if lengths[alike].sum() < _MOST * lengths.sum():
        return ()
    found = evoked_channels([head[a:b] for a, b in zip(starts[alike], stops[alike], strict=True)])
    names = tuple(name for name, shows in zip(table.names, found, strict=True) if shows)
    return names if len(names) > 1 else ()


def _stretches(values: np.ndarray) -> tuple[Ints, Ints]:
    """Where each run of rows that are not blank starts and stops."""
    pieces = (values[at : at + _HEAD_ROWS] for at in range(0, len(values), _HEAD_ROWS))
    blank = np.concatenate([[True], *(np.isnan(piece).all(axis=1) for piece in pieces), [True]])
    edges = np.flatnonzero(blank[1:] != blank[:-1])
    return edges[::2], edges[1::2]
