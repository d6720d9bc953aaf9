"""A made-up building: sensors at 5 s to 5 min, switches that report on change, and four links."""

import numpy as np

from streamgc.config.options import StreamSettings
from streamgc.ingest.block import Block
from streamgc.pipeline.pipeline import Pipeline
from tests.support.signals import smoothed
from tests.support.traps import switch

SECONDS = 2 * 86400
START = 1_780_000_000
LINKS = {  # The sign, and the delay in seconds.
    ("boiler", "hall/temperature"): (1, 800),
    ("radiator", "studio/temperature"): (1, 300),
    ("vent", "studio/co2"): (-1, 80),
    ("fan", "duct"): (1, 40),
}


def readings(rng):
    """Each channel's times and values."""
    seconds = np.arange(SECONDS)

    def drifting(level, swing, deviation, slowness):
        day = np.cos(2 * np.pi * (seconds / 86400 - rng.random()))
        wander = smoothed(rng.standard_normal(SECONDS), 1 - 1 / slowness) * np.sqrt(2 / slowness)
        return level + swing * day + deviation * wander

    states = {name: switch(rng, dwell, SECONDS) for name, dwell in _DWELLS.items()}
    signals = states | {"fan": drifting(900, 0, 80, 400), "duct": drifting(0, 0, 1, 120)}
    periods = {"fan": (5, 0.5), "duct": (10, 0.2)}
    for number, room in enumerate(["hall", "studio", "cellar", "loft", "porch", "garage"]):
        period = (60, 60, 120, 300, 60, 30)[number]
        for name, signal, step in [
            ("temperature", drifting(19, 1.5, 0.15, 3600), 0.1),
            ("humidity", drifting(50, 5, 1.5, 3600), 0.2),
            ("co2", drifting(700, 120, 25, 1800), 5),
            ("battery", 90.0 - seconds // 50_000, 1e-9),
            ("uptime", seconds * 1.0, 1),
            ("energy", np.cumsum(np.abs(drifting(1, 0.4, 0.2, 600))) / 3600, 0.002),
        ]:
            signals[f"{room}/{name}"] = signal
            periods[f"{room}/{name}"] = (30 if name == "co2" else period, step)
    effects = [(3, 1800), (3, 1800), (-250, 400), (0.1, 20)]
    for ((source, target), (_, delay)), (size, slowness) in zip(
        LINKS.items(), effects, strict=True
    ):
        late = np.roll(signals[source] - signals[source][0], delay)
        signals[target] = signals[target] + size * smoothed(late, 1 - 1 / slowness) / slowness
    for name, state in states.items():
        at = np.r_[0, np.flatnonzero(np.diff(state)) + 1]
        yield name, at + 0.1, state[at]
    for name, (period, step) in periods.items():
        at = np.arange(rng.uniform(1, period), SECONDS - period, period)
        at = np.abs(at + 0.02 * period * rng.standard_normal(len(at)))
        if name.startswith("porch"):  # It dies for four hours.
            at = at[(at < 70_000) | (at > 84_400)]
        exact = name.endswith(("battery", "uptime", "energy"))
        values = signals[name][at.astype(int)] + (not exact) * step / 2 * rng.standard_normal(
            len(at)
        )
        yield name, at, np.round(values / step) * step


_DWELLS = {"boiler": 1800, "radiator": 1500, "vent": 700, "lamp": 3000, "gate": 9000}


def replayed(seed):
    """The last snapshot of two days, on a grid of 10 s."""
    names, times, values = zip(*readings(np.random.default_rng(seed)), strict=True)
    columns = np.repeat(np.arange(len(names)), list(map(len, times)))
    times, values = np.concatenate(times), np.concatenate(values)
    order = np.argsort(times)
    pipeline = Pipeline("building", StreamSettings(rate=0.1, clock="grid", method="none"))
    for part in np.array_split(order, 100):
        rows = np.full((len(part), len(names)), np.nan)
        rows[np.arange(len(part)), columns[part]] = values[part]
        pipeline.feed(Block(names, rows, START + times[part], sparse=True))
    return pipeline.snapshot()
