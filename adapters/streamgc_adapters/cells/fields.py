"""Cells that come one at a time, read as they would be in a column of a table."""

import math
from collections.abc import Hashable

from streamgc.ingest.options import ReadOptions
from streamgc.limits import MAX_CHANNELS
from streamgc_adapters.cells.numbers import MARKS, decimal_mark, quantity, read_number
from streamgc_adapters.cells.words import is_missing


class FieldReader:
    """Reads one sender's text. It keeps the decimal mark last shown, and each field's first unit.

    Examples:
        >>> reader = FieldReader(ReadOptions())
        >>> [reader.read(text, "power") for text in ("1,5 kW", "900 W", "n.a.", "hello")]
        [1.5, 0.9, nan, None]
    """

    def __init__(self, options: ReadOptions) -> None:
        self._stated = MARKS[options.decimal] if options.decimal else None
        self._shown: str | None = None
        self._missing = set(options.missing)
        self._units: dict[Hashable, str] = {}

    def is_missing(self, text: str) -> bool:
        """Whether the text is a usual word for "no reading", or one of the user's."""
        return is_missing(text) or text.strip() in self._missing

    def read(self, text: str, field: Hashable = None) -> float | None:
        """A number, or 1 or 0 for a switch; NaN for "no reading"; None for other text."""
        if self._missing and text.strip() in self._missing:
            return math.nan
        if "_" not in text and ("." not in text or (self._stated or self._shown) != ","):
            try:
                number = float(text)
            except ValueError:
                pass
            else:
                if self._shown is None and "." in text:
                    self._shown = "."
                return number if math.isfinite(number) else math.nan
        if is_missing(text):
            return math.nan
        decimal = self._stated or self._decimal(text)
        if (found := quantity(text, decimal)) is None:
            return None
        if found[1] and len(self._units) < MAX_CHANNELS:
            self._units.setdefault(field, found[1])
        return read_number(text, decimal, self._units.get(field, found[1]))

    def _decimal(self, text: str) -> str:
        """The mark that the text shows; if it could be either, the one that earlier text showed."""
        both = {quantity(text, "."), quantity(text, ",")}
        if both == {None} or not ("," in text or "." in text):
            return self._shown or "."
        mark, _ = decimal_mark([text], ";")
        if len(both - {None}) > 1:
            return self._shown or mark
        self._shown = mark
        return mark
