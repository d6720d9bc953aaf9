"""Recordings with awkward names, and their results."""

import csv

import numpy as np

from streamgc.batch.playback import open_playback
from streamgc.batch.replay import Replay

ODD_NAMES = ["<b>x</b>", 'a"b\\c', "=1+1", "</script><img src=x>"]


def odd_recording(folder, samples=1200):
    """The first channel drives the second, and the third the fourth."""
    values = np.random.default_rng(0).standard_normal((samples, 4))
    values[1:, 1::2] += 0.6 * values[:-1, ::2]
    with (folder / "odd.csv").open("w", newline="") as file:
        csv.writer(file).writerows([ODD_NAMES, *values.tolist()])
    return folder / "odd.csv"


def replayed(path, exporter, **options):
    with open_playback([path], options) as playback:
        return Replay(playback, exporter, traced=True).run()
