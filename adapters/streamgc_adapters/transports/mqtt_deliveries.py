"""What a broker's packet ids say about its deliveries: which are repeats, and how many are missing.

MQTT lets a broker use any free id, but most count up by one for each message that they have for a
session, whether or not they then find room for it. That is relied on only once it has been seen.
"""

import time
from array import array
from collections import deque
from typing import Any

import numpy as np

IDS = 2**16 - 1
"""Packet ids run from 1 to this, and then start again."""
COUNTING_RUN = 8
"""This many ids in a row show a broker that counts..."""
COUNTING_RUN_AFTER_REUSE = 4096
"""...and this many, one that has seemed to use a free id again."""
REUSE_STEP, LOWEST_IDS = 1024, 64
"""A broker that uses free ids again goes back a short way, or to the lowest."""
UNCONFIRMED_SECONDS = 60.0
"""An acknowledgement has reached the broker if messages still came this long after it."""


class Deliveries:
    """Follows the QoS 1 messages of one session, across connections and restarts.

    Attributes:
        counting: the broker's ids count up by one.
        first: no new message has come on this connection yet.
    """

    def __init__(self) -> None:
        self.counting = False
        self.first = True
        self._last: int | None = None
        self._run, self._run_needed = 0, COUNTING_RUN
        self._digests = array("q", [-1]) * (IDS + 1)
        self._noted: list[int] = []
        self._recent: deque[tuple[float, bytes]] = deque()
        self._recent_bytes = 0
        self._marks = self._current_marks()

    def connected(self, *, session_kept: bool) -> None:
        self.first = True
        if not session_kept:
            self._last = None
            self._digests = array("q", [-1]) * (IDS + 1)
        # However long the outage was, the broker may yet repeat any of these.
        ids = self._recent_ids()[-8 * IDS :]
        self._recent, self._recent_bytes = deque([(time.monotonic(), ids)]), len(ids)

    def is_repeat(self, mid: int, digest: int, *, dup: bool) -> bool:
        """DUP alone is not enough, since the first attempt may never have arrived. Nor is it
        needed: a broker that has gone back to an older session sends its queue as new.
        """
        if self._digests[mid] != digest or (self.counting and self._step(mid) == 1):
            return False
        return dup or (self.first and self.counting)

    def note(self, mid: int, digest: int) -> int | None:
        """Take a new message. Returns how many are missing before it, or None if some may be."""
        step, first = self._step(mid), self.first
        self._digests[mid], self._last, self.first = digest, mid, False
        self._noted += (mid, digest)
        self._run = self._run + 1 if step == 1 else 0
        if step is None:
            return 0
        if step == 1:
            self.counting |= self._run >= self._run_needed
            return None if first and not self.counting and self._has_reused else 0
        if first:  # Some brokers start again at 1 for each connection.
            return step - 1 if self.counting and 0 < step < IDS / 2 and mid > 1 else None
        if not self.counting:
            return 0
        if step == 0 or step >= IDS - REUSE_STEP or (step > IDS / 2 and mid <= LOWEST_IDS):
            self.counting, self._run_needed = False, COUNTING_RUN_AFTER_REUSE
            return None
        return step - 1

    def receipt(self) -> dict[str, Any]:
        """What has been noted since the last call."""
        ids, now = np.array(self._noted, "<u4").tobytes(), time.monotonic()
        self._noted, self._marks = [], self._current_marks()
        if ids:
            self._recent.append((now, ids))
            self._recent_bytes += len(ids)
            while (
                now - self._recent[0][0] > UNCONFIRMED_SECONDS
                or self._recent_bytes - len(self._recent[0][1]) > 8 * IDS
            ):
                self._recent_bytes -= len(self._recent.popleft()[1])
        return {"ids": ids, "marks": self._marks}

    def whole_receipt(self) -> dict[str, Any]:
        """All that still matters of the receipts so far."""
        return {"ids": self._recent_ids(), "marks": self._marks}

    def resume(self, receipt: dict[str, Any]) -> None:
        for mid, digest in np.frombuffer(receipt["ids"], "<u4").reshape(-1, 2).tolist():
            self._digests[mid] = digest
        self._recent.append((time.monotonic(), receipt["ids"]))
        self._recent_bytes += len(receipt["ids"])
        self._last, self.counting, self._run, self._run_needed = self._marks = receipt["marks"]

    @property
    def _has_reused(self) -> bool:
        return self._run_needed > COUNTING_RUN

    def _step(self, mid: int) -> int | None:
        return None if self._last is None else (mid - self._last) % IDS

    def _current_marks(self) -> list[Any]:
        return [self._last, self.counting, self._run, self._run_needed]

    def _recent_ids(self) -> bytes:
        return b"".join(ids for _, ids in self._recent)
