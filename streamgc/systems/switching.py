"""A plant whose links switch on and off."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from streamgc.arguments import is_whole
from streamgc.errors import InputError
from streamgc.systems.simulation import BURN_IN, Simulation, check_channels
from streamgc.systems.var import Var, links_of

NAMES = ("valve", "flow", "heater", "temperature", "pump", "pressure")
_PHASES = 3


def _name(channel: int, channels: int) -> str:
    unit, kind = divmod(channel, len(NAMES))
    return f"{NAMES[kind]}{unit + 1}" if unit and channels > len(NAMES) else NAMES[kind]


def channel_names(channels: int) -> tuple[str, ...]:
    return tuple(_name(channel, channels) for channel in range(channels))


def switching(
    rng: np.random.Generator, channels: int = 6, period: int = 3000
) -> Iterator[Simulation]:
    """A plant whose links, such as valve -> flow, are on for a period, then off for one.

    Even channels are white and drive the next one, and in a large plant some drive a second. No
    channel both drives and is driven, and each acts at one lag, so pairwise tests see no more
    links than there are.
    """
    if not is_whole(period) or period < _PHASES:
        raise InputError(f"The period should be a whole number of samples from 3, not {period!r}.")
    names = channel_names(check_channels(channels, 3))
    targets = list(range(1, channels, 2))
    pairs = [(target - 1, target) for target in targets]
    if channels > len(NAMES):
        pairs += [(source, int(rng.choice(targets))) for source in range(2, channels, 6)]
    stages = []
    for stage in range(2 * _PHASES):
        coefficients = np.zeros((channels, channels, _PHASES))
        coefficients[targets, targets, 0] = 0.5
        for source, target in pairs:
            phase = source // 2 % _PHASES
            if (stage - 2 * phase) % (2 * _PHASES) < _PHASES:
                coefficients[source, target, phase] = 0.6
        stages.append((Var(coefficients), links_of(coefficients)))
    past = rng.standard_normal((_PHASES, channels))
    for stage in count():
        var, links = stages[stage % len(stages)]
        length = (stage + 1) * period // _PHASES - stage * period // _PHASES
        for done in range(0, length, BURN_IN):
            values = var.run(past, rng.standard_normal((min(BURN_IN, length - done), channels)))
            past = np.concatenate([past, values])[-_PHASES:]
            yield Simulation(values, names, links)
