"""Devices that pass by bring new names without end, and must lock out no new sensor."""

import json

import pytest

from streamgc.ingest.options import ReadOptions, SourceOptions
from streamgc.ingest.tally import Tally
from streamgc_adapters.formats.delimited import messages, tables
from streamgc_adapters.formats.delimited.stream import TextStream
from streamgc_adapters.payloads import decoder, make_decoder, naming

LIMIT = 64
MESSAGES = {
    "topics": lambda device: (f"rf/{device}", b'{"temp": 20.5}'),
    "bare": lambda device: (f"rf/{device}/temp", b"20.5"),
    "one topic": lambda device: ("rf/all", json.dumps({device: {"temp": 20.5}}).encode()),
}


@pytest.fixture(autouse=True)
def _small_limits(monkeypatch):
    for module in (decoder, naming, messages):
        monkeypatch.setattr(module, "MAX_NAMES", LIMIT)
    monkeypatch.setattr(naming, "_KEPT_NAMES", LIMIT * 3 // 4)
    monkeypatch.setattr(naming, "_MAX_LAYOUTS", LIMIT // 8)
    monkeypatch.setattr(tables, "MAX_SERIES", LIMIT)


def devices(step):
    passing = [f"car{step}"] if 20 <= step < 300 else []
    return ["room1", "room2", *passing, *(["room3"] if step >= 300 else [])]


@pytest.mark.parametrize("channels", ["room*", ()])
@pytest.mark.parametrize("shape", MESSAGES)
def test_a_new_sensor_gets_a_name_and_the_old_keep_theirs(shape, channels):
    tally, names = Tally(quiet=True), {}
    reader = make_decoder(SourceOptions(channels=channels), tally, "rf/#")
    for step in range(310):
        for device in devices(step):
            topic, payload = MESSAGES[shape](device)
            for block in reader.decode(payload, topic) if step > 5 else ():
                names.setdefault(device, set()).update(block.channels)
    assert (tally.rejected, len(names["room3"]), len(names["room2"])) == ({}, 1, 1)
    assert len(reader.namer.saved["names"]) <= LIMIT


def test_a_wanted_sensor_keeps_its_name_however_long_it_is_silent():
    reader = make_decoder(SourceOptions(channels="door/open", topic_names="short"), Tally(), "rf/#")
    for device in ["door"] * 3 + [f"car{n}" for n in range(300)]:
        reader.decode(b'{"open": 1}', f"rf/{device}")
    assert ["rf/door", "open", "door/open"] in reader.namer.saved["names"]


@pytest.mark.parametrize(
    ("head", "line"),
    [("time,name,value\n", "{},{},{}\n"), ("", '{{"time": {}, "{}": {}}}\n')],
)
def test_a_followed_log_takes_a_new_sensor_too(head, line):
    tally, blocks = Tally(quiet=True), []
    stream = TextStream("log", ReadOptions(channels="room*"), tally)
    for step in range(310):
        text = "".join(line.format(1_700_000_000 + step, name, step / 7) for name in devices(step))
        blocks += stream.feed((head * (step == 0) + text).encode())
        blocks += stream.flush_head() if step == 10 else []
    assert (blocks[-1].channels, tally.rejected) == (("room1", "room2", "room3"), {})
