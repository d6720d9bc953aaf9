"""What a column or a field is if it is no signal: by its name, where its values agree."""

import re
from functools import lru_cache

import numpy as np

from streamgc.limits import MAX_NAME_LENGTH
from streamgc.stats.arrays import Floats
from streamgc_adapters.cells.times import epoch_scale

TIME = "a time column"
COUNTER = "a counter"
MARKER = "a marker column"
LABEL = "a label column"
STATUS = "a status column"
IDENTIFIER = "an id"

_UNIT = r"( (s|secs?|seconds|ms|millis|us|ns|min|minutes|h|hours|utc|gmt|local|unix|epoch|iso))*"

# Whole names only: "response time" and "particle count" are signals.
_ROLES = {
    TIME: r"((unix|epoch|utc|local|lsl|system|device|sample|elapsed|relative|record|log) ?)?"
    rf"(times?|time ?stamps?|date ?time|date){_UNIT}|(ts|t stamp|epoch|unix|elapsed){_UNIT}"
    r"|(seconds|secs|ms|milliseconds|time) ?elapsed"
    r"|t (s|sec|ms|us)|seconds|millis|micros|(created|recorded|updated) at|last (changed|updated)"
    r"|datum( (uhr)?zeit)?|zeit(stempel|punkt)?|uhrzeit|fecha( hora)?|hora"
    r"|(date )?heure|horodatage",
    COUNTER: r"index|idx|id|counter|unnamed 0|(sample|record|packet|package|pkt|pkg|row"
    r"|(sub ?)?frame|scan|entry|seq|sequence) ?(index|id|no|nr|num|number|count|counter)?"
    r"|rownames|recnbr|n ?seq",
    MARKER: r"(markers?|triggers?|stim|events?|annotations?)"
    r"( ?(channel|id|code|value|index|type))?( ?\d+)?"
    r"|sti ?\d+|comments?|notes?|remarks?|elements|(eeg )?marker ?(hardware|value ?int)",
    LABEL: r"labels?|class|anomaly|is anomaly|change ?point|ground truth|fault ?number",
    STATUS: r"status|quality|(qc|quality|status) (flag|code)|qc|flags?|validity|questionable"
    r"|substituted|annotated|qn( \d+)?|(eeg )?(interpolated|raw ?cq)|head ?band ?on",
    IDENTIFIER: r"(stations?|site|device|dev|sensor|node|meter|machine|logger|entity|tag) ?id"
    r"|stn|wban(no)?|uuid|ean( code)?|serial ?(no|nr|number)",
}

TEMPERATURE_OR_TIME = re.compile(r"T[ _]?[sS]( ?[(\[].*)?")
"""The symbol of a sonic, soil or surface temperature, and at times that of a time stamp."""
_MOST_CODES = 10
"""Markers, labels and states take few values, or else rest on them."""
_FEWEST_TURNS = 3
"""A clock or a counter may be reset this often, however few its rows."""
_LONGEST_ROUND = 24
"""The most rows after which a cycle, or a turn of several devices, is looked for again."""


def plain_words(name: str) -> str:
    """The name in lower case, less its bracketed unit, with one space between words."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]", " ", name).lower()))


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """Why a column of this name is not a signal (`TIME`, `COUNTER`, ...), or None if it may be."""
    if TEMPERATURE_OR_TIME.fullmatch(name):
        return None
    words = plain_words(name[:MAX_NAME_LENGTH])
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, words)), None)


def role_shown(name: str, numbers: Floats) -> str | None:
    """`role_of` the name, unless the first numbers under it are those of a measurement.

    Examples:
        >>> role_shown("id", np.array([1.0, 2, 3])), role_shown("id", np.array([-4.2, -3.6]))
        ('a counter', None)
    """
    role, numbers = role_of(name), numbers[np.abs(numbers) < 1e100]
    if role is None or not len(numbers):
        return role
    steps, distinct = np.diff(numbers), np.unique(numbers)
    whole = not (numbers % 1).any()
    if role == TIME:
        agrees = epoch_scale(numbers) or is_orderly(numbers) or _is_disturbed_clock(numbers)
    elif role == COUNTER:
        agrees = is_orderly(numbers) or _never_returns(numbers) if whole else _is_even(steps)
    elif len(distinct) <= _MOST_CODES or (whole and role == IDENTIFIER):
        agrees = True
    else:
        agrees = whole and ((steps == 0).mean() > 0.5 or is_orderly(numbers))
    return role if agrees else None


def is_orderly(numbers: Floats) -> bool:
    """Whether the numbers run one way or in a cycle, alone or in turn with a few others."""
    steps = np.diff(numbers)
    fewer, more = sorted([(steps > 0).sum(), (steps < 0).sum()])
    if fewer < _FEWEST_TURNS or more > 4 * fewer:
        return True
    for rows in range(2, min(_LONGEST_ROUND, len(numbers) // 3) + 1):
        leaps = numbers[rows:] - numbers[:-rows]
        against = min((leaps > 0).sum(), (leaps < 0).sum())
        # A measurement with a trend runs one way too, but its neighbours are the nearest.
        if against <= fewer / 10 and np.abs(leaps).mean() < np.abs(steps).mean():
            return True
    return False


def _never_returns(numbers: Floats) -> bool:
    """As the numbers of shuffled rows, or of units that lie stacked in any order."""
    changes = np.count_nonzero(np.diff(numbers))
    return bool(numbers.min() >= 0 and changes < 1.02 * len(set(numbers)))


def _is_even(steps: Floats) -> bool:
    usual = np.median(steps) if len(steps) > 1 else 0
    return bool(usual and np.isclose(steps, usual, rtol=0.3, atol=0).mean() > 0.9)


def _is_disturbed_clock(numbers: Floats) -> bool:
    """Whether they are even times that were shuffled, or that jitter by more than a step."""
    if _is_even(np.diff(np.sort(numbers))):
        return True
    return bool(abs(np.corrcoef(numbers, np.arange(len(numbers)))[0, 1]) > 0.999)
