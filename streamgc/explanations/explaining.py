"""From a table and a moment to an explanation."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from streamgc.arguments import is_frame
from streamgc.channels.kinds import held
from streamgc.channels.prepare import prepare
from streamgc.channels.stated import Kinds, Stated
from streamgc.errors import InputError, listed
from streamgc.explanations.moments import Samples
from streamgc.explanations.paths import paths_from
from streamgc.explanations.result import Explanation
from streamgc.explanations.shares import shares_of
from streamgc.incidents import constants, kernel, records
from streamgc.incidents.diagnosis import level_before, onset_of, suspect_of, trace_of
from streamgc.incidents.graph import Graph
from streamgc.incidents.learning import Lesson
from streamgc.incidents.ranking import follows, ranked
from streamgc.incidents.scorer import FeedPace, Scorer
from streamgc.ingest.selection import place_of
from streamgc.links.finding import LEAST_ROWS, checked_knowledge
from streamgc.links.fitting import fit_map
from streamgc.links.knowledge import Knowledge
from streamgc.links.result import Map
from streamgc.stats.arrays import Ints
from streamgc.stats.diagnostic import Diagnostic
from streamgc.tables.inputs import as_table
from streamgc.tables.table import Table
from streamgc.words import span

MOST_JUDGED_VALUES = 2**22
"""Their errors are all kept."""
MAP_ALPHA = 0.05


def explain(
    data: Any,
    at: Any,
    until: Any = None,
    target: str | None = None,
    *,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    inputs: Iterable[str] | str = (),
    forbid: Iterable[str] | str = (),
    kind: Kinds = None,
) -> Explanation:
    """Something went wrong `at` this moment: say where it began. It needs no other options.

    What is normal is learnt from the samples before, as incidents learn it.

    Args:
        data: one series, in any form that `find_links` takes.
        at: a sample's number; a datetime; or text such as "14:02", "2025-03-01 14:02+01:00" or
            "20m ago". A time with no zone is on the data's own clock.
        until: the last moment to judge, or a length such as "10m". Default: 60 samples on, or
            15 s from 50 Hz up.
        target: ask why this channel moved.
        rate, channels, inputs, forbid, kind: as in `find_links`.

    Raises:
        InputError: for a moment outside the data, or with too little before it.

    Examples:
        >>> x = np.random.default_rng(0).standard_normal((1000, 3))
        >>> x[900:, 0] += 20
        >>> x[1:, 1] += x[:-1, 0]
        >>> explain(x, at=900, channels=["disk", "latency", "fan"]).headline
        'It most likely began in disk.'
    """
    table = as_table(data, channels, rate, trial="none" if is_frame(data) else None)
    if table.trials is not None or np.iscomplexobj(table.values):
        raise InputError("An explanation needs one series of real signals, not trials.")
    stated = Stated.of(kind)
    knowledge = checked_knowledge(table.names, (), inputs, forbid, stated)
    if target is not None:
        place_of(target := str(target), table.names, "target")
    rows = _sample_rows(table)
    times = (
        None
        if table.times is None or np.isnan(table.times).all()
        else held(np.asarray(table.times)[rows])
    )
    samples, pace = Samples(len(rows), times, table.rate), FeedPace(table.rate)
    first, last = _judged(samples, at, until, pace.tuning.pool, len(table.names))
    scorer, found = _learnt(table, rows, samples, first, last, knowledge, stated)
    began = _judge(scorer, table, rows, samples, last)
    learnt = span(first - scorer.first, table.rate)
    understood = f"From {samples.said(first)} to {samples.said(last)}, against the {learnt} before"
    answer = Explanation(
        sample=first,
        until=last,
        time=samples.time(first),
        until_time=samples.time(last),
        understood=understood,
        suspects=(),
        map=found,
        target=target,
        warnings=(*table.notes, *_unjudged(scorer, table.names, target)),
    )
    return _answered(answer, scorer, began)


def _sample_rows(table: Table) -> Ints:
    """Each sample's row: all but those that only mark a gap."""
    if not table.gaps:
        return np.arange(len(table.values))
    marks = np.isnan(table.values).all(axis=1)
    return np.flatnonzero(~(marks if table.times is None else marks & np.isnan(table.times)))


def _judged(samples: Samples, at: Any, until: Any, pool: int, width: int) -> tuple[int, int]:
    """The first and the last sample to judge."""
    first = samples.find(at, "at")
    needed = (constants.WARM_UP if pool == 1 else constants.FAST_WARM_UP) + constants.REVIEW_STEPS
    if first < needed * pool:
        raise InputError(
            f"There are {first:,} samples before {samples.said(first)}, and {needed * pool:,} "
            "are needed to learn what is normal. Give data that starts earlier."
        )
    last = min(first + constants.JUDGED_STEPS * pool, samples.count) - 1
    if until is not None and (last := samples.find(until, "until", after=first)) < first:
        raise InputError(f"until is {samples.said(last)}, which is before {samples.said(first)}.")
    if (last - first) * width > max(MOST_JUDGED_VALUES, constants.JUDGED_STEPS * pool * width):
        raise InputError(
            f"{last - first + 1:,} samples are to be judged, and the limit for {width} channels "
            f"is {MOST_JUDGED_VALUES // width:,}. Give an earlier until: the beginning tells most."
        )
    return first, last


def _learnt(
    table: Table,
    rows: Ints,
    samples: Samples,
    first: int,
    last: int,
    knowledge: Knowledge,
    stated: Stated,
) -> tuple[Scorer, Map]:
    """The scorer at sample `first`, and the map of what came before."""
    pace = FeedPace(table.rate)
    start = max(0, first - LEAST_ROWS * (1 + (pace.tuning.pool > 1)))
    before = slice(rows[start], rows[first - 1] + 1)
    values = np.array(table.values[before], dtype=float)
    numbers, times = np.full((2, len(values)), np.nan)
    numbers[rows[start:first] - before.start] = np.arange(start, first)
    if samples.times is not None:
        times[rows[start:first] - before.start] = samples.times[start:first]
    data = prepare(values, table.rate, table.names, stated)
    fit = fit_map(
        values,
        table.names,
        rate=table.rate,
        times=times,
        alpha=MAP_ALPHA,
        knowledge=knowledge,
        prepared=data,
    )
    history = 1 << (last - first + constants.HISTORY).bit_length()
    lesson = Lesson(pace, numbers, history=history)
    if (scorer := lesson.scorer(values, times, table.names, data, fit)) is None:
        raise InputError(f"No channel has readings before {samples.said(first)}.")
    return scorer, fit.map


def _judge(scorer: Scorer, table: Table, rows: Ints, samples: Samples, last: int) -> int:
    """Score the samples up to `last`, and learn nothing. Returns where the trouble began.

    That is a little earlier than was said, if a channel was over its bar by then.
    """
    first, columns = scorer.sample, [table.names.index(name) for name in scorer.names]
    onsets = [onset_of(scorer, k) for k in np.flatnonzero(scorer.channels["ratio"] >= 1).tolist()]
    for k in np.flatnonzero(scorer.channels["ratio"] < 1).tolist():
        scorer.thaw(k, remember=False)  # What led up to the moment is no evidence against it.
    scorer.channels["frozen"] = kernel.SUSPECTED
    gaps = first + np.flatnonzero(np.diff(rows[first - 1 : last + 1]) > 1)
    for start, stop in pairwise(sorted({first, *gaps.tolist(), last + 1})):
        times = (
            np.full(stop - start, np.nan) if samples.times is None else samples.times[start:stop]
        )
        values = np.asarray(table.values[rows[start] : rows[stop - 1] + 1])[:, columns]
        scorer.advance(values, times, gap=start in gaps, stops=False)
    return max(min([first, *onsets]), first - constants.YOUNGEST * scorer.tuning.pool)


def _unjudged(scorer: Scorer, names: Sequence[str], target: str | None) -> list[Diagnostic]:
    if target is not None and target not in scorer.place:
        raise InputError(f"{target} has too few readings before that moment to say why it moved.")
    if not (lacking := tuple(name for name in names if name not in scorer.place)):
        return []
    message = f"Too few readings came before to judge {listed(lacking)}."
    return [Diagnostic("not_judged", message, lacking)]


def _answered(answer: Explanation, scorer: Scorer, began: int) -> Explanation:
    graph, target = Graph(scorer.models), answer.target
    names = scorer.names if target is None else sorted(graph.upstream([target]))
    places = {name: scorer.place[name] for name in names}
    suspects = {
        name: suspect_of(scorer, k, began, level_before(scorer, k, began))
        for name, k in places.items()
    }
    moved = {name for name, suspect in suspects.items() if suspect.score >= 1}
    order = ranked(scorer, graph, suspects, began, scorer.sample)
    followers = [
        name
        for name in order[1:]
        if name in moved
        and graph.parents[name] & moved
        and suspects[name].may_be_passed_on
        and follows(scorer, name, began)
    ]
    for name in followers:  # Its errors are its parents' doing, so only its value counts.
        means = scorer.means(places[name])
        score = float(means["score"][~records.OF_ERRORS[means["family"]]].max())
        suspects[name] = replace(suspects[name], score=round(score, 2))
    moved -= {name for name in followers if suspects[name].score < 1}
    followers = [name for name in followers if name in moved]
    order.sort(key=lambda name: name not in moved or name in followers)
    shares = {}
    if target is not None:
        before = level_before(scorer, scorer.place[target], began)
        shares = shares_of(scorer, graph, target, order, began, before)
        order.sort(key=lambda name: -shares[name])
    for name in order[: constants.MOST_SUSPECTS]:
        suspects[name] = replace(suspects[name], trace=trace_of(scorer, places[name], began))
    answer = replace(
        answer,
        suspects=tuple(suspects[n] for n in order),
        followers=tuple(followers),
        shares=shares,
    )
    if not answer.stands_out:
        return answer
    if target is None:
        return replace(
            answer, paths=paths_from(answer.map, order[0], [n for n in order if n in moved])
        )
    paths = [path for s in answer.told for path in paths_from(answer.map, s.channel, [target])]
    return replace(answer, paths=tuple(paths))
