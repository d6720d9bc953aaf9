"""Applies `channels` and `exclude` to a feed whose channels are not known in advance."""

from dataclasses import replace
from functools import lru_cache

from streamgc.ingest.block import Block
from streamgc.ingest.selection import is_pattern, places_named
from streamgc.stats.diagnostic import Diagnostic

_SEEN_ENOUGH = 100
_NAMES_KEPT = 20


class ChannelFilter:
    """Keeps the wanted columns of each block, and notices wanted ones that never come."""

    def __init__(
        self, channels: tuple[str, ...], exclude: tuple[str, ...], counter: str | None
    ) -> None:
        self._wanted, self._unwanted, self._counter = channels, exclude, counter
        self._exact: set[str] = set()
        self._unseen = dict.fromkeys(channels)
        self._others: dict[str, None] = {}
        self._rows = 0
        self._columns = lru_cache(maxsize=4096)(self._choose)

    def _choose(self, names: tuple[str, ...]) -> tuple[list[int], tuple[str, ...]]:
        if exact := {*self._wanted, *self._unwanted}.intersection(names) - self._exact:
            self._exact |= exact
            self._columns.cache_clear()
        # An entry that has come as a name is no pattern, in blocks without that channel either.
        known = [*names, *self._exact]
        wanted = set(places_named(self._wanted, known) if self._wanted else range(len(names)))
        wanted -= set(places_named(self._unwanted, known))
        for entry in list(self._unseen):
            if entry in exact or (is_pattern(entry) and places_named([entry], names)):
                del self._unseen[entry]
        columns = []
        for column, name in enumerate(names):
            if name == self._counter or column in wanted:
                columns.append(column)
            elif len(self._others) < _NAMES_KEPT:
                self._others[name] = None
        return columns, tuple(names[column] for column in columns)

    def kept(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return self._columns(names)[1]

    def apply(self, block: Block) -> Block | None:
        """The block without its unwanted columns, or None if that leaves nothing."""
        if not self._wanted and not self._unwanted:
            return block
        self._rows += len(block)
        columns, names = self._columns(block.channels)
        if len(columns) == len(block.channels):
            return block
        return replace(block, channels=names, values=block.values[:, columns]) if names else None

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        if not self._unseen or self._rows < _SEEN_ENOUGH:
            return ()
        message = f"--channels names {', '.join(self._unseen)}, which the feed has not sent."
        if self._others:
            message += f" It has sent {', '.join(self._others)}."
        return (Diagnostic("channel_not_seen", message, tuple(self._unseen)),)
