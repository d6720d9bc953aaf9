"""Tells a feed of whole rows from independent sensors, by which channels come together."""

from dataclasses import asdict

from streamgc.ingest.block import Block
from streamgc.ingest.tally import Tally
from streamgc.stats.arrays import Saved

TURNS = 3
"""Channels that come back this often, with others in between, are a sensor of their own..."""
TURNS_WITHIN = 128
"""...if they do so within this many messages of the feed, or their source says they are."""
TAKEOVER_ROWS = 4
"""Other channels become the feed after this many rows in a row."""
LONE_ROWS = 64
"""One channel alone waits this long for a second."""
MOST_ASIDE = 4096

Sent = tuple[Block, int]
"""A block and the number of its source."""


class Router:
    """Passes the feed's rows on at once, and sets other messages aside until they make sense.

    Attributes:
        independent: the messages turned out to be independent sensors. What `route` returned
            when it found so, and everything after, belongs on the grid.
    """

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self.independent = False
        self._feed: set[str] = set()
        self._latest: tuple[str, ...] = ()
        self._source = 0
        self._messages = 0
        self._aside: list[Sent] = []
        self._turns: dict[str, list[int]] = {}

    def route(self, block: Block, source: int) -> list[Sent]:
        """The blocks that can go on now."""
        if not block.sparse and self._is_feed(block):
            if self._aside:
                self.independent = any(self._keeps_returning(b) for b, _ in self._aside)
                self._drop(len(self._aside))
            return self._passed([(block, source)])
        if not (self._aside and _overlap(self._aside[-1][0], block)):
            turns = self._turns.setdefault(min(block.channels), [])
            turns[:] = [*turns[1 - TURNS :], self._messages]
        self._aside.append((block, source))
        if self._shows_sensors(block, source):
            self.independent = True
            # A round starts with the sensor that spoke first.
            self._drop(next((i for i, (b, _) in enumerate(self._aside) if self._is_feed(b)), 0))
            aside, self._aside = self._aside, []
            return aside
        run = self._last_run()
        if len(block.channels) < 2:
            needed = LONE_ROWS
        else:
            needed = 1 if not self._feed and len(run) == len(self._aside) else TAKEOVER_ROWS
        # One live message, however many samples it holds, may be one sensor's turn.
        repeated = needed == 1 or len(run) > 1 or block.received is None
        if not block.sparse and repeated and sum(len(b) for b, _ in run) >= needed:
            return self.flush()
        self._drop(len(self._aside) - MOST_ASIDE)
        if len(self._turns) > MOST_ASIDE:
            self._turns.clear()
        return []

    def flush(self) -> list[Sent]:
        """Make the latest run of messages the feed."""
        run = self._last_run()
        self._drop(len(self._aside) - len(run))
        self._aside, self._feed, self._latest = [], set(), ()
        return self._passed(run)

    def finish(self) -> list[Sent]:
        """At the end of the data: what is set aside is the feed, unless it is a stray or two."""
        if not self._feed or sum(len(block) for block, _ in self._last_run()) >= TAKEOVER_ROWS:
            return self.flush()
        self._drop(len(self._aside))
        return []

    @property
    def waiting_channels(self) -> list[str]:
        return [name for block, _ in self._aside for name in block.channels]

    def forget(self, name: str) -> None:
        self._feed.discard(name)
        self._turns.pop(name, None)

    def _is_feed(self, block: Block) -> bool:
        return block.channels == self._latest or not self._feed.isdisjoint(block.channels)

    def _keeps_returning(self, block: Block) -> bool:
        turns = self._turns.get(min(block.channels), [])
        return len(turns) == TURNS and (block.sparse or self._messages - turns[0] <= TURNS_WITHIN)

    def _shows_sensors(self, block: Block, source: int) -> bool:
        first_source = self._source if self._feed else self._aside[0][1]
        if source != first_source or (block.sparse and len(self._feed) < 2):
            return True
        if block.sparse and sum(len(b) for b, _ in self._aside if b.sparse) >= TAKEOVER_ROWS:
            return True
        turns = self._turns.get(min(block.channels), [])
        return turns.count(self._messages) == TURNS or (len(self._feed) == 1 and len(turns) > 1)

    def _last_run(self) -> list[Sent]:
        start = len(self._aside) - 1
        while start > 0 and _overlap(self._aside[start - 1][0], self._aside[start][0]):
            start -= 1
        return self._aside[start:]

    def _passed(self, blocks: list[Sent]) -> list[Sent]:
        for block, self._source in blocks:
            self._messages += len(block) if block.received is None else 1
            if block.channels != self._latest:
                self._latest = block.channels
                if len(self._feed) > MOST_ASIDE:
                    self._feed.clear()
                self._feed.update(block.channels)
        return blocks

    def _drop(self, count: int) -> None:
        for block, _ in self._aside[: max(count, 0)]:
            detail = (
                f"'{block.channels[0]}' came without any of the feed's channels. If it is a "
                "sensor of its own, give --clock grid; if not, --exclude it"
            )
            self._tally.drop("stray", len(block), detail)
        del self._aside[: max(count, 0)]

    def get_state(self) -> Saved:
        return {
            "independent": self.independent,
            "feed": sorted(self._feed),
            "source": self._source,
            "messages": self._messages,
            "aside": [
                [asdict(block) | {"channels": list(block.channels)}, source]
                for block, source in self._aside
            ],
            "turns": {name: list(turns) for name, turns in self._turns.items()},
        }

    def set_state(self, saved: Saved) -> None:
        independent, feed = saved["independent"], set(saved["feed"])
        aside = [(Block.restored(block), source) for block, source in saved["aside"]]
        turns = {name: list(turns) for name, turns in saved["turns"].items()}
        self._source, self._messages = saved["source"], saved["messages"]
        self.independent, self._feed, self._aside, self._turns = independent, feed, aside, turns


def _overlap(one: Block, other: Block) -> bool:
    return one.channels == other.channels or not set(one.channels).isdisjoint(other.channels)
