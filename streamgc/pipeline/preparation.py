"""The front half of the pipeline: one clock, the filters, and the wait for a rate and an order."""

import logging
import math
from collections.abc import Collection
from dataclasses import asdict

from streamgc.config.options import StreamSettings
from streamgc.errors import InputError
from streamgc.ingest.align import Aligner
from streamgc.ingest.block import Block
from streamgc.ingest.filters import FilterChain
from streamgc.ingest.options.base import in_samples
from streamgc.ingest.options.clock import needs_rate, parse_filter
from streamgc.ingest.ring import joined, without_channels
from streamgc.ingest.roster import Roster
from streamgc.ingest.tally import Tally
from streamgc.stats.arrays import Saved

log = logging.getLogger("streamgc")

ORDER_SAMPLES = 500
"""`order = auto` chooses from this many first samples."""
RATE_SAMPLES = 4096
"""If the times of this many samples show no rate, none will."""
FEWEST_ABSENT = 2048
"""A channel has gone for good after a memory without it, but never fewer samples than this."""


def uses_rate(settings: StreamSettings) -> bool:
    """Whether any length, band or filter is given in seconds or Hz."""
    lengths = [settings.hop, settings.window, settings.step, settings.memory]
    lengths += [length for method in settings.method for length in (method.window, method.step)]
    durations = any(isinstance(length, str) and length != "inf" for length in lengths)
    return durations or bool(settings.bands) or needs_rate(settings.filter)


class Preparation:
    """Turns what sources give into what the engine takes, holding it until that is possible.

    Attributes:
        order: as set, or as chosen from the first data; None until then.
    """

    def __init__(
        self,
        stream: str,
        settings: StreamSettings,
        tally: Tally,
        rate_hint: float | None,
        sources: int,
        *,
        forgets: bool = False,
    ) -> None:
        """With `forgets`, channels that have gone for good are left out of the blocks."""
        self._forgets = forgets
        self._stream, self._settings = stream, settings
        self._uses_rate = uses_rate(settings)
        self.aligner = Aligner(settings, tally, rate_hint=rate_hint, sources=sources)
        filters = map(parse_filter, settings.filter)
        self._decimation = math.prod(float(by) for name, by in filters if name == "decimate")
        self._roster = Roster(stream)
        self._filters: FilterChain | None = None
        self._unfiltered: list[Block] = []
        self._unordered: list[Block] = []
        self.order = None if settings.order == "auto" else settings.order

    @property
    def rate(self) -> float | None:
        """Samples a second as the engine sees them, once that is known."""
        return self.aligner.rate and self.aligner.rate / self._decimation

    @property
    def channels(self) -> tuple[str, ...]:
        """Those that the engine has, or is about to get."""
        return tuple(name for name in self.aligner.named if name in self._roster)

    def leave_out(self, names: Collection[str]) -> None:
        self.aligner.leave_out(names)
        self._roster.leave_out(names)
        self._unfiltered = without_channels(self._unfiltered, names)
        self._unordered = without_channels(self._unordered, names)

    def push(self, block: Block, source: int) -> list[Block]:
        self._roster.note_sent(block)
        self.aligner.vacant = self._roster.gone
        return self._prepared(self.aligner.push(block, source), last=False)

    def flush(self) -> list[Block]:
        self.aligner.vacant = self._roster.gone
        return self._prepared(self.aligner.flush(), last=True)

    def _prepared(self, aligned: list[Block], *, last: bool) -> list[Block]:
        present = [part for each in aligned for part in self._roster.apply(each, self._patience)]
        return self._ordered(self._filtered(present, last), last)

    @property
    def _patience(self) -> float:
        """In rows before decimation."""
        memory = self._settings.memory
        if not self._forgets or memory == "inf" or (isinstance(memory, str) and self.rate is None):
            return math.inf
        return max(FEWEST_ABSENT, in_samples(memory, self.rate, "memory")) * self._decimation

    def _filtered(self, blocks: list[Block], last: bool) -> list[Block]:
        self._unfiltered += [block for block in blocks if block.channels]
        if not self._unfiltered:
            return []
        if self._filters is None:
            if self._uses_rate and self.aligner.rate is None:
                timed = self._unfiltered[-1].times is not None
                if timed and not last and sum(map(len, self._unfiltered)) < RATE_SAMPLES:
                    return []
                raise InputError(
                    "Durations, bands and filters in Hz need the sample rate, and the data does "
                    "not show it. Give --rate HZ, or give lengths in samples."
                )
            self._filters = FilterChain(self._settings.filter, self.aligner.rate)
        blocks, self._unfiltered = self._unfiltered, []
        return [out for block in blocks if len(out := self._filters.apply(block))]

    def _ordered(self, blocks: list[Block], last: bool) -> list[Block]:
        if self.order is not None:
            return blocks
        self._unordered += blocks
        held = sum(map(len, self._unordered))
        if held == 0 or (held < ORDER_SAMPLES and not last):
            return []
        from streamgc.methods.order import choose_order

        blocks, self._unordered = self._unordered, []
        first: list[Block] = []
        for block in blocks:
            if (room := ORDER_SAMPLES - sum(map(len, first))) > 0:
                first.append(block.rows(0, room))
        # The sequential test's size goes with (channels x order) squared.
        largest = min(32, held // 5, max(5, 640 // len(first[-1].channels)))
        choice = choose_order(joined(first), largest)
        log.info("%s: %s", self._stream, choice.how)
        self.order = choice.order
        return blocks

    def get_state(self) -> Saved:
        return {
            "aligner": self.aligner.get_state(),
            "roster": self._roster.get_state(),
            "filters": None if self._filters is None else self._filters.get_state(),
            "unfiltered": [asdict(block) for block in self._unfiltered],
            "unordered": [asdict(block) for block in self._unordered],
            "order": self.order,
        }

    def set_state(self, saved: Saved) -> None:
        self.aligner.set_state(saved["aligner"])
        if "roster" in saved:
            self._roster.set_state(saved["roster"])
        if saved["filters"] is not None:
            self._filters = FilterChain(self._settings.filter, self.aligner.rate)
            # The first release kept no names: its filters had the clock's channels.
            self._filters.set_state({"channels": self.aligner.channels} | saved["filters"])
        self._unfiltered = [Block.restored(block) for block in saved["unfiltered"]]
        self._unordered = [Block.restored(block) for block in saved["unordered"]]
        self.order = saved["order"]


Intake = Preparation  # The released name.
