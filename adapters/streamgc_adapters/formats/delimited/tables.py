"""Readers of tables: wide (a column a channel) and long (a row a reading)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any
from unicodedata import normalize

import msgspec
import numpy as np

from streamgc.ingest.block import Block
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.recording import Ignored
from streamgc.ingest.selection import check_channel_count, unique_names
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_CHANNELS, MAX_NAME_LENGTH
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.roles import LABEL, MARKER
from streamgc_adapters.cells.words import is_missing
from streamgc_adapters.formats.delimited.columns import EMPTY, TEXT
from streamgc_adapters.formats.delimited.findings import Marks
from streamgc_adapters.formats.delimited.layout import TRIAL, Layout
from streamgc_adapters.formats.delimited.reader import Reader, choose, readings_of
from streamgc_adapters.formats.delimited.rows import RowParser
from streamgc_adapters.formats.delimited.series import SERIES_NAME

MAX_SERIES = 16 * MAX_CHANNELS
"""More than a stream can have, because `channels` and `exclude` are applied later."""

_FORMATS = {"\t": "tsv", " ": "text"}


class TableReader(Reader):
    """A reader whose rows follow a `Layout`."""

    def __init__(
        self,
        layout: Layout,
        numeric: list[int],
        textual: list[int],
        options: ReadOptions,
        tally: Tally,
    ) -> None:
        super().__init__()
        self.layout = layout
        self.format = _FORMATS.get(layout.separator, "csv")
        self.rate = layout.rate
        self._saved_layout = msgspec.json.decode(msgspec.json.encode(layout))
        self._parser = RowParser(layout, numeric, textual, options.missing, tally)

    def get_state(self) -> dict[str, Any]:
        return {"layout": self._saved_layout, "rows": dict(self._parser.state)}

    def set_state(self, saved: dict[str, Any]) -> None:
        self._parser.state = dict(saved["rows"])


class WideReader(TableReader):
    """A row for each sample, a column for each channel."""

    def __init__(self, layout: Layout, options: ReadOptions, tally: Tally, *, live: bool) -> None:
        choice = choose(list(layout.names), list(layout.reasons), options, live=live)
        self._trial = [at for at, reason in enumerate(layout.reasons) if reason == TRIAL]
        places = [at for at in choice.places if at not in self._trial]
        self._row_rate = getattr(options, "rate", None) or layout.rate
        marked = [
            at
            for at, reason in enumerate(layout.reasons)
            if reason in {MARKER, LABEL} and at not in places
        ]
        marked = marked if not live and (layout.clock or self._row_rate) else []
        self._events = [at for at in layout.events if at not in places]
        self._textual = list(dict.fromkeys(marked + self._events + self._trial))
        super().__init__(layout, places, self._textual, options, tally)
        self.channels = tuple(layout.names[at] for at in places + self._trial)
        self.ignored = [each for each in choice.ignored if each.reason not in {EMPTY, TRIAL}]
        self._marks = [Marks(layout.names[at], self.annotations) for at in marked]
        self._trials: dict[str, int] = {}

    def read(self, lines: list[str], *, last: bool = False) -> list[Block]:
        rows = self._parser.parse(lines, last=last)
        texts = dict(zip(self._textual, rows.texts, strict=True))
        done = self._parser.state.get("count", 0)
        self._parser.state["count"] = done + len(rows.values)
        times = rows.times
        if times is None and (self._marks or self.layout.began):
            times = (done + np.arange(len(rows.values))) / (self._row_rate or np.nan)
            if self.layout.began:
                times += self.layout.began
                rows = replace(rows, times=times)
        for marks, cells in zip(self._marks, rows.texts, strict=False):
            assert times is not None
            marks.add(cells, times)
        samples = np.ones(len(rows.values), dtype=bool)
        if self._events:
            empty = np.flatnonzero(np.isnan(rows.values).all(axis=1)).tolist()
            samples[
                [row for row in empty if any(texts[at][row].strip() for at in self._events)]
            ] = False
        for at in self._trial:
            rows = replace(rows, values=np.column_stack([rows.values, self._numbered(texts[at])]))
        if not samples.all():
            rows = self._parser.without(rows, ~samples, gaps=False)
        count = len(rows.values)
        if not count or not self.channels:
            return []
        cuts = [0, *(np.flatnonzero(rows.gaps[1:]) + 1).tolist(), count]
        return [
            Block(
                self.channels,
                rows.values[start:stop],
                None if rows.times is None else rows.times[start:stop],
                rate=self.rate,
                gap=bool(rows.gaps[start]),
                sparse=self.layout.sparse,
                on_change=self.layout.sparse and self.layout.on_change,
            )
            for start, stop in pairwise(cuts)
        ]

    def _numbered(self, cells: Sequence[str]) -> Floats:
        known = self._trials
        names = (cell.strip() for cell in cells)
        return np.array(
            [np.nan if is_missing(name) else known.setdefault(name, len(known)) for name in names],
            float,
        )


class LongReader(TableReader):
    """A row for each reading: a time, the series' name in one or more parts, and values."""

    def __init__(self, layout: Layout, options: ReadOptions, tally: Tally, *, live: bool) -> None:
        self._columns = [at for at, reason in enumerate(layout.reasons) if reason is None]
        super().__init__(layout, self._columns, list(layout.keys), options, tally)
        self.format += ", long"
        self.scattered, self.on_change = True, layout.on_change
        self.tells_absence = len(self._columns) == 1
        self.ignored = [
            Ignored(name, reason)
            for name, reason in zip(layout.names, layout.reasons, strict=True)
            if reason not in {None, EMPTY}
        ]
        self._options, self._tally, self._live = options, tally, live
        self._numbers: dict[tuple[str, ...], int] = {}
        self._keys: dict[tuple[str, ...], int] = {}
        self._wordy: dict[tuple[str, ...], None] = {}
        self._shown: list[int] | None = None
        self._names: list[str] = []

    def read(self, lines: list[str], *, last: bool = False) -> list[np.ndarray]:
        rows = self._parser.parse(lines, last=last)
        assert rows.times is not None
        valued = (np.isfinite(rows.values).sum(axis=1) > 0).tolist()
        known = self._numbers
        keys = zip(zip(*rows.texts, strict=True), valued, strict=True)
        numbers = np.array(
            [known[key] if key in known else self._meet(key, ok) for key, ok in keys], int
        )
        kept, width = numbers >= 0, len(self._columns)
        series = numbers[kept, None] * width + np.arange(width)
        return [readings_of(rows.times[kept], series, rows.values[kept])]

    def _meet(self, cells: tuple[str, ...], valued: bool) -> int:
        """A series begins with its first number, so that one of words never becomes a channel."""
        key = tuple(normalize("NFC", cell.strip()[:MAX_NAME_LENGTH]) for cell in cells)
        if key not in self._keys:
            if not valued:
                if len(self._wordy) < MAX_CHANNELS:
                    self._wordy[key] = None
                return -1
            count = (len(self._keys) + 1) * len(self._columns)
            # A series keeps its number for good, so the last half go only to those that are wanted.
            if self._live and 2 * count > MAX_SERIES and not self._is_wanted(key):
                return -1
            if count > MAX_SERIES:
                if not self._live:
                    check_channel_count(count)
                self._tally.reject("too_many_channels", f"the table has over {MAX_SERIES} series")
                return -1
            self._keys[key] = len(self._keys)
        if len(self._numbers) < 2 * MAX_SERIES:
            self._numbers[cells] = self._keys[key]
        return self._keys[key]

    def _name(self, key: tuple[str, ...]) -> str:
        if self._shown is None:  # The parts that tell the series apart.
            parts = list(zip(*self._keys, strict=True))
            titles = [self.layout.names[at] for at in self.layout.keys]
            main = [
                at
                for at, title in enumerate(titles)
                if SERIES_NAME.fullmatch(title.strip("_").lower())
            ]
            self._shown = (
                [at for at, seen in enumerate(parts) if len(set(seen)) > 1] or main[:1] or [0]
            )
        return ".".join(key[at] for at in self._shown if key[at])[: MAX_NAME_LENGTH // 2]

    def _names_of(self, key: tuple[str, ...]) -> list[str]:
        columns = [self.layout.names[at][:100] for at in self._columns]
        return [self._name(key) + f".{column}" * (len(columns) > 1) for column in columns]

    def _is_wanted(self, key: tuple[str, ...]) -> bool:
        names = self._names_of(key)
        return bool(choose(names, [None] * len(names), self._options, live=True).places)

    def series(self) -> list[str]:
        if len(self._names) < len(self._keys) * len(self._columns):
            names = [name for key in self._keys for name in self._names_of(key)]
            self._names = unique_names(self._names + names[len(self._names) :])
        return self._names

    def wordy_series(self) -> list[Ignored]:
        """The series that never had a number."""
        return [Ignored(self._name(key), TEXT) for key in self._wordy if key not in self._keys]

    def get_state(self) -> dict[str, Any]:
        keys = [list(key) for key in self._keys]
        return super().get_state() | {"keys": keys, "shown": self._shown, "names": self._names}

    def set_state(self, saved: dict[str, Any]) -> None:
        super().set_state(saved)
        self._keys = {tuple(key): number for number, key in enumerate(saved["keys"])}
        self._shown, self._names = saved["shown"], saved["names"]
