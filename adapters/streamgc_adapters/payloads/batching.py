"""Joins the many small blocks of a fast feed into few."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from streamgc.ingest.block import Block

SAME_ARRIVAL = 0.002
"""Untimed rows that arrived within this many seconds may share one arrival time."""


def merge(blocks: Iterable[Block]) -> list[Block]:
    """The same rows in the same order, with consecutive blocks of one kind joined."""
    runs: list[list[Block]] = []
    for block in blocks:
        if runs and _continues(runs[-1][0], block):
            runs[-1].append(block)
        else:
            runs.append([block])
    return [_joined(run) for run in runs]


def _continues(first: Block, block: Block) -> bool:
    if block.gap or block.channels != first.channels:
        return False
    if (block.rate, block.sparse, block.on_change) != (first.rate, first.sparse, first.on_change):
        return False
    if block.times is not None or first.times is not None:
        return block.times is not None and first.times is not None
    # Arrival is the only clock that these rows have.
    apart = abs((block.received or 0.0) - (first.received or 0.0))
    return apart <= (0.0 if block.sparse else SAME_ARRIVAL)


def _joined(run: list[Block]) -> Block:
    if len(run) == 1:
        return run[0]
    times = [block.times for block in run if block.times is not None]
    return replace(
        run[-1],
        values=np.concatenate([block.values for block in run]),
        times=np.concatenate(times) if times else None,
        gap=run[0].gap,
    )
