"""Samples with their true links."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgc.arguments import is_whole
from streamgc.errors import InputError
from streamgc.limits import MAX_CHANNELS

BURN_IN = 512
"""Samples thrown away, so that a system has forgotten how it was started."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """Consecutive samples of a system.

    Attributes:
        data: (samples, K).
        links: (K, K) `[source, target]`: the links that hold, at any time in these samples.
        schedule: (first sample, links) for each stretch over which the links stay the same.
    """

    data: NDArray[np.float64]
    channels: tuple[str, ...]
    links: NDArray[np.bool_]
    schedule: tuple[tuple[int, NDArray[np.bool_]], ...] = ()


def numbered(channels: int) -> tuple[str, ...]:
    return tuple(f"x{number}" for number in range(1, channels + 1))


def check_channels(channels: Any, least: int) -> int:
    if not is_whole(channels) or not least <= channels <= MAX_CHANNELS:
        raise InputError(f"This system takes {least} to {MAX_CHANNELS} channels, not {channels!r}.")
    return int(channels)
