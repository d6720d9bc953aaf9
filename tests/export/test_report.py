import json
import re
from dataclasses import replace

import numpy as np

from streamgc.export.history import WINDOWS
from streamgc.export.report import MOST_ANNOTATIONS, Report
from streamgc.ingest.recording import Annotation
from tests.support.commands import streamgc
from tests.support.snapshots import snapshot, window


def embedded(path):
    text = path.read_text("utf-8")
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', text)[1])


def test_a_long_recording_stays_small_and_keeps_a_brief_event(tmp_path):
    names, report = [f"ch{k}" for k in range(64)], Report()
    picture, quiet, burst = snapshot(names), window(names), window(names, strength=9)
    for part in range(500):
        ends = range(400 + 20 * part, 420 + 20 * part)
        windows = [replace(burst if end == 4321 else quiet, end=end) for end in ends]
        report.publish(replace(picture, samples=ends[-1]), windows)
    marks = [Annotation(second, 0, "stage") for second in range(3000)]
    report.write(tmp_path / "day.html", title="day", annotations=marks, notes=[])

    assert (tmp_path / "day.html").stat().st_size < 6e6
    view = embedded(tmp_path / "day.html")
    series = view["network_strength"]["mbts"]
    assert WINDOWS // 2 <= len(series["sample"]) <= WINDOWS
    assert series["sample"][0] < 450 and series["sample"][-1] > 10_350
    assert series["sample"][np.argmax(series["strength"])] == 4321
    assert len(view["annotations"]) <= MOST_ANNOTATIONS
    assert "3,000 annotations" in view["notes"][0]


def test_the_michigan_seizure_stands_out(data, tmp_path):
    recording, path = data / "eeg_michigan" / "eeg_21ch_100hz.csv", tmp_path / "eeg.html"
    options = ["--rate", 100, "--exclude", "SP1,SP2,Cz", "--window", 400, "--order", 3]
    assert streamgc("replay", recording, *options, "--no-map", "--report", path).code == 0
    view = embedded(path)
    (series,) = view["network_strength"].values()
    strength, late = np.array(series["strength"]), np.array(series["sample"]) > 35_000
    assert strength[late].mean() > 2 * strength[~late].mean()
    assert any(c["direction"] == "up" and 33_661 < c["sample"] < 38_000 for c in view["changes"])
