"""The command line's filters, for a whole table."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.filters import FilterChain
from streamgc.tables.table import Table

_BLOCK_ROWS = 65_536


def filtered(table: Table, specs: str | Sequence[str]) -> Table:
    """The table after filters such as `"highpass:1,decimate:2"`. They heed its gaps."""
    texts = [specs] if isinstance(specs, str) else specs
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"filter must be text such as 'difference', or a list; got {specs!r}.")
    parts = [part.strip() for text in texts for part in text.split(",") if part.strip()]
    chain = FilterChain(parts, table.rate)
    if fault := chain.unmatched(table.names):
        raise InputError(fault)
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
    if np.isnan(values).all() and not np.isnan(table.values).all():
        raise InputError(
            f"Nothing is left of {table.samples:,} samples after {', '.join(parts)}: a filter's "
            "first samples are missing while it settles. Give more data, or drop that filter."
        )
    clock = [block.times for block in blocks if block.times is not None]
    times = np.concatenate(clock) if clock else None
    return replace(table, values=values, rate=chain.rate, times=times, gaps=gaps)
