"""Finds the trials or units that lie stacked in one table, in a file or in a frame alike."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from streamgc.errors import InputError, listed
from streamgc.ingest.block import Block
from streamgc.ingest.clocks.samples import SampleClock
from streamgc.ingest.recording import Recording
from streamgc.ingest.stacking import SHORTEST_TRIAL, TRIAL_WORDS, UNIT_WORDS, restarts
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.diagnostic import Diagnostic
from streamgc.tables.table import RowClock, Table, gathered

_NUMBERED = r"[ _.-]?(id|no|nr|num|number|index|idx|name|code)?"
_TRIAL = re.compile(rf"({TRIAL_WORDS}){_NUMBERED}", re.IGNORECASE)
_UNIT = re.compile(rf"({UNIT_WORDS}|unit|entity){_NUMBERED}", re.IGNORECASE)
_HEAD_ROWS = 2**16
_MOST_TRIED = 6
"""Columns without a telling name that are tried as the units' names. Each costs a reading."""


@dataclass(frozen=True)
class Stack:
    """A table that may hold trials.

    Attributes:
        reopen: opens it with the named column as its last channel, and the rows as they lie.
        clock: makes a clock for one trial, given the rate.
    """

    reopen: Callable[[str], AbstractContextManager[Recording]]
    clock: Callable[[float | None], RowClock]

    def by_column(self, column: str) -> list[Table]:
        """The trials that a column names."""
        with self.reopen(column) as recording:
            return self._split(_joined(recording.blocks()), column)

    def by_telling_name(self, recording: Recording) -> list[Table] | None:
        """The trials of a column with a name such as `epoch` or `subject`, if it does name some."""
        for name in telling_names(recording):
            if parts := self._tried(name):
                return parts
        return None

    def by_clock(self, table: Table, recording: Recording) -> list[Table] | None:
        """The trials in `table`, if its clock starts over, or goes through several units a time."""
        if table.times is None:
            return None
        times = table.times[:_HEAD_ROWS]
        if _repeats(times):
            head = table.values[:_HEAD_ROWS].real
            whole = ~(np.nan_to_num(head, posinf=0, neginf=0) % 1).any(axis=0)
            names = [ignored.name for ignored in recording.ignored]
            names += [name for name, fits in zip(table.names, whole, strict=True) if fits]
            return next(filter(None, map(self._tried, names[:_MOST_TRIED])), None)
        if not len(starts := restarts(table.times)):
            return None
        edges = [0, *starts.tolist(), len(table.values)]
        ends_in_gap = [np.isnan(table.times[stop - 1]) for stop in edges[1:]]
        parts = [
            table.rows(a, b - int(g))
            for (a, b), g in zip(pairwise(edges), ends_in_gap, strict=True)
        ]
        message = "The clock starts over, so each run is a trial."
        return _noted(_without_constants(parts), message)

    def _tried(self, column: str) -> list[Table] | None:
        try:
            with self.reopen(column) as recording:
                blocks = recording.blocks()
                head = _joined(_first_rows(blocks))
                labels = head.values[:, -1].real
                if len(np.unique(labels)) > len(labels) / 2 and not _repeats(head.times):
                    return None  # Such as Unix times under the name `epoch`.
                block = _joined(chain([head], blocks))
        except InputError:
            return None
        if not _names_trials(block, column):
            return None
        message = f"The column {column} names the trials."
        return _noted(self._split(block, column), message)

    def _split(self, block: Block, column: str) -> list[Table]:
        groups = _groups(block)
        if len(block) < 2 * len(groups) or not groups:
            raise InputError(
                f"The column {column} names {len(groups):,} trials in {len(block):,} rows. "
                "Name a column whose cell is the same throughout a trial."
            )
        names, values, times = block.channels[:-1], block.values[:, :-1], block.times
        counter = _counter(values.real, groups) if times is None else None
        if counter is not None:
            times, values = values[:, counter].real, np.delete(values, counter, axis=1)
            names = names[:counter] + names[counter + 1 :]
        rate, limit = None, np.inf
        if times is not None:
            groups = [rows[np.argsort(times[rows], kind="stable")] for rows in groups]
            clock = SampleClock()
            clock.gaps(np.concatenate([np.append(times[rows], np.nan) for rows in groups]))
            clock.finish()
            rate, limit = None if counter is not None else clock.rate, clock.limit
        parts = []
        for rows in groups:
            timed = times is not None and counter is None
            trial = Block(
                names,
                values[rows],
                times[rows] if timed and times is not None else None,
                block.rate,
            )
            # A trial may be too short for its own clock to learn what a gap is.
            cuts = (
                [] if times is None else (np.flatnonzero(np.diff(times[rows]) > limit) + 1).tolist()
            )
            pieces = [
                (replace(trial.rows(a, b), gap=a > 0), 0)
                for a, b in pairwise([0, *cuts, len(rows)])
            ]
            parts.append(gathered(pieces, self.clock(rate)))
        return _without_constants([part for part in parts if part.names])


def telling_names(recording: Recording) -> list[str]:
    """The columns that are called as if they named trials or units, the likeliest first."""
    names = [*recording.channels, *(ignored.name for ignored in recording.ignored)]
    return [*filter(_TRIAL.fullmatch, names), *filter(_UNIT.fullmatch, names)]


def starts_with_trials(recording: Recording, rows: int) -> bool:
    """Whether its last channel names trials in its first `rows`."""
    head = _joined(_first_rows(recording.blocks(), rows))
    return _names_trials(head, recording.channels[-1])


def stacking_notes(table: Table, recording: Recording) -> tuple[Diagnostic, ...]:
    """A word on units that were not taken for trials, and may be meant so."""
    units, signals = (
        set(each) for each in zip(*(n.rpartition(".")[::2] for n in table.names), strict=True)
    )
    is_grid = min(len(units), len(signals)) > 1 and len(units) * len(signals) == len(table.names)
    if is_grid and recording.format.endswith("long"):
        message = (
            f"Each of {len(units):,} units has channels of its own, such as {table.names[0]}. For "
            "one network that they all share, give --trial COLUMN, the one that names them."
        )
        return (Diagnostic("stacked", message),)
    # A channel may number them: 1, 1, 1, ..., 2, 2, 2, ..., 3, ...
    head = table.values[:_HEAD_ROWS].real
    for name, column in zip(table.names, head.T, strict=True):
        column = column[np.isfinite(column)]
        starts = np.flatnonzero(np.diff(column)) + 1
        if not 0 < len(starts) < len(column) / SHORTEST_TRIAL or (column % 1).any():
            continue
        labels, lengths = column[[0, *starts]], np.diff(starts, prepend=0)
        counts_up = len(labels) > 2 and (np.diff(labels) == 1).all() and np.ptp(lengths) == 0
        named = re.search(r"(^|[ _.-])(id|no|nr)$|[a-z]I[dD]$", name)
        if counts_up or (named and len(set(labels)) == len(labels)):
            message = (
                f"The channel {name} may number trials or units that lie stacked, which are being "
                f"taken for one series. If so, give --trial '{name}'."
            )
            return (Diagnostic("stacked", message, (name,)),)
    return ()


def _noted(parts: list[Table], message: str) -> list[Table]:
    undo = "For one series, give --trial none."
    note = Diagnostic("stacked", f"{message} {undo}")
    return [part.noting(note) for part in parts[:1]] + parts[1:]


def _first_rows(blocks: Iterator[Block], enough: int = 1000) -> Iterator[Block]:
    rows = 0
    for block in blocks:
        yield block
        if (rows := rows + len(block)) > enough:
            return


def _joined(blocks: Iterable[Block]) -> Block:
    """All rows as one block. Where rows were lost, the next one is blanked, to break the lags."""
    if not (parts := [block for block in blocks if len(block)]):
        raise InputError("The table has no rows.")
    values = np.concatenate([block.values for block in parts])
    starts = np.cumsum([0, *map(len, parts[:-1])])
    values[starts[[block.gap for block in parts]], :-1] = np.nan
    clocks = [block.times for block in parts if block.times is not None]
    times = np.concatenate(clocks) if len(clocks) == len(parts) else None
    return Block(parts[0].channels, values, times, parts[0].rate)


def _repeats(times: Floats | None) -> bool:
    """Whether many rows have the time of another."""
    if times is None:
        return False
    steps = np.diff(times[np.isfinite(times)])
    return bool(len(steps) and (steps == 0).mean() > 0.3)


def _runs(labels: Floats) -> Ints:
    return np.flatnonzero(labels[1:] != labels[:-1]) + 1


def _groups(block: Block) -> list[Ints]:
    """The rows of each trial. Where they lie together, a label may be used again by a later one."""
    rows = np.flatnonzero(~np.isnan(block.values[:, -1].real))
    labels = block.values[rows, -1].real
    if not len(rows):
        return []
    if len(starts := _runs(labels)) > len(rows) / 3:
        ranked = np.argsort(labels, kind="stable")
        return np.split(rows[ranked], _runs(labels[ranked]))
    groups: list[Ints] = list(np.split(rows, starts))
    if (times := block.times) is not None:
        return [part for group in groups for part in np.split(group, restarts(times[group]))]
    return groups


def _names_trials(block: Block, column: str) -> bool:
    """Whether the last channel divides the rows as trials do, and is no signal or label."""
    groups, times, labels = _groups(block), block.times, block.values[:, -1].real
    count = len(np.unique(labels[~np.isnan(labels)]))
    if count < 2 or sum(map(len, groups)) < max(SHORTEST_TRIAL * len(groups), len(block) / 2):
        return False
    if len(_runs(labels)) <= len(block) / 3:
        starts_over = times is not None and len(restarts(times)) > 0
        if _TRIAL.fullmatch(column) or starts_over:
            return True
        return bool(_UNIT.fullmatch(column)) and len(groups) == count and set(labels) != {0, 1}
    if times is not None and any(len(np.unique(times[rows])) < len(rows) for rows in groups):
        return False
    if _TRIAL.fullmatch(column) or _UNIT.fullmatch(column):
        return times is None or len(np.unique(times)) < 0.7 * len(times)
    # A count of the samples within a coarse stamp also makes each row unique. But then a row is
    # more like the row before it than like the last one with its label.
    values = block.values[:, :-1]
    by_label = np.nansum(np.abs(np.diff(values[np.concatenate(groups)], axis=0)), axis=0)
    by_row = np.nansum(np.abs(np.diff(values, axis=0)), axis=0)
    return bool((by_label <= 1.1 * by_row).mean() >= 0.5)


def _counter(values: Floats, groups: list[Ints]) -> int | None:
    """The channel that numbers the rows within every trial, such as a panel's year."""
    for k in np.flatnonzero((values[groups[0]] % 1 == 0).all(axis=0)).tolist():
        steps = np.concatenate([np.diff(np.sort(values[rows, k])) for rows in groups])
        if (steps >= 1).all() and (steps == 1).mean() > 0.8:
            return int(k)
    return None


def _without_constants(parts: list[Table]) -> list[Table]:
    """Less the channels that only describe a trial, being the same throughout each."""
    if len(parts) < 2:
        return parts
    varies = np.any([np.fmax.reduce(p.values) > np.fmin.reduce(p.values) for p in parts], axis=0)
    if varies.all():
        return parts
    names = np.array(parts[0].names)
    kept, left = tuple(names[varies].tolist()), tuple(names[~varies].tolist())
    note = Diagnostic("left_out", f"Left out: {listed(left)} (constant in each trial).", left)
    return [replace(p, values=p.values[:, varies], names=kept).noting(note) for p in parts]
