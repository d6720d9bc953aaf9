"""A capture's times of arrival stand in for those of a live feed."""

import json
from datetime import UTC, datetime

import numpy as np

from streamgc.ingest.discovery import open_recording
from tests.support.payloads import T


def test_local_and_relative_times_land_beside_their_neighbours(tmp_path):
    lines = []
    for time in range(T, T + 600, 10):
        local = datetime.fromtimestamp(time + 3600, UTC).strftime("%Y-%m-%dT%H:%M:%S")
        lines += [
            f"{time} home/bare {time}",
            f"{time}.2 tele/plug/SENSOR {json.dumps({'Time': local, 'A': {'P': time}})}",
            f"{time + 5} home/senml {json.dumps([{'n': 'x', 't': -5, 'v': time}])}",
        ]
    (tmp_path / "capture.txt").write_text("\n".join(lines) + "\n")
    with open_recording(tmp_path / "capture.txt") as recording:
        blocks = list(recording.blocks())
    times = np.concatenate([block.times for block in blocks])
    np.testing.assert_equal(np.vstack([block.values for block in blocks]).T, [times] * 3)
