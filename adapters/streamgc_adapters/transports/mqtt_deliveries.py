"""What a broker's packet ids say about its deliveries: which are repeats, and how many are missing.

MQTT lets a broker use any free id, but most count up by one for each message that they have for a
session, whether or not they then find room for it. That is relied on only once it has been seen.
"""

import struct
from array import array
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
_ENTRY = struct.Struct("<HI")
"""An id and its message's digest, in a receipt."""


def _no_digests() -> "array[int]":
    return array("q", [-1]) * (IDS + 1)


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
        self._digests, self._receipted = _no_digests(), _no_digests()
        self._noted: list[tuple[int, int]] = []
        self._marks = self._current_marks()

    def connected(self, *, session_kept: bool) -> None:
        self.first = True
        if not session_kept:
            self._last, self._digests, self._receipted = None, _no_digests(), _no_digests()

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
        self._noted.append((mid, digest))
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
        noted, self._noted, self._marks = self._noted, [], self._current_marks()
        for mid, digest in noted:
            self._receipted[mid] = digest
        return {"ids": b"".join([_ENTRY.pack(*entry) for entry in noted]), "marks": self._marks}

    def whole_receipt(self) -> dict[str, Any]:
        """The last message of every id: a broker may go back to a session of any age."""
        digests = np.frombuffer(self._receipted, np.int64)
        mids = np.flatnonzero(digests >= 0)
        entries = np.empty(len(mids), [("mid", "<u2"), ("digest", "<u4")])
        entries["mid"], entries["digest"] = mids, digests[mids]
        return {"ids": entries.tobytes(), "marks": self._marks}

    def resume(self, receipt: dict[str, Any]) -> None:
        for mid, digest in _ENTRY.iter_unpack(receipt["ids"]):
            self._digests[mid] = self._receipted[mid] = digest
        self._last, self.counting, self._run, self._run_needed = self._marks = receipt["marks"]

    @property
    def _has_reused(self) -> bool:
        return self._run_needed > COUNTING_RUN

    def _step(self, mid: int) -> int | None:
        return None if self._last is None else (mid - self._last) % IDS

    def _current_marks(self) -> list[Any]:
        return [self._last, self.counting, self._run, self._run_needed]
