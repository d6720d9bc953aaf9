"""What a channel has done since an onset, beside what was expected of it."""

import math
from functools import partial

import numpy as np

from streamgc.incidents import constants, records
from streamgc.incidents.result import FaultKind, Suspect, Trace
from streamgc.incidents.scorer import Scorer
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.medians import median

POINTS_A_TRACE = 240
_LEAD = 80
"""The steps before the onset that a trace shows."""
_BEFORE = 16
"""Those that show the level before it."""
_Cause = tuple[FaultKind, str | None, str | None]
"""A kind, a change and a source."""


def level_before(scorer: Scorer, k: int, onset: int) -> float:
    """The channel's usual level, unless it was clearly elsewhere just before the onset."""
    model = scorer.models[scorer.names[k]]
    if math.isnan(lately := scorer.level(k, onset - _BEFORE * scorer.step_rows(k), onset - 1)):
        return model.level
    lagged, step = model.predictors[0], model.step or math.inf
    # A switch or a count is never at its mean.
    is_usual = step < abs(lately - model.level) < constants.FOLLOWER_ERROR * lagged.deviation
    return model.level if is_usual and lagged.terms and model.nature.kind != "switch" else lately


def onset_of(scorer: Scorer, k: int) -> int:
    """When the mean that stands highest began to rise."""
    means, now = scorer.means(k), scorer.sample - 1
    top = means[means["ratio"].argmax()]
    if top["family"] in (records.REST, records.SILENCE):
        return now - int(top["mean"]) + int(top["family"] == records.SILENCE)
    step = scorer.step_rows(k)
    # A mean takes a report when the next has borne it out.
    lag = int(scorer.channels["interval"][k]) + scorer.tuning.pool - 1
    # That of a link has first to rise to 0.
    lag += step * int(top["window"]) // 2 if top["family"] == records.LINK else 0
    return max(int(top["quiet_at"]) + 1, now - 4 * max(int(top["window"]), _BEFORE) * step) - lag


def suspect_of(scorer: Scorer, k: int, onset: int, before: float) -> Suspect:
    """`before` is the level before the onset."""
    name, means, channel = scorer.names[k], scorer.means(k), scorer.channels[k]
    scores = np.zeros(len(records.OF_ERRORS))
    np.maximum.at(scores, means["family"], means["score"])
    said = partial(Suspect, name, score=round(float(scores.max()), 2), expected=before)
    rows = scorer.rows(onset)
    values = scorer.values(k, rows)
    has_left = max(scores[records.VALUES], scores[records.ROUTINE]) >= 1
    if scores[records.SILENCE] >= (1 if channel["absent"] else max(scores.max(), 1)):
        return said("silent")
    rests = means["ratio"][means["family"] == records.REST].max(initial=0) >= constants.LOUD
    rested = scores[records.REST] >= 1 and not np.ptp(values[len(values) // 2 :])
    if (rests or rested) and not has_left:
        return said("stuck", measured=float(values[-1]))
    if scores[records.STRAYS] >= max(scores[records.NOISE] / 2, 1):
        return said("noise", change="strays", measured=float(channel["last_stray"]))

    predictor = int(scores[records.RELATION] > max(scores[records.NOISE], scores[records.LINK], 1))
    model = scorer.models[name].predictors[predictor]
    errors, contributions = scorer.errors(k, rows, predictor)
    known, deviation = errors == errors, model.deviation
    errors, predicted = errors[known], (values - errors)[known]
    size = math.sqrt(errors @ errors / len(errors)) if len(errors) else deviation
    noisy = partial(said, "noise", measured=size, expected=deviation)
    if not has_left and size < deviation and scores[records.NOISE] >= 1:
        return noisy(change="fell")
    sources = contributions if predictor else model.links
    added = {source: contributions[source][known] / deviation for source in sources}
    kind, change, source = _likeliest(errors / deviation, added)
    if scores[records.ROUTINE] > max(scores[records.VALUES], 1) and channel["routine_bar"]:
        before = float(channel["hour_low"] + channel["hour_high"]) / 2
    level, is_one_sided = _level_moved(values, before)
    has_moved = is_one_sided and abs(level - before) > deviation
    is_ordinary = size < constants.FOLLOWER_ERROR * deviation
    if (
        not len(errors)
        or not model.terms
        or (is_one_sided and has_left)
        or (has_moved and kind == "level")
        or (has_left and is_ordinary and not source)
    ):
        return said(
            "level", change="rose" if level >= before else "fell", measured=level, expected=before
        )
    if kind == "noise" or (kind == "level" and 2 * errors.mean() ** 2 < size**2):
        return noisy(change="rose")
    # Its link changed, or its level moved only beside what its parents say.
    at = np.abs(errors) >= np.abs(errors).max() if source else slice(None)
    figures = float(values[known][at].mean()), float(predicted[at].mean())
    return said(kind, source=source, change=change, measured=figures[0], expected=figures[1])


def _level_moved(values: Floats, before: float) -> tuple[float, bool]:
    """The level that the values went to, and whether they went only that way."""
    offsets = values - before
    up, down = float(offsets @ np.maximum(offsets, 0)), float(offsets @ np.minimum(offsets, 0))
    offsets = offsets if up >= down else -offsets
    far = values[offsets >= (most := offsets.max()) - abs(most) / 2]
    return median(far), max(up, down) >= constants.ONE_SIDED_SHARE * (up + down)


def _likeliest(errors: Floats, added: dict[str, Floats]) -> _Cause:
    """Compare more noise, a shifted level, and each link broken or changed. All in deviations."""
    if not len(errors):
        return "noise", None, None
    rows, total, squares = len(errors), float(errors.sum()), float(errors @ errors)
    level: _Cause = "level", "rose" if total > 0 else "fell", None
    costs: list[tuple[float, _Cause]] = [
        (_cost(squares, rows, 0), ("noise", None, None)),
        (_cost(squares - total**2 / rows, rows, 1), level),
    ]
    if rows > 1:  # The own past takes up part of a step after its first row.
        first = float(errors[np.abs(errors).argmax()])
        later = squares - first**2 - (total - first) ** 2 / (rows - 1)
        costs.append((_cost(later, rows, 2), level))
    for source, x in added.items():
        shared, own = float(errors @ x), float(x @ x)
        costs.append((_cost(squares + 2 * shared + own, rows, 0) + 1e-6, ("link", "broke", source)))
        if rows > 2 and own > 0:
            change = "broke" if abs(1 + shared / own) < constants.BROKEN else "changed"
            costs.append((_cost(squares - shared**2 / own, rows, 1.01), ("link", change, source)))
    return min(costs, key=lambda entry: entry[0])[1]


def _cost(total: float, rows: int, fitted: float) -> float:
    """Twice the negative log-likelihood of errors whose squares have this `total`, with their
    variance at least what it was."""
    as_before = total + constants.KIND_PRICE * fitted
    grown = rows * (1 + math.log(max(total / rows, 1))) + constants.KIND_PRICE * (fitted + 1)
    return min(as_before, grown)


def is_contradicted(scorer: Scorer, name: str, child: str, rows: Ints) -> bool:
    """Whether a child went on as if the channel's readings were not real."""
    errors, contributions = scorer.errors(scorer.place[child], rows)
    errors, added = np.nan_to_num(errors), np.nan_to_num(contributions.get(name, errors * 0))
    return bool(
        -(errors @ added) > (1 - constants.BROKEN) * max(added @ added, errors @ errors) > 0
    )


def trace_of(scorer: Scorer, k: int, onset: int) -> Trace:
    """Measured against predicted around the onset, in the channel's own units."""
    stop, interval = scorer.sample, int(scorer.channels["interval"][k])
    rows = scorer.rows(onset - trace_lead(scorer, k))
    measured = np.where(scorer.missing(k, rows), np.nan, scorer.values(k, rows))
    both = np.array([measured, measured - scorer.errors(k, rows)[0]])
    step = max(-(-len(rows) // POINTS_A_TRACE), interval)
    # Of each `step` rows, the first that was predicted.
    scored = np.append(np.isfinite(both[1]), np.zeros(-len(rows) % step, bool)).reshape(-1, step)
    both = both[:, scored.argmax(axis=1) + np.arange(0, len(rows), step)]
    return Trace(stop - len(rows), step, *map(tuple, both.tolist()))


def trace_lead(scorer: Scorer, k: int) -> int:
    return min(_LEAD * scorer.step_rows(k), constants.HISTORY // 3)
