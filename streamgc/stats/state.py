"""What the sequential test can say of a pair."""

from enum import IntEnum


class State(IntEnum):
    """The decision on one ordered pair.

    Examples:
        >>> from streamgc import State
        >>> State(1), State.ABSENT.label
        (<State.CAUSAL: 1>, 'absent')
    """

    CAUSAL = 1
    WAITING = 0
    ABSENT = -1
    UNTESTABLE = -2

    @property
    def label(self) -> str:
        """The word used in events and on screen."""
        return self.name.lower()
