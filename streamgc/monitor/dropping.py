"""Notices a stream whose samples arrive, and are all dropped."""

from collections import Counter
from collections.abc import Mapping

IN_A_ROW = 64
"""A healthy feed may lose fewer than this one after another, as repeats or strays."""
OWN_FAULT = "internal_error"


class DropWatch:
    """`reason` says why samples are dropped, while all are."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._in_a_row = 0
        self.reason: str | None = None

    def note(self, offered: int, counts: Mapping[str, int], *, advanced: bool) -> None:
        """After some samples were `offered` to the engine. `counts` has all drops so far."""
        new, self._counts = Counter(counts) - self._counts, Counter(counts)
        if advanced or not offered:
            self._in_a_row, self.reason = 0, None
        elif OWN_FAULT in new or self.reason == OWN_FAULT:
            # Readings that complete no row of the grid can succeed while every row fails.
            self.reason = OWN_FAULT
        else:
            self._in_a_row = self._in_a_row + offered if new.total() >= offered else 0
            self.reason = new.most_common(1)[0][0] if self._in_a_row >= IN_A_ROW else None
