"""Whether a table is long or stacked, and which of its columns then name a row's series.

A table with several values a row is long too if a column parts its rows into series that share
their times, stacked or in turns. That column may hold numbers, as `STN` or `PID` does.
"""

import re
from collections.abc import Callable
from itertools import combinations, pairwise

import numpy as np

from streamgc.ingest.stacking import TRIAL_WORDS, UNIT_WORDS
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.roles import IDENTIFIER, TIME
from streamgc_adapters.formats.delimited.clock_search import head_times
from streamgc_adapters.formats.delimited.columns import TEXT, Column
from streamgc_adapters.formats.delimited.timing import Clock, is_regular

SERIES_NAME = re.compile(
    r"((sensor|device|entity|tag|channel|series|metric|node|station|signal|var(iable)?|parameter)"
    r" ?)(id|name)?|name|id|key|field|measurement|topic|item|location|host"
)
VALUE = re.compile(
    r"(var ?)?value|val|state|reading|measurement|measured value|wert|messwert|waarde|valeur|valor"
)
NOT_SERIES = re.compile(
    r"units?|unit of measurement|uom|result|table|description|einheit|eenheid|omschrijving"
    r"|.*(status|quality|qualifiers?|flags?)"
)

_NUMBERED_THING = re.compile(
    r"(site|[pt]id|cpu|core|mote|meter|machine|turbine|well|gauge|probe|zone|room|port|address)"
    r"( ?(no|nr|num|number|code))?|(sensor|device|node|station|channel) ?(no|nr|num|number|code)"
)
# These follow one another, whatever their clocks say.
_TRIAL = re.compile(rf"({TRIAL_WORDS}|{UNIT_WORDS}|condition|block)s?( ?\w+)?")
_OF_SERIES = re.compile(r"lat(itude)?|lon(g|gitude)?|elev(ation)?|alt(itude)?|uid")
_MOST_CANDIDATES = 8


def find_keys(
    columns: list[Column],
    reasons: list[str | None],
    clock: Clock | None,
    stated: bool,
    further: Callable[[], list[Column]],
    *,
    by_name: bool = False,
) -> tuple[int, ...]:
    """The columns that name the series; none if the table is wide.

    `stated` says that it is long. `further()` gives the columns with some rows from further down.
    `by_name` trusts only columns whose names suggest that they name series.
    """
    named = [
        at
        for at, column in enumerate(columns)
        if SERIES_NAME.fullmatch(column.words)
        and reasons[at] != TIME
        and not column.is_empty
        and not (column.is_numeric and (not column.is_whole or column.counts()))
    ]
    valued = [column for column in columns if VALUE.fullmatch(column.words)]
    # An `id` in no order, in rows that come like clockwork, is a measurement.
    doubtful = [at for at in named if columns[at].words == "id" and reasons[at] is None]
    if doubtful and clock and not (stated or valued) and is_regular(head_times(clock, columns)):
        named = [at for at in named if at not in doubtful]
    texts = [
        at
        for at, reason in enumerate(reasons)
        if reason == TEXT
        and not NOT_SERIES.fullmatch(columns[at].words)
        and not VALUE.fullmatch(columns[at].words)
    ]
    signals = [
        at
        for at, reason in enumerate(reasons)
        if reason is None
        and at not in named
        and not NOT_SERIES.fullmatch(columns[at].words)
        and not columns[at].is_empty
    ]
    keys = sorted({*named, *texts})
    if clock is None:
        return tuple(keys) if stated else ()
    if keys and (
        stated
        or (valued and named and len(signals) <= 1)
        or (texts and len(signals) == 1)
        or "_field" in (column.label for column in columns)
    ):
        return _with_ids(keys, columns, reasons, clock)
    # Several values a row: long only if a named series takes turns with others, or shares times.
    keys = [at for at in named if at in texts or "id" in columns[at].words]
    series = list(zip(*(columns[at].cells for at in keys), strict=True))
    turns = sum(a != b for a, b in pairwise(series))
    if signals and turns > len(series) / 2 and len(set(series)) <= len(series) / 4:
        return _with_ids(keys, columns, reasons, clock)
    hinted = [
        at
        for at, column in enumerate(columns)
        if (at in named or reasons[at] == IDENTIFIER or _NUMBERED_THING.fullmatch(column.words))
        and (column.is_whole or reasons[at] in {TEXT, IDENTIFIER})
        and (stated or not _TRIAL.fullmatch(column.words))
        and not column.is_empty
    ]
    others = [
        at
        for at in [*texts, *signals] * (stated or (clock.is_absolute and not by_name))
        if at not in hinted
        and (at in texts or columns[at].is_whole)
        and (stated or not _TRIAL.fullmatch(columns[at].words))
    ]
    if not signals or not (hinted or others):
        return ()
    found = _sharing_times(columns, hinted, others, clock)
    if not found and any(len(set(columns[at].cells)) == 1 for at in hinted + texts):
        found = _sharing_times(further(), hinted, [at for at in others if at in texts], clock)
    return found if set(signals) - set(found) else ()


def describes_series(column: Column, keys: list[Column]) -> bool:
    """Whether a column of numbers only says more about each series, as a station's height does."""
    if NOT_SERIES.fullmatch(column.words):
        return True
    series = list(zip(*(key.cells for key in keys), strict=True))
    fixed = len(set(zip(series, column.cells, strict=True))) == len(set(series)) < len(series) / 4
    return fixed and bool(_OF_SERIES.fullmatch(column.words))


def _with_ids(
    keys: list[int], columns: list[Column], reasons: list[str | None], clock: Clock
) -> tuple[int, ...]:
    """The keys, and any id without which some series would have two readings at one time."""
    ids = [
        at
        for at, reason in enumerate(reasons)
        if at not in keys
        and (reason == IDENTIFIER or (columns[at].is_whole and columns[at].words == "id"))
    ]
    if ids and not _is_unique(times := head_times(clock, columns), _numbered(columns, keys)):
        needed = (at for at in ids if _is_unique(times, _numbered(columns, [*keys, at])))
        keys = sorted([*keys, *list(needed)[:1]])
    return tuple(keys)


def _sharing_times(
    columns: list[Column], hinted: list[int], others: list[int], clock: Clock
) -> tuple[int, ...]:
    """The fewest columns that part the rows into series which run over the same times."""
    times = head_times(clock, columns)
    steps = np.diff(times)
    repeats = len(np.unique(times)) < 0.75 * len(times)
    if not repeats:  # Only a name then shows that a column is no signal.
        others = [at for at in others if not columns[at].is_numeric and (steps < 0).any()]
    elif not (np.abs(steps) > 0).any() or np.median(np.abs(steps[np.abs(steps) > 0])) < 2:
        # Whole numbers under stamps in whole seconds may count the samples within a second.
        others = [at for at in others if not columns[at].is_numeric]
    candidates = [at for at in hinted + others if len(set(columns[at].cells)) > 1]
    if not repeats and not (steps < 0).any():  # Then `CPU` is a load, and `PID` a controller.
        measured = (at for at in candidates if columns[at].is_numeric)
        doubtful = {at for at in measured if _NUMBERED_THING.fullmatch(columns[at].words)}
        candidates = [at for at in candidates if at not in doubtful]
    for count in (1, 2):
        for keys in combinations(candidates[:_MOST_CANDIDATES], count):
            series = _numbered(columns, list(keys))
            if series.max() + 1 > len(times) / 4 or not _is_unique(times, series):
                continue
            labels = all(at in hinted or not columns[at].is_numeric for at in keys)
            full = len(times) > 0.8 * (series.max() + 1) * len(np.unique(times))
            # A label that changes now and then, as an activity does, has its times to itself.
            rising = (np.diff(series[np.argsort(times, kind="stable")]) != 0).sum()
            overlap = rising > 4 * (series.max() + 1) or _restarts(times, series)
            sure = repeats or all(at in hinted for at in keys) or _restarts(times, series)
            if overlap and sure and (labels or full) and (repeats or _is_steady(times, series)):
                return tuple(sorted(keys))
    return ()


def _numbered(columns: list[Column], keys: list[int]) -> np.ndarray:
    numbers: dict[tuple[str, ...], int] = {}
    rows = zip(*(columns[at].cells for at in keys), strict=True)
    return np.array([numbers.setdefault(row, len(numbers)) for row in rows])


def _is_unique(times: Floats, series: np.ndarray) -> bool:
    """Whether hardly any series has two rows at one time."""
    return len(np.unique(times + 1j * series, equal_nan=False)) > 0.98 * len(times)


def _restarts(times: Floats, series: np.ndarray) -> bool:
    """Whether the clock turns back at most changes of series, as where tables are stacked."""
    steps, changes = np.diff(times), np.diff(series) != 0
    forward = 1 if (steps[~changes] > 0).sum() >= (steps[~changes] < 0).sum() else -1
    return bool((forward * steps[changes] < 0).mean() > 0.5)


def _is_steady(times: Floats, series: np.ndarray) -> bool:
    """Whether the series are stacked or take turns. A setting such as `zone` does neither."""
    return _restarts(times, series) or (np.diff(series) != 0).mean() > 0.5
