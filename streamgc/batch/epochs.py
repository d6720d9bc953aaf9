"""Trials cut from a recording around its annotations."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from streamgc.channels.wildcards import matches
from streamgc.config.trials import TrialOptions
from streamgc.errors import InputError, listed
from streamgc.ingest.recording import Annotation
from streamgc.stats.arrays import Floats
from streamgc.stats.diagnostic import Diagnostic
from streamgc.tables.table import Table

_TEXTS_SHOWN = 12
_CLUMP = 64


def cut_around(
    table: Table, annotations: Sequence[Annotation], options: TrialOptions
) -> list[Table]:
    """A trial for each annotation that `options.around` names, with its time 0 there.

    Trials never overlap, since samples that came twice would count as evidence twice.
    """
    if not (rate := table.rate):
        raise InputError(
            "--around needs the sample rate, and the data does not show it. Give --rate HZ."
        )
    marks = sorted(_chosen(annotations, options.around), key=lambda mark: mark.time)
    clock = np.arange(len(table.values)) / rate if table.times is None else np.asarray(table.times)
    clock = np.fmax.accumulate(np.where(np.isnan(clock), -np.inf, clock))
    trials, done, shortened = [], 0, 0
    for mark in marks:
        after = mark.duration if options.after is None else options.after
        if options.before + after <= 0:
            raise InputError(f"The annotation '{mark.text}' has no duration. Give --after TIME.")
        start, times = _rows_around(table, clock, mark.time, options.before, after)
        skipped = max(done - start, 0)
        shortened += 0 < skipped < len(times)
        if skipped < len(times):
            done = start + len(times)
            trials.append(replace(table.rows(start + skipped, done), times=times[skipped:]))
    if not trials:
        raise InputError(f"No annotation named {listed(options.around)} lies within the samples.")
    messages = {
        "lie outside the samples, or wholly in an earlier trial": len(marks) - len(trials),
        "would overlap the trial before, and begin where it ends": shortened,
    }
    notes = [
        Diagnostic("trials_cut", f"{n:,} of {len(marks):,} trials {what}.")
        for what, n in messages.items()
        if n
    ]
    return [trial.noting(*table.notes, *notes) for trial in trials]


def _rows_around(
    table: Table, clock: Floats, time: float, before: float, after: float
) -> tuple[int, Floats]:
    """A trial's first row, and each row's time from the annotation.

    Stamps jitter, so samples are counted from the annotation's own, unless a gap is among them.
    """
    rate = table.rate or 1.0
    onset, start, stop = np.searchsorted(clock, time - 0.5 / rate + np.array([0, -before, after]))
    if table.times is not None:  # Where stamps step back, a later row may bear its very time.
        onset += int(np.argmax(np.r_[table.times[onset : onset + _CLUMP] == time, False]))
    places = np.arange(-round(before * rate), round(after * rate))
    places = places[(onset + places >= 0) & (onset + places < len(clock))]
    if table.times is None or stop <= start:
        return int(onset + places[:1].sum()), places[: len(places) * (stop > start)] / rate
    if len(places) and np.isfinite(table.times[onset + places]).all():
        return int(onset + places[0]), places / rate
    return int(start), np.where(np.isnan(table.times[start:stop]), np.nan, clock[start:stop] - time)


def _plain(text: str) -> str:
    return "".join(text.casefold().split())


def _chosen(annotations: Sequence[Annotation], patterns: Sequence[str]) -> list[Annotation]:
    """Case and spaces do not matter, and "S 1" also names "Stimulus/S  1"."""
    counts = Counter(mark.text for mark in annotations)
    texts: set[str] = set()
    plain = [_plain(text) for text in counts]
    for pattern in patterns:
        found = set(compress(counts, matches(_plain(pattern), plain)))
        found = found or set(compress(counts, matches(f"*/{_plain(pattern)}", plain)))
        if not found:
            known = listed((f"'{text}' ({n})" for text, n in counts.most_common()), _TEXTS_SHOWN)
            raise InputError(
                f"No annotation reads '{pattern}'. The recording has {known or 'none'}."
            )
        texts |= found
    return [mark for mark in annotations if mark.text in texts]
