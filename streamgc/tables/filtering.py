"""The command line's filters, for a whole table or its trials."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.filters import FilterChain
from streamgc.tables.table import Table

_BLOCK_ROWS = 65_536
_FEWEST_LEFT, _LEAST_SHARE = 16, 0.25
"""Filters that leave a trial fewer rows, and less than this share of them, have used it up."""


def filtered(
    parts: list[Table], specs: str | Sequence[str], *, lenient: bool = False
) -> list[Table]:
    """One series, or each trial, after filters such as `"highpass:1,decimate:2"`. They heed gaps.

    With `lenient`, a filter may name a channel that is not there.
    """
    texts = [specs] if isinstance(specs, str) else specs
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"filter must be text such as 'difference', or a list; got {specs!r}.")
    each = [part.strip() for text in texts for part in text.split(",") if part.strip()]
    found = []
    for part in parts:
        is_trial = len(parts) > 1 and len(part.values) <= _BLOCK_ROWS
        chain = FilterChain(each, part.rate, trial=is_trial)
        if not lenient and (fault := chain.unmatched(part.names)):
            raise InputError(fault)
        found.append(_through(chain, part))
    before, left = (sum(_known_rows(part) for part in some) for some in (parts, found))
    rows = sum(part.samples for part in found)
    if left < min(before, _FEWEST_LEFT * len(parts), max(_LEAST_SHARE * rows, 1)):
        raise InputError(
            f"{'Too little' if left else 'Nothing'} is left of {before:,} samples after "
            f"{', '.join(each)}: a filter's first samples are missing while it settles. Give "
            f"{'longer trials' if len(parts) > 1 else 'more data'}, or drop that filter."
        )
    return found


def _known_rows(table: Table) -> int:
    return int(np.count_nonzero(~np.isnan(table.values).all(axis=1)))


def _through(chain: FilterChain, table: Table) -> Table:
    marks = [] if table.times is None else np.flatnonzero(np.isnan(table.times)).tolist()
    blocks: list[Block] = []
    gaps = 0
    for mark, stop in pairwise([-1, *marks, len(table.values)]):
        for start in range(mark + 1, stop, _BLOCK_ROWS):
            rows = slice(start, min(start + _BLOCK_ROWS, stop))
            times = None if table.times is None else table.times[rows]
            gap = bool(blocks) and start == mark + 1
            if gap:
                blank = np.full((1, len(table.names)), np.nan)
                blocks.append(Block(table.names, blank, None if times is None else blank[0, :1]))
                gaps += 1
            blocks.append(chain.apply(Block(table.names, table.values[rows], times, gap=gap)))
    if not blocks:
        return table
    values = np.concatenate([block.values for block in blocks])
    clock = [block.times for block in blocks if block.times is not None]
    times = np.concatenate(clock) if clock else None
    return replace(table, values=values, rate=chain.rate, times=times, gaps=gaps)
