"""What the sequential test can say of a pair."""

from enum import IntEnum


class State(IntEnum):
    """The decision on one ordered pair."""

    CAUSAL = 1
    WAITING = 0
    ABSENT = -1
    UNTESTABLE = -2

    @property
    def label(self) -> str:
        """The word used in events and on screen."""
        return self.name.lower()
