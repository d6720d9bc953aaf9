"""The public recordings in the folder `STREAMGC_TEST_DATA`, and replays of them."""

import os
import sys
from pathlib import Path

from streamgc.batch.playback import open_playback
from streamgc.batch.replay import Replay
from streamgc.results.exporter import Exporter


def folder():
    if not (path := os.environ.get("STREAMGC_TEST_DATA")):
        sys.exit("Set STREAMGC_TEST_DATA to the folder of public recordings.")
    return Path(path)


class _Kept(Exporter):
    def __init__(self):
        self.events = []

    def publish(self, snapshot, events):
        self.events += events


def replay(path, **options):
    """The events and the last snapshot. Windows are off: they touch neither map nor incidents."""
    kept = _Kept()
    with open_playback([path], options | {"method": "none"}) as playback:
        return kept.events, Replay(playback, kept).run()
