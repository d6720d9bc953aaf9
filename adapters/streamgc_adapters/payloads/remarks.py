"""What the user should be told once about a feed's messages."""

import logging

from streamgc.limits import MAX_CHANNELS

log = logging.getLogger("streamgc")


class Remarks:
    """Attributes:
    ignored: the fields that were left out, each with the reason.
    level: the least that is logged. A file's reader lists what it leaves out itself.
    """

    def __init__(self) -> None:
        self.ignored: dict[str, str] = {}
        self.level = logging.INFO
        self._warned: set[str] = set()

    def leave_out(self, path: str, reason: str) -> None:
        if path not in self.ignored and len(self.ignored) < MAX_CHANNELS:
            self.ignored[path] = reason
            if self.level <= logging.INFO and len(self.ignored) <= 20:
                log.info("Leaving out the field %r (%s). --fields can name it.", path[:80], reason)

    def warn(self, kind: str, message: str) -> None:
        if kind not in self._warned and self.level <= logging.WARNING:
            self._warned.add(kind)
            log.warning("%s", message)
