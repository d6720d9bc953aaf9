"""Lines of a table to arrays: at C speed where they are clean, cell by cell where they are not."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from streamgc.ingest.tally import Tally
from streamgc.stats.arrays import Bools, Floats
from streamgc.units import DAY
from streamgc_adapters.cells.dates import LEAP_YEAR, LONGEST
from streamgc_adapters.cells.numbers import quantity, read_number, with_float32
from streamgc_adapters.cells.words import is_missing
from streamgc_adapters.formats.delimited.layout import Layout
from streamgc_adapters.formats.delimited.lines import TOO_LONG, TOO_LONG_CAUSE
from streamgc_adapters.formats.delimited.splitting import (
    BLANK,
    COMMENT,
    MOST_LINES_A_CELL,
    closes_quote,
    is_skipped,
    opens_quote,
    split_cells,
)

_COMMENTED = re.compile("\n" + COMMENT)
_SUMMARY = re.compile(r'"?(grand )?(totals?|sum|summe|average|mean)\b', re.IGNORECASE)
_LEAP_DAY = datetime(LEAP_YEAR, 2, 29, tzinfo=UTC).timestamp()


@dataclass(frozen=True, slots=True)
class Rows:
    """Parsed rows: (rows, columns) values, times, whether a gap comes before each, and texts."""

    values: Floats
    times: Floats | None
    gaps: Bools
    texts: list[Sequence[str]]


class RowParser:
    """Reads the `numeric` columns as numbers and keeps the `textual` ones as they are.

    Both paths give the same rows, so results do not depend on how lines are batched.
    """

    def __init__(
        self,
        layout: Layout,
        numeric: list[int],
        textual: list[int],
        missing: Sequence[str],
        tally: Tally,
    ) -> None:
        self._layout, self._numeric, self._textual, self._tally = layout, numeric, textual, tally
        self._missing_words = set(missing)
        self._codes = missing_codes(missing)
        clock = layout.clock
        self._timed = list(clock.columns) if clock else []
        self._counted = self._timed if clock and clock.is_numeric else []
        self._needed = min(layout.width, 1 + max([*numeric, *self._timed, *layout.keys]))
        # A cell with this name shows a header among the rows, as in joined files.
        named = [layout.header[at] for at in [*self._timed, *numeric] if layout.header]
        self._heading = next((name for name in named if name and not quantity(name, ".")), None)
        self._metadata = frozenset(layout.metadata)
        self._dtype = self._fast_dtype()
        self.state: dict[str, Any] = {"gap": False, "held": [], "places": None, "day": None}
        """What carries over between batches, as JSON values. Values are replaced, not changed."""

    def _fast_dtype(self) -> np.dtype | None:
        layout = self._layout
        kinds = dict.fromkeys(range(layout.width), "U1")
        kinds |= dict.fromkeys(self._timed, f"U{LONGEST}" if len(self._timed) == 1 else "O")
        kinds |= dict.fromkeys(self._textual, "O")
        numbers = [*self._numeric, *self._counted]
        if any(kinds.get(at) != "U1" for at in self._numeric) or len(kinds) > layout.width:
            return None
        kinds |= dict.fromkeys(numbers, "f8")
        if layout.decimal != ".":
            return None
        return np.dtype([(str(at), kind) for at, kind in kinds.items()])

    def parse(self, lines: list[str], *, last: bool = False) -> Rows:
        """The rows in these lines. `last` marks a final line that had no line end."""
        rows = None if last else self._parse_clean(lines)
        if rows is None:
            rows = self._parse_carefully(lines, last)
        values = rows.values
        values[np.isinf(values)] = np.nan
        for code in self._codes:
            values[values == code] = np.nan
        if (
            rows.times is not None
            and self._layout.clock
            and self._layout.clock.kind in {"daily", "yearless"}
        ):
            self._count_days(rows.times, self._layout.clock.kind)
        return rows

    def _parse_clean(self, lines: list[str]) -> Rows | None:
        if self._dtype is None or self.state["held"] or self.state["places"]:
            return None
        text = "\n" + "\n".join(lines)
        if text.isspace() or (any(mark in text for mark in "#%/`$") and _COMMENTED.search(text)):
            return None
        if not self._timed and 0 not in self._numeric and any(map(_SUMMARY.match, lines)):
            return None
        if 0 not in self._numeric + self._timed and any(lead in text for lead in self._metadata):
            return None
        separator = self._layout.separator
        if '"' in text and (' "' in text or any(line.count('"') % 2 for line in lines)):
            return None
        try:
            table = np.loadtxt(
                lines,
                dtype=self._dtype,
                delimiter=None if separator == " " else separator,
                comments=None,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        times = None
        if clock := self._layout.clock:
            columns: list[Any] = [table[str(at)] for at in self._timed]
            times = clock.from_numbers(columns[0]) if self._counted else clock.from_text(columns)
            if np.isnan(times).any():
                return None
        values = np.empty((len(table), len(self._numeric)))
        for place, at in enumerate(self._numeric):
            values[:, place] = table[str(at)]
        gaps = np.zeros(len(table), dtype=bool)
        gaps[0], self.state["gap"] = self.state["gap"], False
        return Rows(values, times, gaps, [table[str(at)].tolist() for at in self._textual])

    def _parse_carefully(self, lines: list[str], last: bool) -> Rows:
        rows, gaps = self._split(lines, last)
        columns = list(zip(*rows, strict=True)) or [()] * len(self._layout.names)
        values = np.empty((len(rows), len(self._numeric)))
        unread = np.zeros(values.shape, dtype=bool)
        for place, at in enumerate(self._numeric):
            values[:, place], unread[:, place] = self._numbers(columns[at], at)
        bad = (unread.sum(axis=1) > 0) & (np.isfinite(values).sum(axis=1) == 0)
        times = None
        if clock := self._layout.clock:
            if self._counted:
                times = clock.from_numbers(
                    self._numbers(columns[self._timed[0]], self._timed[0])[0]
                )
            else:
                times = clock.from_text([columns[at] for at in self._timed])
            bad &= np.isnan(times)
            for row in np.flatnonzero(np.isnan(times)):
                bad[row] |= not all(is_missing(rows[row][at]) for at in self._timed)
        if self._layout.keys:  # A long table may hold series of words among those of numbers.
            bad = np.isnan(times) if times is not None else bad
        elif (wrong := np.argwhere(unread & ~bad[:, None])).size:
            row, at = wrong[0, 0], self._numeric[wrong[0, 1]]
            cause = f"'{rows[row][at][:40]}' in {self._layout.names[at]} is not a number"
            self._tally.drop("bad_cell", len(wrong), f"{cause}, and counts as missing")
        texts: list[Sequence[str]] = [columns[at] for at in self._textual]
        if not bad.any():
            return Rows(values, times, gaps, texts)
        example = self._layout.separator.join(rows[int(bad.argmax())])
        self._tally.reject("bad_row", f"cannot read the row '{example[:80]}'", int(bad.sum()))
        return self.without(Rows(values, times, gaps, texts), bad, gaps=True)

    def without(self, rows: Rows, unwanted: Bools, *, gaps: bool) -> Rows:
        """The latest rows less some, which leave `gaps` or do not."""
        kept = np.flatnonzero(~unwanted)
        breaks = np.cumsum(rows.gaps | (unwanted & gaps))
        self.state["gap"] |= bool(breaks[-1] > breaks[kept].max(initial=0))
        return Rows(
            rows.values[kept],
            None if rows.times is None else rows.times[kept],
            np.diff(breaks[kept], prepend=0) > 0,
            [[cells[row] for row in kept.tolist()] for cells in rows.texts],
        )

    def _split(self, lines: list[str], last: bool) -> tuple[list[list[str]], Bools]:
        """Rows of exactly one cell a column, and whether a gap comes before each."""
        layout, state = self._layout, self.state
        separator, size, heading = layout.separator, len(layout.names), self._heading
        needed = layout.width if last else self._needed
        summed = not self._timed
        rows: list[list[str]] = []
        gaps = []
        for line in self._join_quoted(lines, last):
            if not line[:1].isdigit():
                if is_skipped(line):
                    continue
                if summed and _SUMMARY.match(line):
                    self._reject(f"the row '{line[:80]}' sums up the others")
                    continue
            cells = split_cells(line, separator)
            if cells[0].strip() in self._metadata:
                continue
            if heading and heading in line and self._take_header(cells):
                continue
            if state["places"] and len(cells) > max(state["places"]):
                cells = self._rearranged(cells)
            if len(cells) != size or state["places"]:
                if line == TOO_LONG:
                    self._reject(TOO_LONG_CAUSE, "line_too_long")
                    continue
                if len(cells) < needed or not BLANK.fullmatch("".join(cells[size:])):
                    self._reject(
                        f"the row '{line[:80]}' has {len(cells)} cells, not {layout.width}"
                    )
                    continue
                cells = cells[:size] + [""] * (size - len(cells))
            if state["gap"]:
                gaps.append(len(rows))
                state["gap"] = False
            rows.append(cells)
        flags = np.zeros(len(rows), dtype=bool)
        flags[gaps] = True
        return rows, flags

    def _join_quoted(self, lines: list[str], last: bool) -> list[str]:
        """The lines, with those joined that a quoted cell runs across."""
        held = list(self.state["held"])
        if not held and not any('"' in line for line in lines):
            return lines
        joined = []
        for line in lines:
            if held:
                if closes_quote(line, self._layout.separator):
                    joined.append(" ".join([*held, line]))
                    held = []
                    continue
                whole = len(split_cells(line, self._layout.separator)) >= self._layout.width
                if not whole and len(held) < MOST_LINES_A_CELL:
                    held.append(line)
                    continue
                joined += held  # The quote was never closed: its line was cut off.
                held = []
            if opens_quote(line, self._layout.separator):
                held = [line]
            else:
                joined.append(line)
        self.state["held"] = [] if last else held
        return joined + held if last else joined

    def _take_header(self, cells: list[str]) -> bool:
        """If the cells are a header, follow its order of columns from here on."""
        names, header = [cell.strip() for cell in cells], self._layout.header
        if self._heading not in names:
            return False
        # Names may have been given the headings over them.
        pairs = zip(header, names, strict=False)
        same = all(not name or name == new or name.endswith(f".{new}") for name, new in pairs)
        if same and not any(names[len(header) :]) and not any(header[len(names) :]):
            self.state["places"] = None
        elif sum(name in names for name in header if name) > 1:
            self.state["places"] = [names.index(name) if name in names else -1 for name in header]
        else:
            return False
        self.state["gap"] |= not self._timed
        return True

    def _rearranged(self, cells: list[str]) -> list[str]:
        """The cells in the first header's order. Tags that it lacked join the series' name."""
        places = self.state["places"]
        ordered = [cells[at] if at >= 0 else "" for at in places]
        for key in self._layout.keys[:1]:
            tags = [cell for at, cell in enumerate(cells) if cell and at not in places]
            ordered[key] = ".".join([ordered[key], *tags])
        return ordered

    def _reject(self, cause: str, reason: str = "bad_row") -> None:
        self._tally.reject(reason, cause)
        self.state["gap"] = True

    def _numbers(self, cells: Sequence[str], at: int) -> tuple[Floats, Bools]:
        """A column's numbers, and which of its cells are neither numbers nor missing."""
        decimal, unit = self._layout.decimal, self._layout.units[at]
        unread = np.zeros(len(cells), dtype=bool)
        text = "\n".join([*cells, ""])
        if unit:
            text = re.sub(rf"(?<=\d) ?{re.escape(unit)}\n", "\n", text)
        if "_" not in text and (decimal == "." or "." not in text):
            plain = text.replace(decimal, ".").split("\n")[:-1]
            with suppress(ValueError):
                return np.array([cell or "nan" for cell in plain], dtype=float), unread
        known: dict[str, float | None] = {}
        for cell in set(cells):
            try:
                if "_" in cell or (decimal == "," and "." in cell):
                    raise ValueError
                known[cell] = float(cell)
            except ValueError:
                coded = cell.strip() in self._missing_words
                known[cell] = np.nan if coded else read_number(cell, decimal, unit)
        numbers = [known[cell] for cell in cells]
        unread[:] = [number is None for number in numbers]
        return np.array(numbers, dtype=float), unread

    def _count_days(self, times: Floats, kind: str) -> None:
        """Carry times of day over midnight, or dates with no year over New Year, in place."""
        known = np.flatnonzero(np.isfinite(times))
        if known.size:
            previous, days = self.state["day"] or (times[known[0]], 0)
            every = np.concatenate([[previous], times[known]])
            steps, period = np.diff(every), 1 if kind == "daily" else 366
            turns = (steps < -period * DAY / 2).astype(int) - (steps > period * DAY * 0.9)
            leaps = turns * period
            if kind == "yearless":  # A step across 29 February shows that the year has none.
                side = np.sign((every - _LEAP_DAY) // DAY).astype(int)
                leaps -= np.where((turns == 0) & (side[1:] * side[:-1] < 0), side[1:], 0)
            passed = days + np.cumsum(leaps)
            self.state["day"] = [float(times[known[-1]]), int(passed[-1])]
            times[known] += passed * DAY


def missing_codes(missing: Sequence[str]) -> list[float]:
    """The numbers among the user's codes for a missing value."""
    # A word such as "off" stands for itself, and not for every 0.
    found = filter(None, (quantity(code, ".") for code in missing if any(map(str.isdigit, code))))
    return with_float32(number for number, unit in found if not unit)
