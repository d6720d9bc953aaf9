"""Counts of whatever did not reach the engine."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Mapping

log = logging.getLogger("streamgc")

LOG_INTERVAL = 30.0


class Tally:
    """Counts rejected messages and dropped samples by reason, and logs them at a limited rate.

    A reason is a fixed snake_case word, because it becomes a metric label. Any thread may count.

    Examples:
        >>> tally = Tally(quiet=True)
        >>> tally.reject("malformed", "it is not JSON")
        >>> tally.drop("lost", 3)
        >>> tally.rejected, tally.dropped
        ({'malformed': 1}, {'lost': 3})
    """

    def __init__(self, name: str = "", *, quiet: bool = False) -> None:
        self._quiet = quiet
        self._prefix = f"{name}: " if name else ""
        self._lock = threading.Lock()
        self._rejected: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()
        self._logged: dict[str, float] = {}

    def reject(self, reason: str, detail: str = "", count: int = 1) -> None:
        """Count messages or lines that gave no samples. `detail` names the cause and the fix."""
        self._count(self._rejected, "rejected a message", reason, detail, count)

    def drop(self, reason: str, count: int = 1, detail: str = "") -> None:
        """Count samples that were left out or are known to be lost."""
        self._count(self._dropped, "dropped samples", reason, detail, count)

    def resume(self, *, rejected: Mapping[str, int] = {}, dropped: Mapping[str, int] = {}) -> None:
        """Add the counts of an earlier run, without logging them."""
        with self._lock:
            self._rejected.update(rejected)
            self._dropped.update(dropped)

    @property
    def rejected(self) -> dict[str, int]:
        with self._lock:
            return dict(self._rejected)

    @property
    def dropped(self) -> dict[str, int]:
        with self._lock:
            return dict(self._dropped)

    def _count(self, counts: Counter[str], what: str, reason: str, detail: str, count: int) -> None:
        if count <= 0:
            return
        now = time.monotonic()
        with self._lock:
            counts[reason] += int(count)
            total = counts[reason]
            if self._quiet or now - self._logged.get(what + reason, -LOG_INTERVAL) < LOG_INTERVAL:
                return
            self._logged[what + reason] = now
        detail = f": {detail[:400]}" if detail else ""
        log.warning("%s%s (%s, %d so far)%s", self._prefix, what, reason, total, detail)
