"""The map of a whole recording."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamgc.arguments import check_ordered, check_share
from streamgc.channels.prepare import prepare
from streamgc.channels.stated import Kinds, Stated
from streamgc.errors import InputError
from streamgc.links.constants import FEWEST_MAP_ROWS
from streamgc.links.fitting import fit_map
from streamgc.links.knowledge import Knowledge
from streamgc.links.result import Map
from streamgc.stats.arrays import Floats
from streamgc.stats.diagnostic import Diagnostic
from streamgc.tables.inputs import Table, as_table

MOST_VALUES = 2**20
LEAST_ROWS = 20_000
"""A longer recording is fitted on this many values, or rows if that is more. Any link strong
enough to be shown is plain by then, and memory stays bounded."""
STRETCHES = 8


def find_links(
    data: Any,
    rate: float | None = None,
    *,
    channels: Sequence[str] | None = None,
    targets: Iterable[str] | str = (),
    inputs: Iterable[str] | str = (),
    forbid: Iterable[str] | str = (),
    alpha: float = 0.05,
    kind: Kinds = None,
    keep_strays: bool = False,
    trial: str | None = None,
    keep_evoked: bool = False,
) -> Map:
    """Find the direct links, each with its strength, sign and delay. It needs no options.

    Args:
        data: whatever `analyze` takes. NaN means missing.
        rate: samples a second, where the data does not say. It gives delays in seconds, and lets
            the time of day and mains hum be allowed for.
        channels: names for an array's columns, or a choice among the channels that have names.
        targets: explain only these channels. Here and below, * and ? are wildcards.
        inputs: channels that nothing drives, such as set points and the weather.
        forbid: links that cannot be, each as "source->target".
        alpha: the chance of any link among channels that have nothing to do with each other.
        kind: which channels are a signal, switch, counter or angle, in place of a guess:
            `{"heater": "signal", "*/energy": "counter"}`, or `"heater=signal"`.
        keep_strays: keep short runs of far readings, which are otherwise missing.
        trial, keep_evoked: for trials and panels, as in `analyze`.

    Raises:
        InputError: for input that cannot be used, with the cause and the fix.

    Examples:
        >>> x = np.random.default_rng(0).standard_normal((2000, 3))
        >>> x[15:, 1] += 0.5 * x[:-15, 0]
        >>> found = find_links(x, rate=1 / 60, channels=["heater", "room", "wind"])
        >>> print(*found.links)
        heater raises room after 15 min
    """
    alpha = check_share("alpha", alpha)
    stated = Stated.of(kind, keep_strays)
    table = as_table(data, channels, rate, trial=trial, keep_evoked=keep_evoked)
    if np.iscomplexobj(table.values):
        raise InputError("The map takes real signals. For complex ones, use the method pairwise.")
    knowledge = checked_knowledge(table.names, targets, inputs, forbid, stated)
    if (rows := len(table.values)) < FEWEST_MAP_ROWS:
        turned = " Rows must be samples and columns channels." * (len(table.names) > rows)
        raise InputError(
            f"The map needs at least {FEWEST_MAP_ROWS} rows, and the data has {rows}. "
            f"Give more data.{turned}"
        )
    values, times, notes = _bounded(table)
    found = fit_map(
        values,
        table.names,
        rate=table.rate,
        times=times,
        alpha=alpha,
        knowledge=knowledge,
        prepared=prepare(values, table.rate, table.names, stated),
    ).map
    return replace(found, samples=table.samples, warnings=(*table.notes, *notes))


def checked_knowledge(
    names: Sequence[str],
    targets: Iterable[str] | str,
    inputs: Iterable[str] | str,
    forbid: Iterable[str] | str,
    stated: Stated,
) -> Knowledge:
    """Refuses a pattern, also one of `stated`, that fits none of the names."""
    knowledge = Knowledge(
        _patterns("targets", targets), _patterns("inputs", inputs), _patterns("forbid", forbid)
    )
    if mistake := knowledge.unmatched(names) or stated.unmatched(names):
        raise InputError(mistake)
    return knowledge


def _patterns(name: str, given: Iterable[str] | str | None) -> tuple[str, ...]:
    if isinstance(given, str):
        return tuple(part.strip() for part in given.split(",") if part.strip())
    if not isinstance(given, set | frozenset | None):
        check_ordered(name, given)
    pairs = name == "forbid"
    return tuple(
        "->".join(map(str, item)) if pairs and isinstance(item, tuple | list) else str(item)
        for item in (() if given is None else given)
    )


def _bounded(table: Table) -> tuple[np.ndarray, Floats | None, list[Diagnostic]]:
    """All rows; or evenly spaced stretches of a long recording, with a gap after each."""
    rows, width = table.values.shape
    if rows <= (most := max(LEAST_ROWS, MOST_VALUES // width)):
        return table.values, table.times, []
    length = most // STRETCHES
    firsts = np.linspace(0, rows - length, STRETCHES).astype(int)
    taken = (firsts[:, None] + np.arange(length)).ravel()
    values = np.concatenate([table.values[first : first + length] for first in firsts], dtype=float)
    values[length::length] = np.nan
    times = taken / table.rate if table.rate else None
    message = (
        f"The map is fitted on {STRETCHES} evenly spaced stretches, {len(taken):,} of the "
        f"{rows:,} rows. A replay follows the links through all of them."
    )
    note = Diagnostic("long_recording", message)
    return values, times if table.times is None else table.times[taken], [note]
