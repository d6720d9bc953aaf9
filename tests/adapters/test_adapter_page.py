"""The example of docs/adapters.md, found through its entry points."""

import re
import tomllib
import wave
from pathlib import Path

import numpy as np
import pytest

from streamgc.ingest import discovery
from streamgc.ingest.options import ReadOptions
from streamgc.monitor.embedded import Monitor
from tests.support.feeds import causal_links, linked_pair

PAGE = (Path(__file__).parents[2] / "docs" / "adapters.md").read_text()
X = (1000 * linked_pair(600)).astype(np.int16)


def listing(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    """The example as pip would install it, and something for each adapter to read."""
    (tmp_path / "streamgc_extras.py").write_text(listing("python"))
    metadata = tmp_path / "streamgc_extras-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: streamgc-extras\nVersion: 1.0\n")
    with (metadata / "entry_points.txt").open("w") as file:
        for group, entries in tomllib.loads(listing("toml"))["project"]["entry-points"].items():
            print(f"[{group}]", *map(" = ".join, entries.items()), sep="\n", file=file)
    with wave.open(str(tmp_path / "rig.wav"), "w") as file:
        file.setparams((2, 2, 100, 0, "NONE", ""))
        file.writeframes(X.tobytes())
    np.savetxt(tmp_path / "rig.csv", X, fmt="%d", delimiter=",")
    (tmp_path / "sensors").write_text("#!/bin/sh\ncat rig.csv\n")
    (tmp_path / "sensors").chmod(0o755)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    discovery._adapters.cache_clear()
    yield
    discovery._adapters.cache_clear()


async def test_the_source_ends_in_its_link():
    async with Monitor("command://./sensors", order=3) as monitor:
        events = [event async for event in monitor]
    assert events[-1].to_dict()["samples"] == len(X)
    assert causal_links(monitor.snapshot) == [("ch0", "ch1")]


def test_the_format_reads_its_file():
    with discovery.open_recording("rig.wav", ReadOptions(channels="ch1")) as recording:
        values = np.concatenate([block.values for block in recording.blocks()])
    assert (recording.format, recording.rate, recording.progress) == ("wav", 100, 1)
    np.testing.assert_array_equal(values, X[:, 1:])
