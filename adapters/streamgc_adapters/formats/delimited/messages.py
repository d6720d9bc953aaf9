"""A message a line: JSON Lines, Influx line protocol, and what `mosquitto_sub -v` prints."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions, SourceOptions
from streamgc.ingest.recording import Ignored
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_CHANNELS
from streamgc_adapters.cells.times import read_time
from streamgc_adapters.formats.delimited.dialect import spread
from streamgc_adapters.formats.delimited.lines import TOO_LONG, TOO_LONG_CAUSE
from streamgc_adapters.formats.delimited.reader import Reader, choose, readings_of
from streamgc_adapters.formats.delimited.splitting import is_skipped
from streamgc_adapters.formats.delimited.timing import Clock, choose_date_order
from streamgc_adapters.payloads import influx, make_decoder
from streamgc_adapters.payloads.batching import merge
from streamgc_adapters.payloads.readings import MAX_NAMES

CAPTURE = "mqtt capture"
HELD_ROWS = 16

_STAMP = re.compile(r"(\d{9,10}(?:\.\d+)?|\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d\S{0,16})[ \t]+")
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([-{\["]|null|NaN|[\d.eE+]+\s*,))')
_TOPIC = re.compile(r"[^\W\d][^\s,;]*( [^\s,;]+){0,4}? [{\[]|[$/]?[^\W\d][^\s,;]*/[^\s,;]* \S")
_FIELD = re.compile(r'(?<!\\) [^=]+=[-+.\d"tfTF]')
_SHAPES: dict[str, Callable[[str], object]] = {
    "jsonl": _JSON.match,
    "influx": lambda line: influx.matches(line) and _FIELD.search(line),
    CAPTURE: _TOPIC.match,
}
_LOCAL_DATE = re.compile(r'"(\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?\b[^"]{0,24})"')
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]* [^\s\d{\[]{1,8}")
_PAIR = re.compile(r"([^\W\d][^\s,;]*) [^\s]+")


def message_format(lines: list[str]) -> str | None:
    """The kind of message that most of the lines hold; None for a table."""
    lines = [line[:1000] for line in lines if not is_skipped(line)]
    sample = spread(lines, 40)
    for name, shape in _SHAPES.items():
        bare = [
            line[m.end() :] if name == CAPTURE and (m := _STAMP.match(line)) else line
            for line in sample
        ]
        if sum(bool(shape(line)) for line in bare) >= max(1, len(sample) / 2):
            # A lone line such as "speed [m/s]" is a header that waits for its rows.
            lone = name == CAPTURE and len(lines) < 3 and not re.search(r'\{"|\d$', lines[0])
            return None if lone or (name == CAPTURE and _is_table(lines)) else name
    pairs = [match[1] for line in lines[:200] if (match := _PAIR.fullmatch(line))]
    if len(pairs) == len(lines[:200]) and 1 < len(set(pairs)) <= len(pairs) / 2:
        return CAPTURE
    return None


def _is_table(lines: list[str]) -> bool:
    """Whether a header and a row only happen to look like a topic and a payload."""
    return len(lines) < 3 and bool(re.fullmatch(r"[-+\d\s.,;:eET/]+", lines[-1]))


class MessageReader(Reader):
    """Decodes each line as a live message.

    Where each message has only some of the channels, `timing` says what lines them up: "stamped"
    (their times), "arrival" (the aligner, by when they came) or "turns" (a row ends when a channel
    reports again). It is "rows" where each message is a whole sample.
    """

    def __init__(self, name: str, options: ReadOptions, tally: Tally, *, live: bool) -> None:
        super().__init__()
        self.format = name
        self._options = (
            options if isinstance(options, SourceOptions) else SourceOptions(**dict(options))
        )
        self._tally, self._live = tally, live
        self._decoder = make_decoder(self._options, tally)
        self._timing = "rows"
        self._names: dict[str, int] = {}
        self._kept: dict[tuple[str, ...], list[int]] = {}
        self._turn: dict[str, float] = {}
        self._held: dict[str, tuple[float, int]] = {}
        self._latest: float | None = None
        self._gap = False
        self._notes: list[str] = []

    def survey(
        self, lines: list[str], *, paced: bool, later: Callable[[], Iterable[str]] = tuple
    ) -> None:
        """Learn the channels from the head, and the order of dates from `later()` lines too.

        `paced`: lines arrive as they are measured.
        """
        arrivals = self.format == CAPTURE and _STAMP.match(lines[-1])
        if not (self._options.date_order or arrivals) and (dates := _local_dates(lines)):
            clock = Clock((0,), "dated")
            self._order(
                choose_date_order(clock, dates, lambda: _local_dates(later()), self._notes).order
            )
        scout = MessageReader(self.format, self._options, Tally(quiet=True), live=True)
        for line in lines:
            _, topic, payload = self._split(line)
            scout._decoder.survey(payload, topic)
        blocks = [block for line in lines for block in scout._decode(line)]
        self.ignored = [Ignored(*each) for each in scout._decoder.remarks.ignored.items()]
        self._decoder = make_decoder(self._options, self._tally, names=scout._decoder.namer.saved)
        self._names = _numbered([name for block in blocks for name in block.channels])
        blocks = [block for block in blocks if np.isfinite(block.values).any()] or blocks
        whole = sum(not b.sparse and 2 * len(b.channels) > len(self._names) for b in blocks)
        if whole < 0.9 * len(blocks) or (self.format == CAPTURE and len(blocks) < 3):
            stamped = sum(block.times is not None for block in blocks) > len(blocks) / 2
            self._timing = "stamped" if stamped else "arrival" if paced else "turns"
        self.scattered = self._timing == "stamped"
        self.rate = next((block.rate for block in blocks if block.rate), None)
        if not self.scattered:
            names = list(self._names)
            choice = choose(names, [None] * len(names), self._options, live=self._live)
            self.channels = tuple(names[at] for at in choice.places)
            self.ignored += choice.ignored

    def _order(self, order: str | None) -> None:
        self._options = self._options.model_copy(update={"date_order": order})

    def _split(self, line: str) -> tuple[str, str, bytes]:
        """A line's time (as `mosquitto_sub -F` can write it), topic and payload."""
        if self.format != CAPTURE:
            return "", "", line.strip().removesuffix(",").encode(errors="replace")
        stamp = _STAMP.match(line)
        line = line[stamp.end() if stamp else 0 :].strip()
        topic, _, payload = line.partition(" ")
        if " " not in payload or ("/" in topic and _WITH_UNIT.fullmatch(payload)):
            return stamp[1] if stamp else "", topic, payload.encode(errors="replace")
        # Topics may hold spaces; any other payload that does is JSON or line protocol.
        cut = re.search(r" (?=[{\[])", line) or re.search(
            " " if "=" in line or ", " in line else r" (?=\S*$)", line
        )
        topic, payload = (line[: cut.start()], line[cut.end() :]) if cut else (line, "")
        return stamp[1] if stamp else "", topic, payload.encode(errors="replace")

    def _decode(self, line: str) -> list[Block]:
        if line == TOO_LONG:
            self._tally.reject("line_too_long", TOO_LONG_CAUSE)
            return []
        stamp, topic, payload = self._split(line)
        arrival = read_time(stamp) if stamp else None
        blocks = self._decoder.decode(payload, topic, arrival.seconds if arrival else None)
        return [_timed_by_arrival(block) for block in blocks]

    def read(self, lines: list[str], *, last: bool = False) -> list[Any]:
        blocks = []
        for line in lines:
            if line[:1] != "{" and (is_skipped(line) or line.strip() in {"[", "]"}):
                continue
            found = self._decode(line)
            if found and self._gap:
                found[0] = replace(found[0], gap=True)
            # Among topics, a bad message may be no sample at all.
            self._gap = not found and self._timing == "rows" and self.format != CAPTURE
            blocks += found
        if self.scattered:
            return [self._readings(blocks)]
        blocks = [kept for block in merge(blocks) if (kept := self._select(block))]
        if self._timing == "turns":
            rows = [row for block in blocks for row in self._take_turns(block)]
            blocks = merge(rows + (self._end_turn() if last else []))
        return blocks

    def _select(self, block: Block) -> Block | None:
        names = block.channels
        if names not in self._kept:
            if len(self._kept) > MAX_CHANNELS:
                self._kept.clear()
            roles: list[str | None] = [None] * len(names)
            self._kept[names] = choose(list(names), roles, self._options, live=True).places
        kept = self._kept[names]
        if not kept:
            return None
        return replace(
            block, channels=tuple(names[at] for at in kept), values=block.values[:, kept]
        )

    def _readings(self, blocks: list[Block]) -> np.ndarray:
        readings: list[tuple[float, int, float]] = []
        for block in filter(None, map(self._with_room, blocks)):
            series = [self._names.setdefault(name, len(self._names)) for name in block.channels]
            times = [np.nan] * len(block) if block.times is None else block.times.tolist()
            for time, row in zip(times, block.values.tolist(), strict=True):
                self._latest = time if np.isfinite(time) else self._latest
                if self._latest is None:
                    self._tally.drop("no_time", detail="a message came before any that has a time")
                    continue
                pairs = zip(series, row, strict=True)
                readings += [
                    (self._latest, *pair)
                    for pair in pairs
                    if pair[1] == pair[1] or not block.sparse
                ]
        table = np.array(readings).reshape(-1, 3)
        return readings_of(table[:, 0], table[:, 1:2].astype(int), table[:, 2:])

    def _with_room(self, block: Block) -> Block | None:
        """A series keeps its number for good, so the last half go only to those that are wanted."""
        if 2 * len(self._names) < MAX_NAMES:
            return block
        kept = self._select(block)
        if kept and len(self._names) >= MAX_NAMES and not self._names.keys() >= {*kept.channels}:
            self._tally.reject("too_many_channels", f"the messages have over {MAX_NAMES} series")
            return None
        return kept

    def _take_turns(self, block: Block) -> list[Block]:
        rows = []
        for values in block.values.tolist():
            if not self._turn.keys().isdisjoint(block.channels):
                rows += self._end_turn()
            self._turn.update(zip(block.channels, values, strict=True))
            if len(self._turn) >= len(self.channels) > 1 and self._turn.keys() >= set(
                self.channels
            ):
                rows += self._end_turn()
        return rows

    def _end_turn(self) -> list[Block]:
        """A row, in which a channel that did not report keeps its value for a while."""
        if not self._turn:
            return []
        self.channels += tuple(name for name in self._turn if name not in self.channels)
        self._held = {
            name: (value, age + 1) for name, (value, age) in self._held.items() if age < HELD_ROWS
        }
        self._held |= {name: (value, 0) for name, value in self._turn.items()}
        self._turn = {}
        row = [self._held.get(name, (np.nan, 0))[0] for name in self.channels]
        return [Block(self.channels, np.array([row]))]

    def series(self) -> list[str]:
        return list(self._names)

    def warnings(self) -> list[str]:
        if self._timing != "turns":
            return self._notes
        return [
            *self._notes,
            "The messages have no times, so a row ends whenever a channel reports again. For "
            "sensors with different rates, capture times too: mosquitto_sub -F '%U %t %p'.",
        ]

    def get_state(self) -> dict[str, Any]:
        # Values are saved as text, because JSON has no NaN.
        return {
            "format": self.format,
            "timing": self._timing,
            "decoder": self._decoder.namer.saved,
            "names": list(self._names),
            "channels": list(self.channels),
            "turn": [[name, repr(value)] for name, value in self._turn.items()],
            "held": [[name, repr(value), age] for name, (value, age) in self._held.items()],
            "latest": self._latest,
            "gap": self._gap,
            "order": self._options.date_order,
        }

    def set_state(self, saved: dict[str, Any]) -> None:
        self._order(self._options.date_order or saved.get("order"))
        self._decoder = make_decoder(self._options, self._tally, names=saved["decoder"])
        self._timing, self._latest, self._gap = saved["timing"], saved["latest"], saved["gap"]
        self.scattered = self._timing == "stamped"
        self._names, self.channels = _numbered(saved["names"]), tuple(saved["channels"])
        self._turn = {name: float(value) for name, value in saved["turn"]}
        self._held = {name: (float(value), age) for name, value, age in saved["held"]}


def _local_dates(lines: Iterable[str]) -> list[list[str]]:
    return [[match[1]] for line in lines if (match := _LOCAL_DATE.search(line, 0, 1000))]


def _timed_by_arrival(block: Block) -> Block:
    """The block, with its captured time of arrival in place of a time that it lacks."""
    if block.received is None:
        return block
    untimed = len(block) == 1 and block.time_at(0) is None
    times = np.array([block.received]) if untimed else block.times
    return Block(
        block.channels,
        block.values,
        times,
        block.rate,
        block.gap,
        block.sparse,
        on_change=block.on_change,
    )


def _numbered(names: list[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(dict.fromkeys(names))}
