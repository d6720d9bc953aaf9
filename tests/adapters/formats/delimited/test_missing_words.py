import numpy as np

from streamgc.ingest.discovery import open_recording
from streamgc.ingest.options import ReadOptions


def test_a_switch_word_given_as_missing_leaves_zeros_alone(tmp_path):
    (path := tmp_path / "log.csv").write_text("a,b\n0,1.5\n2.5,off\n0,0\n3.5,2\n")
    with open_recording(path, ReadOptions(missing="off")) as recording:
        values = np.concatenate([block.values for block in recording.blocks()])
    assert np.array_equal(values, [[0, 1.5], [2.5, np.nan], [0, 0], [3.5, 2]], equal_nan=True)
