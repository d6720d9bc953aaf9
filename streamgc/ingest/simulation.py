"""A simulated system as a feed of blocks."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from streamgc.ingest.block import Block
from streamgc.systems import stream


def system_options(texts: Mapping[str, str]) -> dict[str, Any]:
    """Options as typed, with numbers read as numbers."""
    options: dict[str, Any] = {}
    for key, text in texts.items():
        try:
            options[key.replace("-", "_")] = json.loads(text)
        except ValueError:
            options[key.replace("-", "_")] = text
    return options


def simulated_blocks(
    system: str,
    options: Mapping[str, Any],
    *,
    samples: int | None,
    rate: float | None,
    start: float,
) -> Iterator[Block]:
    """`samples` of a system, or no end of them. With a `rate` they have times, from `start`."""
    done = 0
    for part in stream(system, **options):
        values = part.data[: None if samples is None else samples - done]
        times = None if rate is None else start + (done + np.arange(len(values))) / rate
        yield Block(tuple(part.channels), values, times, rate)
        done += len(values)
        if done == samples:
            return
