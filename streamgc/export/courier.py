"""Delivers notices to one address: in order, with retries, once, and few in a storm."""

import contextlib
import hashlib
import logging
import re
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from streamgc.monitor.sinks import WriteErrors
from streamgc.storage.logbook import Logbook, LogEntry
from streamgc.units import DAY
from streamgc.words import counted

log = logging.getLogger("streamgc")

STORM_MESSAGES, STORM_SECONDS = 10, 60.0
"""So many messages may go at once, and then one in so many seconds, which sums up the rest."""
SUMMED_UP = 10
FIRST_RETRY, SLOWEST_RETRY = 1.0, 300.0
MOST_UNSENT = 1000
"""Beyond these the oldest notice is given up, as is any that has waited for a day."""

_WEBHOOK = re.compile(r"(json|xml|form)s?://", re.I)
_MENTION = re.compile(r"(?<!\w)@(?=[\w&!])|<(?=[!#])")


@dataclass(frozen=True, slots=True)
class Notice:
    """`key` is the same when a restart announces it again. `made` is in epoch seconds."""

    key: str
    made: float
    title: str
    text: str
    link: str | None
    good: bool


def _summed_up(notices: Sequence[Notice]) -> Notice:
    if len(notices) == 1:
        return notices[0]
    lines = [f"{notice.title}: {notice.text}" for notice in notices[-SUMMED_UP:]]
    if earlier := len(notices) - len(lines):
        lines.insert(0, f"After {earlier:,} earlier ones:")
    title, good = f"streamgc: {len(notices):,} notices at once", all(n.good for n in notices)
    return replace(notices[-1], title=title, text="\n".join(lines), good=good)


class Courier:
    """Sends from a thread of its own. The logbook keeps what waits, and what has gone."""

    def __init__(
        self, url: str, name: str, service: Any, logbook: Logbook, errors: WriteErrors
    ) -> None:
        self._name, self._service, self._logbook, self._errors = name, service, logbook, errors
        self._owner = f"address {hashlib.sha256(url.encode(errors='replace')).hexdigest()[:8]}"
        self._for_people = not _WEBHOOK.match(url)
        self._new: deque[Notice] = deque(maxlen=MOST_UNSENT)
        self._waiting: list[Notice] = []
        self._changed = threading.Condition()
        self._stopping = False
        self._allowance, self._allowed_at = float(STORM_MESSAGES), time.monotonic()
        self._retry_at, self._pause = 0.0, FIRST_RETRY
        self._thread = threading.Thread(target=self._run, name="streamgc-notify", daemon=True)
        self._thread.start()

    @property
    def unsent(self) -> int:
        return len(self._new) + len(self._waiting)

    def add(self, notices: Sequence[Notice]) -> None:
        with self._changed:
            self._errors.counts["notices"] += max(0, len(self._new) + len(notices) - MOST_UNSENT)
            self._new += notices
            self._changed.notify()

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify()

    def wait(self, seconds: float) -> None:
        self._thread.join(max(0.0, seconds))
        self._admit()  # The thread may hang in a send, and the next start can deliver these.
        if self.unsent:
            log.warning("%s could not be sent to %s", counted(self.unsent, "notice"), self._name)

    def _run(self) -> None:
        with contextlib.suppress(OSError):
            unsent = self._logbook.read(self._owner, "notice", MOST_UNSENT, since=float("inf"))
            self._waiting = [Notice(**entry.data) for entry in unsent]
        while True:
            with self._changed:
                delay = self._delay() if self._waiting else None
                self._changed.wait_for(lambda: self._new or self._stopping, delay)
                last = self._stopping
            self._admit()
            self._give_up_oldest()
            if last and not (self._waiting and self._send()):
                return
            if not last and self._waiting and not self._delay():
                self._send()

    def _admit(self) -> None:
        with self._changed:
            new = list(self._new)
            self._new.clear()
        with contextlib.suppress(OSError):  # Twice is better than never.
            new = [n for n in new if not self._logbook.find(self._owner, "notice", n.key)]
        self._waiting += new
        self._note(new, done=False)

    def _give_up_oldest(self) -> None:
        stale = sum(notice.made < time.time() - DAY for notice in self._waiting)
        if (count := max(stale, len(self._waiting) - MOST_UNSENT)) > 0:
            self._errors.counts["notices"] += count
            self._done(count)

    def _done(self, count: int) -> None:
        self._note(self._waiting[:count], done=True)
        del self._waiting[:count]

    def _note(self, notices: Sequence[Notice], *, done: bool) -> None:
        end = time.time() if done else None
        entries = [LogEntry(self._owner, "notice", n.key, n.made, end, asdict(n)) for n in notices]
        with contextlib.suppress(OSError):  # The history reports its own trouble.
            if entries:
                self._logbook.write(entries)

    def _delay(self) -> float:
        """Seconds until the next message may go."""
        now = time.monotonic()
        earned = (now - self._allowed_at) / STORM_SECONDS
        self._allowance, self._allowed_at = min(STORM_MESSAGES, self._allowance + earned), now
        return max(0.0, self._retry_at - now, (1 - self._allowance) * STORM_SECONDS)

    def _send(self) -> bool:
        """The oldest notice; or all of them as one, if this is the last message allowed."""
        count = 1 if self._allowance >= 2 else len(self._waiting)
        if not self._deliver(_summed_up(self._waiting[:count])):
            self._errors.failed("notices", self._name, "it is out of reach, or refuses them")
            self._retry_at = time.monotonic() + self._pause
            self._pause = min(2 * self._pause, SLOWEST_RETRY)
            return False
        self._errors.worked("notices", self._name)
        self._allowance, self._pause = self._allowance - 1, FIRST_RETRY
        self._done(count)
        return True

    def _deliver(self, notice: Notice) -> bool:
        title, text = notice.title, notice.text
        if self._for_people:  # In a chat, a channel called @everyone would call everyone.
            title, text = (_MENTION.sub("\\g<0>\u200b", each) for each in (title, text))
        body = f"{text}\n{notice.link}" if notice.link else text
        kind = "success" if notice.good else "failure"
        try:  # Told that it is text, Apprise escapes it for a service that reads markup.
            return bool(self._service.notify(body, title, kind, body_format="text"))
        except Exception:  # Its message may hold the address.
            return False
