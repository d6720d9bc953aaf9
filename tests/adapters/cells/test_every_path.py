"""The same texts through a table, live messages and a data frame."""

import json
from math import nan

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamgc.ingest.discovery import open_recording
from streamgc.ingest.frames import open_frame
from tests.support.payloads import decoded

COLUMNS = {
    "answer": (["yes", "no", "yes"], [1, 0, 1]),
    "door": (["open", "closed", "open"], [1, 0, 1]),
    "bolt": (["LOCK", "UNLOCK", "LOCK"], [1, 0, 1]),
    "warmth": (["21,5 °C", "22 °C", "-3,25 °C"], [21.5, 22, -3.25]),
    "energy": (["1.234,5", "999,5", "2.000,25"], [1234.5, 999.5, 2000.25]),
    "level": (["21,5", "n.a.", "7"], [21.5, nan, 7]),
    "flow": (["1", "#N/A", "--"], [1, nan, nan]),
}
ROWS = [
    {
        "time": f"25.03.2024 10:00:{n:02}",
        "millis": str(1000 * n),
        "seq": str(n),
        "label": str(n % 2),
    }
    | {name: texts[n % 3] for name, (texts, _) in COLUMNS.items()}
    for n in range(30)
]
LINES = [";".join(ROWS[0]), *(";".join(row.values()) for row in ROWS)]


def table(folder):
    (folder / "table.csv").write_text("\n".join(LINES) + "\n", "utf-8")
    with open_recording(folder / "table.csv") as recording:
        return list(recording.blocks())


PATHS = {
    "table": table,
    "live rows": lambda _: decoded(LINES)[0],
    "live JSON": lambda _: decoded(map(json.dumps, ROWS))[0],
    "pandas": lambda _: list(open_frame(pd.DataFrame(ROWS)).blocks()),
    "polars": lambda _: list(open_frame(pl.DataFrame(ROWS)).blocks()),
}


@pytest.mark.parametrize("path", PATHS)
def test_a_cell_has_one_meaning(path, tmp_path):
    blocks = PATHS[path](tmp_path)
    assert {block.channels for block in blocks} == {tuple(COLUMNS)}
    expected = np.tile([values for _, values in COLUMNS.values()], 10).T
    np.testing.assert_equal(np.vstack([block.values for block in blocks]), expected)
    times = np.concatenate([block.times for block in blocks])
    np.testing.assert_equal(times, 1711360800 + np.arange(30))
