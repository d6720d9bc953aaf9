"""Numbers that stand for "no reading"."""

from contextlib import suppress

import numpy as np

from streamgc.ingest.options import ReadOptions
from streamgc.stats.arrays import Floats


class MissingCodes:
    """The numbers among the `missing` option, and the infinities."""

    def __init__(self, options: ReadOptions) -> None:
        self._codes: set[float] = set()
        for code in options.missing:
            with suppress(ValueError), np.errstate(over="ignore"):
                # Sent as a float32, -999.9 is no longer quite that.
                self._codes |= {float(code), float(np.float32(code))}

    def blank(self, values: Floats) -> Floats:
        """`values`, with NaN written over each code."""
        absent = np.isinf(values)
        for code in self._codes:
            absent |= values == code
        values[absent] = np.nan
        return values
