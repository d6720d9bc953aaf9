"""Devices that share a topic or a port."""

import json
import uuid

import numpy as np
import pytest
from scipy.signal import lfilter

from streamgc import SequentialTest
from streamgc.ingest.discovery import open_recording
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from streamgc_adapters.payloads import make_decoder
from streamgc_adapters.payloads.framing import StreamDecoder
from tests.support.clock import align
from tests.support.payloads import T, decoded, names, series


def on_topic(*documents, topic="radio/events"):
    return [(topic, json.dumps(document)) for document in documents]


def arriving(events, subscription="radio/events"):
    """The blocks of (seconds, topic, document) events."""
    decoder = make_decoder(SourceOptions(), Tally(quiet=True), subscription)
    return [
        block
        for time, topic, document in sorted(events, key=lambda event: event[0])
        for block in decoder.decode(json.dumps(document).encode(), topic, T + time)
    ]


def telegraf(name, value, **tags):
    return {"fields": {"load": value}, "name": name, "tags": tags, "timestamp": T}


def rtl_433(model, number, value, **more):
    about = {"mic": "CRC", "mod": "ASK", "freq": 433.9, "rssi": -0.1, "snr": 6.2, "noise": -6.4}
    return {"model": model, "id": number, **more, "temperature_C": value, **about}


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        ({"id": 12, "t_C": 1}, {"id": 99, "t_C": 2}, ["12/t_C", "99/t_C"]),
        ({"id": 1, "a": 1}, {"id": 2, "a": 2}, ["1/a", "2/a"]),
        ({"deviceId": "01E5", "a": 1}, {"a": 2, "deviceId": "x"}, ["01E5/a", "x/a"]),
        ({"meta": {"mac": "x"}, "a": 1}, {"meta": {"mac": "y"}, "a": 2}, ["x/a", "y/a"]),
        ({"room": "12A", "a": 1}, {"room": "hall", "a": 2}, ["12A/a", "hall/a"]),
        ({"sensor": "a", "value": 1}, {"sensor": "lock", "value": 2}, ["a", "lock"]),
        ({"sensor": "a", "value": 1, "seq": 1}, {"sensor": "b", "value": 2, "seq": 2}, ["a", "b"]),
        ({"sensor": 7, "value": 1}, {"sensor": 8, "value": 2}, ["7/value", "8/value"]),
        (
            {"node": "n", "type": "temp", "value": 1},
            {"node": "n", "type": "rh", "value": 2},
            ["n/temp", "n/rh"],
        ),
        (
            {"node": "m", "sensor": "a", "value": 1},
            {"node": "n", "sensor": "a", "value": 2},
            ["m/a", "n/a"],
        ),
        (
            rtl_433("Nexus-TH", 5, 1, channel=1),
            rtl_433("Acurite", 5, 2, channel="A"),
            ["Nexus-TH/5/1/temperature_C", "Acurite/5/A/temperature_C"],
        ),
        (
            telegraf("cpu", 1, host="a", core="0"),
            {"metrics": [telegraf("cpu", 2, host="b", core="0")]},
            ["cpu/0/a/fields.load", "cpu/0/b/fields.load"],
        ),
        ({"device": "pump", "rpm": 1}, {"device": "valve", "lift": 2}, ["rpm", "lift"]),
    ],
)
def test_two_devices_are_two_series(one, other, expected):
    assert series(on_topic(one, other) * 4) == {expected[0]: [1] * 4, expected[1]: [2] * 4}


def test_kepware_tags_are_known_by_their_id_and_not_by_their_place():
    def tags(*each):
        return {"values": [{"id": name, "v": v, "q": v > 0, "t": T * 1000} for name, v in each]}

    found = series(on_topic(tags(("a", 1), ("b", 2)), tags(("b", 3)), tags(("a", 0))))
    np.testing.assert_equal(found, {"a": [1, np.nan], "b": [2, 3]})


def test_a_named_value_with_more_beside_it_is_a_device():
    documents = [{"sensor": name, "value": 1, "battery": 90} for name in "ab"]
    assert names(on_topic(*documents) * 3) == ["a/value", "a/battery", "b/value", "b/battery"]


def test_csv_rows_and_connections_are_told_apart_too():
    assert names(["node,a", *["7,1", "8,2"] * 3]) == ["7/a", "8/a"]
    options, tally = SourceOptions(), Tally()
    source = make_decoder(options, tally)
    peers = [StreamDecoder(options, tally, source) for _ in "xy"]
    blocks = [
        block
        for name, peer in [*zip("xy", peers, strict=True)] * 3
        for block in peer.feed(b'{"device":"%s","a":1}\n' % name.encode())
    ]
    assert len({block.channels for block in blocks}) == 2


@pytest.mark.parametrize(
    "more",
    [
        lambda n: {"id": "rig"},
        lambda n: {"device_id": 7, "name": "rig"},
        lambda n: {"id": n},
        lambda n: {"id": n % 256},
        lambda n: {"id": str(uuid.UUID(int=n * 7919**5)), "device": "rig"},
    ],
)
def test_one_device_keeps_its_plain_names_however_it_numbers_its_messages(more):
    messages = on_topic(*({"a": n, "b": 0} | more(n) for n in range(800)))
    assert series(messages) == {"a": list(range(800)), "b": [0] * 800}
    assert not any(block.sparse for block in decoded(messages)[0])


def test_a_script_that_connects_for_each_numbered_message_is_one_device():
    options, tally = SourceOptions(), Tally()
    source, blocks = make_decoder(options, tally), []
    for number in range(10):
        peer = StreamDecoder(options, tally, source)
        blocks += peer.feed(b'{"id":%d,"a":1}\n' % (7 * number)) + peer.finish()
    assert [block.channels for block in blocks] == [("a",)] * 10


def test_a_reading_that_is_named_like_a_device_stays_one():
    documents = [{"sensor": n, "room": 21.5, "channel": n} for n in range(4)]
    assert names(on_topic(*documents)) == ["sensor", "room", "channel"]


def test_an_option_names_the_field_or_turns_the_search_off():
    messages = on_topic({"id": 1, "line": 3, "a": 1}, {"id": 2, "line": 4, "a": 2}) * 3
    assert names(messages, device_field="line") == ["3/a", "4/a"]
    assert names(messages, device_field="none") == ["line", "a"]


def test_names_outlast_a_restart_and_are_freed_when_forgotten():
    def channels(decoder, *numbers):
        messages = [b'{"id":%d,"a":1}' % number for number in numbers]
        return [b.channels[0] for m in messages for b in decoder.decode(m, "t") for _ in b.values]

    decoder = make_decoder(SourceOptions(), Tally(), "t")
    assert channels(decoder, 5, 5, 5, 9, 5) == ["a", "a", "a", "9/a", "a"]
    saved = json.loads(json.dumps(decoder.namer.saved))
    decoder = make_decoder(SourceOptions(), Tally(), "t", saved)
    assert channels(decoder, 9, 5) == ["9/a", "a"]
    decoder.forget(["9/a"])
    assert "9/a" not in json.dumps(decoder.namer.saved)
    assert channels(decoder, 5) == ["a"]


@pytest.mark.parametrize("period", [10.0, 13.0])
@pytest.mark.parametrize("seed", [0, 1])
def test_two_devices_that_lose_messages_give_four_channels_and_no_link(period, seed):
    rng, events = np.random.default_rng(seed), []
    for number, interval, level in [(12, 10.0, 21), (99, period, 5)]:
        values = level + lfilter([1], [1, -0.9], rng.standard_normal((2, 1500))).T
        events += [
            (n * interval + number / 25, "radio/events", {"id": number, "t_C": t, "humidity": h})
            for n, (t, h) in enumerate(values.tolist())
            if rng.random() > 0.05 and n * interval < 15000
        ]
    result = align(arriving(events))
    assert sorted(result.channels) == ["12/humidity", "12/t_C", "99/humidity", "99/t_C"]
    assert len(result.values) > 1100
    test = SequentialTest(result.channels)
    assert not [each for each in test.update(result.values) if each.state == "causal"]


@pytest.mark.parametrize("topic", ["radio/events", "radio/other"])
def test_a_slow_device_that_joins_later_gets_its_channels(topic):
    fast = [(n, "radio/events", {"id": 12, "a": n, "b": -n}) for n in range(2000)]
    slow = [(n + 0.5, topic, {"id": 99, "a": n, "b": -n}) for n in range(500, 2000, 300)]
    result = align(arriving(fast + slow, "radio/#"))
    assert len(result.channels) == 4
    assert np.isfinite(result.values[-500:]).all()
    assert len(result.values) > 1990


def test_a_capture_tells_them_apart_as_the_live_feed_does(tmp_path):
    path = tmp_path / "capture.txt"
    lines = (f'{T + n} radio/events {{"id":{12 + n % 2},"a":{n},"seq":{n}}}\n' for n in range(60))
    path.write_text("".join(lines))
    with open_recording(path) as recording:
        values = np.vstack([block.values for block in recording.blocks()])
    assert recording.channels == ("12/a", "13/a")
    assert values[:, 1][np.isfinite(values[:, 1])].tolist() == list(range(1, 60, 2))
