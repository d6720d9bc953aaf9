"""A small plant in which a fault comes and goes."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from streamgc.errors import InputError
from streamgc.systems.simulation import Simulation, check_channels
from streamgc.systems.switching import NAMES, channel_names
from streamgc.systems.var import Var, links_of

# (source, target): (lag, gain), by their places in `NAMES`.
_LINKS = {
    (0, 1): (1, 0.8),
    (1, 3): (4, -0.4),
    (2, 3): (2, 0.6),
    (4, 5): (3, 0.7),
    (1, 5): (2, -0.4),
}
_ORDER = 4
_INERTIA = 0.5
_PARTS = 30
_FAULTY_PARTS = range(9, 14)


def plant(
    rng: np.random.Generator, channels: int = 6, period: int = 15_000
) -> Iterator[Simulation]:
    """A plant in which flow stops following valve for a sixth of each period.

    A larger plant has more units of the same six channels. Only the first has the fault.
    """
    if not isinstance(period, int) or period < _PARTS:
        raise InputError(f"The period should be a whole number from {_PARTS}, not {period}.")
    names = channel_names(check_channels(channels, 3))
    sound = np.zeros((channels, channels, _ORDER))
    sound[range(channels), range(channels), 0] = _INERTIA
    for first in range(0, channels, len(NAMES)):
        for (source, target), (lag, gain) in _LINKS.items():
            if first + max(source, target) < channels:
                sound[first + source, first + target, lag - 1] = gain
    faulty = sound.copy()
    faulty[0, 1] = 0
    models = [(Var(coefficients), links_of(coefficients)) for coefficients in (sound, faulty)]
    past = models[0][0].run(np.zeros((_ORDER, channels)), rng.standard_normal((64, channels)))
    for part in count():
        var, links = models[part % _PARTS in _FAULTY_PARTS]
        length = (part + 1) * period // _PARTS - part * period // _PARTS
        for done in range(0, length, 512):
            values = var.run(past, rng.standard_normal((min(512, length - done), channels)))
            past = np.concatenate([past, values])[-_ORDER:]
            yield Simulation(values, names, links)
