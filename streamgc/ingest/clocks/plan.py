"""Chooses, from the first readings, how independent sensors are cut into rows."""

import math
from itertools import pairwise
from statistics import median, median_low

import numpy as np

from streamgc.ingest.clocks.readings import Pace, Reading
from streamgc.ingest.clocks.rows import Cells, Held, Rounds
from streamgc.ingest.clocks.samples import STALL, round_rate

BURST = 0.01
"""Untimed readings that come faster than this, in seconds, are placed by order alone."""


def plan(
    readings: list[Reading], rate: float | None, hold: float | None, *, strict: bool, asked: bool
) -> Cells | Rounds:
    """Rounds where the sensors report in turn, and cells otherwise.

    `readings` are in time order. `strict` asks for cells whenever there is a rate; `asked` says
    that the rate is the user's, and not one found earlier in the stream.
    """
    times: dict[int, list[float]] = {}
    for reading in readings:
        times.setdefault(reading.columns[0], []).append(reading.time)
    most = max(map(len, times.values()))
    members = {sensor for sensor, own in times.items() if len(own) >= 0.8 * most}
    frequent = {sensor: own for sensor, own in times.items() if len(own) >= min(3, most)}
    switches = _switches(readings)
    # How often a switch happens to change says nothing of the rate that the others need.
    regulars = [
        own for sensor, own in frequent.items() if sensor not in switches and _interval(own)
    ] or list(frequent.values())
    turns = [reading for reading in readings if reading.columns[0] in members]
    period = min(_interval(times[sensor]) for sensor in members)
    rounds, in_turn, tight = _rounds(turns, period, hold)
    stamped = any(reading.stamped for reading in turns)
    # Sensors that are much slower ride along; ones of a similar pace need a common grid.
    alone = all(len(own) >= 0.8 * most or len(own) <= most / 8 for own in frequent.values())
    if period == 0 and not (rate and stamped and most == 1):
        return rounds
    if not (strict and rate):
        at_rate = rate is None or not asked or abs(rate * period - 1) < 0.2
        if (
            stamped
            and in_turn
            and alone
            and at_rate
            and (tight or period < BURST or _share_stamps(turns))
        ):
            return rounds
        if not stamped and (period < BURST or (in_turn and alone and (at_rate or period < STALL))):
            return rounds
    if rate is None:
        rate = round_rate(median_low(filter(None, map(_interval, regulars))), 0.02)
    step = 1 / rate
    paces = {
        sensor: Pace(_interval(own), count=min(len(own) - 1, 2)) for sensor, own in times.items()
    }
    held = Held(hold, 1.5 * step, paces=paces)
    return Cells(step, _edge([reading.time for reading in turns], step), held)


def _switches(readings: list[Reading]) -> set[int]:
    """The sensors whose every report has turned one channel on or off."""
    reports: dict[int, list[list[float]]] = {}
    for reading in readings:
        reports.setdefault(reading.columns[0], []).append(reading.values)
    return {
        sensor
        for sensor, own in reports.items()
        if all(sorted([*one, *other]) == [0, 1] for one, other in pairwise(own))
    }


def _share_stamps(turns: list[Reading]) -> bool:
    """Whether the stamps are too coarse to tell one round from the next."""
    return len({reading.time for reading in turns}) < len(turns) / 4


def _interval(times: list[float]) -> float:
    """The mean interval, less outages; 0 where there is none."""
    steps = np.diff(times)
    if not np.any(steps > 0):
        return 0.0
    usual = float(np.median(steps[steps > 0]))
    limit = 1.6 if np.mean(np.abs(steps - usual) < usual / 4) > 0.7 else 8
    return float(steps[steps <= limit * usual].mean())


def _rounds(turns: list[Reading], period: float, hold: float | None) -> tuple[Rounds, bool, bool]:
    """Rounds for these readings; whether they come in turn; whether pauses part the rounds."""
    sensors = list(dict.fromkeys(reading.columns[0] for reading in turns))
    waits = [after.time - before.time for before, after in pairwise(turns)]
    # The usual wait at each position in a round. One that is much the longest ends the round.
    usual = [median(waits[i :: len(sensors)] or [0]) for i in range(len(sensors))]
    longest = max(usual)
    tight = longest > 0.75 * sum(usual) and (longest > 1e-3 or turns[0].stamped)
    start = (usual.index(longest) + 1) % len(sensors) if tight else 0
    orders: list[list[int]] = [[]]
    for reading in turns[start:]:
        if reading.columns[0] in orders[-1]:
            orders.append([])
        orders[-1].append(reading.columns[0])
    whole = [order for order in orders if len(order) == len(sensors)]
    order = whole[0] if whole else sensors
    follower = dict(pairwise([*order, order[0]]))
    kept = sum(follower[one.columns[0]] == other.columns[0] for one, other in pairwise(turns))
    rounds = Rounds(
        members=dict.fromkeys(order, 0),
        order=order,
        ordered=kept >= 0.9 * len(waits),
        pause=period / 2 if tight else math.inf,
        held=Held(hold, 1.5),
    )
    return rounds, len(whole) >= 0.75 * (len(orders) - 1), tight


def _edge(times: list[float], step: float) -> float:
    """A cell boundary as far from the readings as can be, so that jitter seldom crosses it."""
    start = times[len(times) // 2]
    phases = np.sort((np.array(times) - start) / step % 1)
    free = np.diff(phases, append=phases[0] + 1)
    widest = int(free.argmax())
    if free[widest] > 0.999:  # They are on a grid already.
        return start
    return start + step * float(phases[widest] + free[widest] / 2)
