"""What a field's text and its name mean, and which messages are no readings."""

import json
import logging
from math import nan

import numpy as np
import pytest
from numpy.testing import assert_equal

from streamgc_adapters.payloads import detection
from tests.support.clock import EPOCH, align, message
from tests.support.payloads import T, decoded, names, series


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("yes", 1), ("open", 1), ("LOCK", 1), ("UNLOCK", 0), ("21.5 °C", 21.5), ("21,5", 21.5)],
        *[("1.234,5", 1234.5), ("21,5 °C", 21.5), ("n.a.", nan), ("#N/A", nan), ("--", nan)],
        ("no data", nan),
    ],
)
def test_a_text_means_the_same_bare_in_json_and_in_a_row(text, value):
    assert_equal(series([("home/a", text)], "home/#"), {"a": [value]})
    documents = [json.dumps({"a": each, "b": 2}) for each in (0, text)]
    assert_equal(series(documents), {"a": [0, value], "b": [2, 2]})
    assert_equal(series(["a;b", "0;2", f"{text};2"]), {"a": [0, value], "b": [2, 2]})


@pytest.mark.parametrize(
    ("text", "subscription", "options", "values"),
    [
        ("21,5", "home/a", {"decimal": "comma"}, [21.5]),
        ("21,5 3,25", "home/a", {"decimal": "comma"}, [21.5, 3.25]),
        ("21,5", "home/a", {}, [21, 5]),
        ("21,5", "home/#", {"decimal": "point"}, [21, 5]),
        ("512,498", "home/#", {}, [512, 498]),
        ("1.5,2", "home/#", {}, [1.5, 2]),
        ("1,NA", "home/#", {}, [1, nan]),
        ("1 234", "home/#", {}, [1, 234]),
    ],
)
def test_a_comma_parts_cells_or_decimals(text, subscription, options, values):
    [block], _ = decoded([("home/a", text)], subscription, **options)
    assert_equal(block.values[0], values)


def test_clocks_counters_and_labels_are_no_channels_unless_asked_for():
    document = (
        '{"millis":5,"seq":1,"label":0,"meta":{"seq":2},"a":1,"uv":{"index":3},"quality":0.5}'
    )
    assert names([document]) == ["a", "uv.index", "quality"]
    assert names(["millis,seq,label,a,b", "5,1,0,1,2"]) == ["a", "b"]
    assert names([("t", '{"value":1,"quality":192}')]) == ["value"]
    assert names(["m seq=1i,a=2"]) == ["m.a"]
    assert names(['{"seq":1,"a":1,"b":2}'], channels="seq,a") == ["seq", "a", "b"]
    assert names([document], fields="label,a") == ["label", "a"]


@pytest.mark.parametrize(
    "time",
    [
        {"time": "02.01.2025 03:04:05"},
        {"time": "01/02/2025 3:04:05 AM"},
        {"time": 20250102030405},
        {"date": "2025-01-02", "time": "03:04:05"},
        {"time_ms": T * 1000},
        {"Zeit": "2025-01-02 04:04:05"},
    ],
)
def test_a_date_is_read_however_it_is_written(time):
    [block], _ = decoded([json.dumps(time | {"a": 1, "b": 2})], received=T + 1)
    assert (block.channels, block.times.tolist()) == (("a", "b"), [T])


def test_a_time_that_cannot_be_read_is_told_once(caplog):
    [block], _ = decoded(['{"time":"teatime","a":1,"b":2}'] * 3)
    assert block.times is None
    assert caplog.text.count("'teatime' cannot be read") == 1


def test_a_sensor_that_says_nan_is_missing_from_then_on():
    texts = ["21.5"] * 30 + ["nan"] + ["21.5"] * 9
    blocks = []
    for row in range(400):
        blocks += [message(None, EPOCH + row, True, a=row), message(None, EPOCH + row, True, b=row)]
        if row % 10 == 0:
            blocks += decoded([("c", texts[row // 10])], "#", EPOCH + row + 0.5)[0]
    missing = np.flatnonzero(np.isnan(align(blocks).of("c")[5:, 0])) + 5
    assert missing.tolist() == list(range(301, 311))


@pytest.mark.parametrize(
    "topic",
    [
        *["home/lamp/set", "home/lamp/set/brightness", "home/lamp/get", "home/cmnd/POWER"],
        *["home/plug/command/switch:0", "home/plug/rpc", "home/plug/status/wifi"],
        *["discovery/sensor/node/temp/config", "homie/node/$stats/uptime"],
        *["v3/app@ttn/devices/x/down/push", "application/1/device/01/event/status"],
        *["eu868/gateway/0016c001f153a14c/event/stats", "rtl_433/pi/devices/Nexus/5/id"],
    ],
)
def test_commands_and_housekeeping_are_no_channels(topic):
    assert decoded([(topic, '{"a":1}'), (topic, "1")], "#") == ([], {"housekeeping": 2})


def test_a_level_that_was_subscribed_to_by_name_is_read():
    assert names([("rig/set/a", "1"), ("rig/set/setpoint", "2")], "rig/set/#") == ["a", "setpoint"]


RADIO = [{"rssi": -99, "snr": 11, "timestamp": 283036707}]
THINGS_STACK = {
    "end_device_ids": {"device_id": "shed", "dev_eui": "1111111111111111", "dev_addr": "26013"},
    "received_at": "2025-01-02T03:04:05.000000000Z",
    "uplink_message": {
        **{"f_port": 5, "f_cnt": 1702, "decoded_payload": {"temp": 21.5}, "rx_metadata": RADIO},
        **{"settings": {"frequency": "867500000"}, "consumed_airtime": "0.056576s"},
    },
}
CHIRPSTACK = {
    "deduplicationId": "3ac7",
    "time": "2025-01-02T03:04:05+00:00",
    "deviceInfo": {"deviceName": "shed", "devEui": "0101010101010101"},
    **{"devAddr": "00189440", "dr": 1, "fCnt": 7, "object": {"temp": 21.5}, "rxInfo": RADIO},
}


@pytest.mark.parametrize(
    ("uplink", "key"),
    [(THINGS_STACK, "uplink_message.decoded_payload.temp"), (CHIRPSTACK, "object.temp")],
)
def test_only_the_decoded_payload_of_a_lorawan_uplink_is_read(uplink, key):
    text = json.dumps(uplink)
    [block], _ = decoded([text])
    assert (block.channels, block.times.tolist()) == ((key,), [T])
    assert names([text, text.replace("shed", "barn")]) == [f"shed/{key}", f"barn/{key}"]


def test_openbci_markers_and_a_second_series_leave_the_eeg_whole():
    def packet(kind, data):
        return json.dumps({"type": kind, "data": data})

    messages = [packet("marker", [0.0])]
    for n in range(100):
        messages += [packet("timeSeriesRaw", [[n], [-n]]), packet("marker", [0.0, 1.0])]
        messages += [packet("timeSeriesFiltered", [[0], [0]]), packet("yetToCome", [[1], [2]])]
    assert series(messages) == {"ch0": list(range(100)), "ch1": list(range(0, -100, -1))}
    assert decoded(messages)[1] == {"housekeeping": 301}
    _, later = decoded(messages + [packet("timeSeriesFiltered", [[0], [0]])] * 70)[0]
    assert later.gap


def test_a_flaw_in_a_decoder_logs_its_traceback_at_debug_level(monkeypatch, caplog):
    monkeypatch.setattr(detection, "read", lambda *_, **__: 1 / 0)
    with caplog.at_level(logging.DEBUG, "streamgc"):
        assert decoded(["1"]) == ([], {"decoder_error": 1})
    assert [(r.levelname, r.exc_info[0]) for r in caplog.records] == [("DEBUG", ZeroDivisionError)]
