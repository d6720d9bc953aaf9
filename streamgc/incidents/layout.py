"""Lays the channels' models out as the kernel's tables, with the means that watch each."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from streamgc.channels.reports import TURNING, mode_of, set_nature
from streamgc.incidents import constants as c
from streamgc.incidents import kernel, records
from streamgc.incidents.kernel import Tables
from streamgc.incidents.model import ChannelModel, Predictor
from streamgc.incidents.records import Tuning

_FURTHEST = 1e6
"""In deviations. A larger value would leave the running sums without precision."""
_ROUNDING = 1e-4
"""Errors under this share of a channel's deviation are those of an exact copy."""


class _Mean(NamedTuple):
    """The `SETTINGS` of a mean, and for a link its source."""

    family: int
    input: int
    window: float
    sides: int
    caution: float
    least: float
    factor: float = 1.0
    least_young: float = 0.0
    flips: bool = False
    source: str = ""


class LaidOut(NamedTuple):
    """`keys` say what each mean is of, and `sources` name the columns of the contributions."""

    tables: Tables
    keys: list[str]
    sources: list[str]


def tables_of(
    models: Mapping[str, ChannelModel], tuning: Tuning, factor: float, first: int, history: int
) -> LaidOut:
    """Blank tables that start at sample `first`. Every bar is multiplied by `factor`."""
    place = {name: k for k, name in enumerate(models)}
    every = [predictor for model in models.values() for predictor in model.predictors]
    channels, predictors = (
        np.zeros(len(models), kernel.WATCHED),
        np.zeros(len(every), kernel.PREDICTOR),
    )
    terms: list[tuple[float, ...]] = []
    sources: list[tuple[str, float, float, float]] = []
    means: list[_Mean] = []
    keys: list[str] = []
    p, errors_from = 0, kernel.OWN_INPUTS * len(models)
    for k, (name, model) in enumerate(models.items()):
        channel = channels[k]
        set_nature(channel, model.nature)
        channel["level"] = channel["value"] = model.level
        channel["furthest"], channel["stray"] = _FURTHEST * model.scale, model.stray
        channel["reported_at"], channel["first_predictor"] = -1, p
        own = list(_of_readings(model, kernel.OWN_INPUTS * k, tuning))
        own += _of_errors(
            model, errors_from + p, errors_from + len(every) + 2 * len(sources), tuning
        )
        for predictor in model.predictors:
            number = {source: s for s, source in enumerate(predictor.sources, len(sources))}
            starts = len(terms), len(sources)
            sources += [
                (s, mean, c.USUAL_CONTRIBUTION * deviation, _link_unit(predictor, s))
                for s, (mean, deviation) in predictor.sources.items()
            ]
            for t in predictor.terms:
                other = (-1, 0, 0.0)
                if t.other is not None:
                    other = place[t.other], t.other_lag, t.other_centre - models[t.other].level
                centre = t.centre - models[t.channel].level
                lags = place[t.channel], t.near, t.far, 1 / (t.far - t.near + 1)
                terms.append((*lags, centre, *other, t.hinge, t.weight, number.get(t.channel, -1)))
            ranges = starts[0], len(terms), starts[1], len(sources)
            shock, jump = c.SHOCK * predictor.large, predictor.large**3 / predictor.deviation**2
            if predictor is not model.predictors[0]:  # A neighbour may report a row early or late.
                jump = math.inf
            constant = predictor.constant - model.level
            predictors[p] = (constant, predictor.deviation, shock, jump, *ranges)
            p += 1
        channel["stop_predictor"], channel["first_mean"] = p, len(means)
        means += own
        channel["stop_mean"] = len(means)
        keys += [repr((name, model.reading, m.family, m.window, m.source)) for m in own]
    table = records.blank_means(len(means))
    for key, column in zip(_Mean._fields[:-1], zip(*means, strict=True), strict=False):
        table[key] = column
    table["factor"] *= factor
    steps = (
        c.FAST_WARM_UP
        if tuning.pool > 1
        else np.where(records.OF_ERRORS[table["family"]], c.ERROR_WARM_UP, c.WARM_UP)
    )
    table["warm_up"], table["active"] = (
        np.maximum(steps, c.FEWEST_WINDOWS * table["window"] * (tuning.pool == 1)),
        1,
    )
    tables = Tables(
        channels,
        predictors,
        np.array(terms, kernel.TERM),
        np.array([(*usual, 0.0) for _, *usual in sources], kernel.SOURCE),
        table,
        np.array([(first, np.inf, np.nan)], kernel.GAP),  # Nothing is known before the first row.
        np.zeros((history, len(models))),
        np.zeros((history, len(models))),
        np.full((history, len(every)), np.nan),
        np.zeros((history, len(sources))),
        np.zeros((errors_from + len(every) + 2 * len(sources), 2)),
    )
    return LaidOut(tables, keys, [name for name, *_ in sources])


def _of_readings(model: ChannelModel, first: int, tuning: Tuning) -> Iterator[_Mean]:
    fast, nature = tuning.pool > 1, model.nature
    run = max(
        c.SHORTEST_RUN * nature.interval, fast * tuning.pool * c.FAST_RUN_SECONDS / c.STEP_SECONDS
    )
    yield _Mean(records.SILENCE, first + kernel.SILENCE_INPUT, 1, 1, 0, run)
    if nature.kind == "clock":
        return
    # A constant that drops out now and then has no steps of that size.
    step = min(model.step, max(1.0, c.STILL_SHARE * abs(model.level)))
    least = max(c.LEVEL_SHARE * abs(model.level), c.LEAST_STEPS * step)
    flips = nature.kind == "switch" and math.isclose(model.step, 1) and 0 < model.level < 1
    # A longer mean of a constant would take the beginning of its first change for its record.
    windows = c.VALUE_WINDOWS[fast][: 1 if nature.kind == "constant" else None]
    for window in windows if mode_of(nature) != TURNING else ():
        bars = c.WANDER_CAUTION, least
        yield _Mean(records.VALUES, first + kernel.VALUE_INPUT, window, 2, *bars, flips=flips)
    for window in c.CALENDAR_WINDOWS[fast]:
        yield _Mean(records.ROUTINE, first + kernel.ROUTINE_INPUT, window, 2, 0, 1)
    for window in c.STRAY_WINDOWS[fast]:
        yield _Mean(records.STRAYS, first + kernel.STRAY_INPUT, window, 1, 0, c.FREQUENT_STRAYS)
    yield _Mean(records.REST, first + kernel.REST_INPUT, 1, 1, c.WANDER_CAUTION, run)


def _of_errors(model: ChannelModel, first: int, links: int, tuning: Tuning) -> Iterator[_Mean]:
    fast, (lagged, *relation) = tuning.pool > 1, model.predictors
    if not lagged.terms:
        return

    def least(window: int, predictor: Predictor = lagged) -> float:
        noise = c.LEAST_NOISE_CHANGE * predictor.deviation
        # Errors of one step are a coarse sensor's rounding, but all that a switch has.
        steps = max(2 * c.LEAST_STEPS / window, c.LEAST_STEPS / 2 * (model.nature.kind != "switch"))
        return max(noise, _ROUNDING * model.scale, steps * model.step)

    factor = c.VANE_FACTOR if mode_of(model.nature) == TURNING else 1.0
    young = c.LEVEL_SHARE * abs(model.level)
    for window in c.NOISE_WINDOWS[fast]:
        sides = 1 + (window >= c.QUIET_WINDOW)
        yield _Mean(
            records.NOISE, first, window, sides, c.ERROR_CAUTION, least(window), factor, young
        )
    for window in c.RELATION_WINDOWS[fast] if relation else ():
        bars = c.ERROR_CAUTION, least(window, relation[0]), c.RELATION_FACTOR, young
        yield _Mean(records.RELATION, first + 1, window, 1, *bars)
    for s, (source, (_, deviation)) in enumerate(lagged.sources.items()):
        if unit := _link_unit(lagged, source):
            size = deviation / unit
            for window, doubles in product(
                c.LINK_WINDOWS[fast], range(1 + (size >= c.DOUBLING_LINK))
            ):
                # While the link holds, the ratio has the mean -size^2 / 2 and the deviation `size`.
                by_chance = c.LEAST_LINK_SCORE * size / math.sqrt(window * tuning.pool)
                bar = max(by_chance - size**2 / 2, c.LEAST_LINK_CHANGE * size**2 / 2)
                place, name = links + 2 * s + doubles, f"{source}/{doubles}"
                # The factor is for the record alone: what chance does to a sound link is known.
                link_bars = c.ERROR_CAUTION, bar / c.LINK_FACTOR, c.LINK_FACTOR
                yield _Mean(records.LINK, place, window, 1, *link_bars, source=name)


def _link_unit(predictor: Predictor, source: str) -> float:
    """The errors' deviation; or more for a strong link, of which a slight change would be plain.

    It is 0 for a source whose link is not watched.
    """
    added = predictor.sources[source][1]
    unit = max(predictor.deviation, added / c.STRONGEST_LINK)
    return unit if source in predictor.links and added >= c.WEAKEST_LINK * unit else 0.0
