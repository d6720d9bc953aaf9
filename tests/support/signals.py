"""Made-up signals with known links and faults, and the live map's events on them."""

import numpy as np
from scipy.signal import lfilter

from streamgc.config.options import StreamSettings
from streamgc.ingest.block import Block
from streamgc.pipeline.watch import Watch
from streamgc.pipeline.watch_queue import WatchQueue


def smoothed(x, pole):
    return lfilter([1], [1, -pole], x, axis=0)


def noise(rng, rows, channels, pole=0.5, freedom=None):
    """Independent AR(1) channels, with Gaussian or Student's innovations."""
    shape = (rows + 200, channels)
    shocks = rng.standard_normal(shape) if freedom is None else rng.standard_t(freedom, shape)
    return smoothed(shocks, pole)[200:]


def drive(x, source, target, gain=0.5, lag=1, pole=0.5):
    """Adds a link in place. `gain` may be an array, to change over time."""
    push = np.zeros(len(x))
    push[lag:] = x[:-lag, source]
    x[:, target] += smoothed(gain * push, pole)
    return x


def pairs(links):
    return {(int(link.source[2:]), int(link.target[2:])) for link in links}


def block_of(x, rate=None, start=0.0, **fields):
    times = None if rate is None else start + np.arange(len(x)) / rate
    return Block(tuple(f"ch{k}" for k in range(x.shape[1])), x, times, **fields)


def new_watch(rate=None, **options):
    return Watch("s", StreamSettings(**options), rate, 0, stated=True)


def watched(blocks, rate=None, queue=None, **options):
    """The link events, the incident events, and the findings at the end."""
    queue = queue or WatchQueue(new_watch(rate, **options))
    for block in [block_of(blocks, rate)] if isinstance(blocks, np.ndarray) else blocks:
        queue.put(block)
        queue.work()
    events = queue.take()
    links = [event for event in events if hasattr(event, "link")]
    return links, [event for event in events if hasattr(event, "incident")], queue.findings
