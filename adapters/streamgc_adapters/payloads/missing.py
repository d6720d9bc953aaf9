"""Numbers that stand for "no reading", and how a sensor says so to the grid."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.numbers import with_float32


class MissingCodes:
    """The numbers among the `missing` option, and the infinities."""

    def __init__(self, options: ReadOptions) -> None:
        self._codes: set[float] = set()
        for code in options.missing:
            with suppress(ValueError):
                self._codes.update(with_float32([float(code)]))

    def blank(self, values: Floats) -> Floats:
        """`values`, with NaN written over each code."""
        if values.size == 1 and not self._codes and math.isfinite(values.item()):
            return values
        absent = np.isinf(values)
        for code in self._codes:
            absent |= values == code
        values[absent] = np.nan
        return values


def with_absences(block: Block, reported: Any) -> list[Block]:
    """A sparse block, cut so that each value reported as missing is in a block that is not sparse.

    Args:
        reported: where the sensors did report, as a mask of the values or True.
    """
    if block.values.size == 1:
        return [replace(block, sparse=False) if math.isnan(block.values.item()) else block]
    absent = np.isnan(block.values) & reported
    blocks, start = [], 0
    for row in np.flatnonzero(absent.any(axis=1)).tolist():
        single = block.rows(row, row + 1)
        blocks += [block.rows(start, row)] if row > start else []
        for mask, sparse in [(np.isfinite(single.values[0]), True), (absent[row], False)]:
            if mask.any():
                names = tuple(compress(block.channels, mask))
                blocks.append(
                    replace(single, channels=names, values=single.values[:, mask], sparse=sparse)
                )
        start = row + 1
    return [*blocks, block.rows(start, len(block))] if 0 < start < len(block) else blocks or [block]
