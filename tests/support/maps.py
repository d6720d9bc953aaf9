"""Snapshots with a map and incidents built by hand, at 100 samples a second."""

from itertools import pairwise

import numpy as np

from streamgc.incidents.result import Incident, Suspect, Trace
from streamgc.links.result import DirectLink, Map, SameSample
from streamgc.results.snapshot import Snapshot
from streamgc.systems import simulate
from tests.support.snapshots import snapshot


def chain(names):
    return list(pairwise(names))


def map_of(links, channels, *, pairs=(), left_out=(), samples=400):
    """Each link is a source, a target and perhaps a sign, and is weaker than the one before."""
    return Map(
        channels=tuple(channels),
        links=[
            DirectLink(source, target, 0.5 * 0.99**k, *(sign or [1]), 2, 0.02, (0, 0.5, 0.2, 0.1))
            for k, (source, target, *sign) in enumerate(links)
        ],
        same_sample=[SameSample(*pair, 0.6) for pair in pairs],
        prepared={c: "left out: constant" if c in left_out else "used as it is" for c in channels},
        left_out=tuple(left_out),
        rate=100.0,
        samples=samples,
        excerpt=np.random.default_rng(0).standard_normal((128, len(channels))).astype(np.float32),
    )


def mapped(links, channels="abc", *, pairs=(), left_out=(), samples=400, **fields):
    found = links and map_of(links, channels, pairs=pairs, left_out=left_out, samples=samples)
    return snapshot(channels, **{"map": found, "samples": samples, "watching": True} | fields)


def incident(number, onset, *suspects, closed=None):
    """Each suspect is a channel, a kind and, for a link, its source."""
    predicted = np.sin(np.arange(80) / 5)
    measured = predicted + (np.arange(80) >= 40)
    trace = Trace(onset - 40, 1, tuple(measured.tolist()), (np.nan, *predicted[1:].tolist()))
    named = tuple(Suspect(c, kind, 2.0, *source, trace=trace) for c, kind, *source in suspects)
    return Incident(number, onset, onset + 20, named, closed=closed, outcome=closed and "recovered")


def lone_channel():
    fault = incident(1, 300, ("cpu", "stuck"))
    return Snapshot.blank("lab", ("cpu",), samples=400, rate=100, watching=True, incidents=(fault,))


def large_plant(channels):
    """The demo's plant with its true links, and an incident far from the first of them."""
    plant = simulate("plant", 10, channels=channels)
    links = [(plant.channels[i], plant.channels[j]) for i, j in np.argwhere(plant.links)]
    fault = incident(1, 300, ("flow40", "link", "valve40"))
    return mapped(links, plant.channels, incidents=(fault,))
