"""Snapshots and windows built by hand, in which the first channel drives the second."""

import numpy as np

from streamgc.results.events import WindowEvent
from streamgc.results.snapshot import Health, Snapshot
from streamgc.stats.network import Network
from streamgc.stats.state import State

AWKWARD = ("<b>x</b>", 'a"b\\c', "=1+1", "</script><img src=x>")


def one_link(count, value):
    matrix = np.zeros((count, count))
    matrix[0, 1] = value
    return matrix


def window(channels, end=400, strength=0.3, **fields):
    matrix = one_link(len(channels), strength)
    network = Network(
        channels=tuple(channels),
        method="mbts",
        order=2,
        alpha=0.05,
        samples=400,
        strength=matrix,
        p_value=np.where(matrix > 0, 1e-9, 1.0),
        significant=matrix > 0,
        selected=np.stack([matrix < 0, matrix > 0], axis=2),
        **fields,
    )
    return WindowEvent("lab", end - 400, end, None, network)


def snapshot(channels=("a", "b", "c"), stream="lab", **fields):
    count = len(channels)
    usual = {
        "samples": 400,
        "rate": 100.0,
        "order": 2,
        "state": one_link(count, State.CAUSAL).astype(int),
        "statistic": one_link(count, 80.0),
        "strength": one_link(count, 0.2),
        "upper": np.full((count, count), 20.0),
        "lower": np.full((count, count), 5.0),
        "windows": {"mbts": window(channels)},
        "health": Health(sources={"udp://127.0.0.1:7000": True}, started=1.7e9),
    }
    return Snapshot.blank(stream, tuple(channels), **usual | fields)
