import json
import struct
import tracemalloc
from math import nan

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.options.sources import Payload
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_CHANNELS, MAX_JSON_DEPTH, MAX_LINE_BYTES, MAX_MESSAGE_BYTES
from streamgc_adapters.payloads import make_decoder
from streamgc_adapters.payloads.batching import merge
from streamgc_adapters.payloads.framing import StreamDecoder
from tests.support import sparkplug as spb
from tests.support.payloads import T, decoded, names

AB, CH = ("a", "b"), ("ch0", "ch1")
TWO = [[1, 2], [3, 4]]
SHAPES = [
    ('{"a":1,"b":2.5}', {}, AB, [[1, 2.5]], None),
    (f'{{"time":{T}.5,"a":NaN,"b":-Infinity}}', {}, AB, [[nan, nan]], [T + 0.5]),
    (f'\ufeff{{"ts":{T}000,"a":null,"b":"2","id":"x"}}\r\n\0', {}, AB, [[nan, 2]], [T]),
    ('{"timestamp":"2025-01-02T04:04:05+01:00","a":true,"b":"OFF"}', {}, AB, [[1, 0]], [T]),
    ('{"t":21,"h":40}', {}, ("t", "h"), [[21, 40]], None),
    ('{"at":1500,"a":1,"b":2}', {"time_column": "at", "time_unit": "ms"}, AB, [[1, 2]], [1.5]),
    ('{"a":-200,"b":2}', {"missing": "-200"}, AB, [[nan, 2]], None),
    ('{"m":{"x":1,"y":{"z":2}}}', {}, ("m.x", "m.y.z"), [[1, 2]], None),
    ('{"m":[{"x":1},{"x":2}],"c":3}', {"fields": "a=m.0.x,b=m.1.x"}, AB, [[1, 2]], None),
    ('{"g":[1,2],"c":3}', {}, ("g.0", "g.1", "c"), [[1, 2, 3]], None),
    ('{"g":[1],"h":[2,3]}', {"payload": "vectors"}, ("g.0", "h.0", "h.1"), [[1, 2, 3]], None),
    ('{"sensor":"pump","value":4}', {}, ("pump",), [[4]], None),
    (f'{{"time":[{T},{T + 1}],"a":[1,3],"b":[2,4]}}', {}, AB, TWO, [T, T + 1]),
    (f'{{"time":{T},"seq":7,"a":[1,3],"b":[2,null]}}', {}, AB, [[1, 2], [3, nan]], [T, nan]),
    (f'{{"time":{T},"rate":2,"a":[1,3],"b":[2,4]}}', {}, AB, TWO, [T, T + 0.5]),
    ('{"channels":["a","b"],"data":[[1,2],[3,4]]}', {}, AB, TWO, None),
    ('[{"a":1,"b":2},{"a":3,"b":4}]', {}, AB, TWO, None),
    ('{"a":1,"b":2}\n{"a":3,"b":4}\n', {}, AB, TWO, None),
    ("[1,2]", {}, CH, [[1, 2]], None),
    ("[[1,2],[3,4]]", {"frame": "a,b"}, AB, TWO, None),
    ("1,2\r\n3, 4", {}, CH, TWO, None),
    ("1 2", {}, CH, [[1, 2]], None),
    ("1|2", {"separator": "pipe"}, CH, [[1, 2]], None),
    (f"{T},1,\n{T + 1},NA,4", {}, CH, [[1, nan], [nan, 4]], [T, T + 1]),
    (f'time;"a";b;note\n{T};1,5;2;fine', {}, AB, [[1.5, 2]], [T]),
    (struct.pack("<4f", 1, 2, 3, 4), {"payload": "float32", "frame": 2}, CH, TWO, None),
    (
        struct.pack("<2f", 1, -999.9),
        {"payload": "float32", "missing": -999.9},
        CH,
        [[1, nan]],
        None,
    ),
    ('{"type":"timeSeriesRaw","data":[[1,3],[2,4]]}\r\n', {}, CH, TWO, None),
    (
        '{"Time":"2025-01-02T03:04:05","DS":{"Id":"01E5","T":21.4},"E":{"P":[1,2]},"TempUnit":"C"}',
        {},
        ("DS.T", "E.P.0", "E.P.1"),
        [[21.4, 1, 2]],
        [T],
    ),
    (
        '{"temperature":21.4,"occupancy":true,"state":"ON","action":null,"linkquality":87}',
        {},
        ("temperature", "occupancy", "state"),
        [[21.4, 1, 1]],
        None,
    ),
    (
        f'{{"params":{{"ts":{T},"wifi":{{"rssi":-60}},"switch:0":{{"id":0,"apower":40.2}}}}}}',
        {},
        ("switch:0.apower",),
        [[40.2]],
        [T],
    ),
    (
        f'[{{"bn":"d:","bt":{T},"bv":20,"n":"t","v":1}},{{"n":"t","t":-1,"v":2}},'
        '{"n":"door","vb":true},{"n":"label","vs":"x"}]',
        {},
        ("d:t", "d:door"),
        [[22, nan], [21, 1]],
        [T - 1, T],
    ),
    (
        f'# note\nenv,z=2,room=my\\ lab temp=21.4,n=-3i,s="a, b=c",ok=t {T}000000000\n'
        f"pump value=7u {T}000000000",
        {},
        ("env.my lab.2.temp", "env.my lab.2.n", "env.my lab.2.ok", "pump"),
        [[21.4, -3, 1, 7]],
        [T],
    ),
    ("m a=1,b=2\nm a=3,b=4", {}, ("m.a", "m.b"), TWO, None),
]


@pytest.mark.parametrize(("message", "options", "channels", "values", "times"), SHAPES)
def test_each_shape_is_read(message, options, channels, values, times):
    [block], rejected = decoded([message], **options)
    assert (block.channels, rejected) == (channels, {})
    assert_array_equal(block.values, np.array(values, dtype=float), strict=True)
    assert_array_equal(block.times, times)


def test_bare_values_are_independent_readings_named_by_their_topic():
    words = ["21.4", "nan", "None", "ON", "off"]
    blocks, _ = decoded([("attic/sensor/temp/state", word) for word in words], "attic/#")
    assert [(b.channels, b.sparse) for b in blocks] == [(("temp",), s) for s in (True, False, True)]
    assert_array_equal(np.vstack([b.values for b in blocks])[:, 0], [21.4, nan, nan, 1, 0])


def test_senml_times_below_2_to_the_28_count_from_arrival():
    [block], _ = decoded(['[{"n":"a","t":-2,"v":1},{"n":"a","v":2}]'], received=T)
    assert block.times.tolist() == [T - 2, T]


def test_a_time_without_a_zone_follows_the_devices_zone_and_its_summer_time():
    decoder = make_decoder(SourceOptions(), Tally())
    for step, clock in enumerate(["08:34:05", "08:34:06", "09:34:07"]):
        message = b'{"Time":"2025-01-02T%s","A":{"T":1}}' % clock.encode()
        [block] = decoder.decode(message, "tele/x/SENSOR", T + step + 0.3)
        assert block.times.tolist() == [T + step]


def test_sparkplug_aliases_and_signs_come_from_the_birth():
    birth = spb.payload(
        T * 1000,
        {"name": "bdSeq", "datatype": spb.INT64, "long": 3},
        {"name": "small", "alias": 0, "datatype": spb.INT8, "int": 255},
        {"name": "big", "alias": 1, "datatype": spb.INT64, "long": 2**64 - 2},
        {"name": "count", "alias": 2, "datatype": spb.UINT32, "int": 2**32 - 1},
        {"name": "level", "alias": 3, "datatype": spb.FLOAT, "float": 1.5},
        {"name": "note", "alias": 4, "datatype": spb.STRING, "string": "x"},
    )
    data = spb.payload(
        T * 1000 + 500, {"alias": 0, "int": 2**32 - 5}, {"alias": 3, "null": True}, {"alias": 4}
    )
    messages = [("spBv1.0/g/DDATA/n/d", data), ("spBv1.0/g/DBIRTH/n/d", birth)]
    messages += [("spBv1.0/g/DDATA/n/d", data), ("spBv1.0/g/DCMD/n/d", b"")]
    [born, later, null], rejected = decoded(messages, "spBv1.0/#")
    assert born.channels == ("n/d/small", "n/d/big", "n/d/count", "n/d/level")
    assert born.values.tolist() == [[-1, -2, 2**32 - 1, 1.5]]
    assert (later.channels, later.times.tolist()) == (("n/d/small",), [T + 0.5])
    assert (later.values.tolist(), null.channels, null.sparse) == ([[-5]], ("n/d/level",), False)
    assert rejected == {"no_birth": 1, "housekeeping": 1}


TEMP = '{"temp":1}'


@pytest.mark.parametrize(
    ("subscription", "messages", "options", "expected"),
    [
        ("lab/rig", [("lab/rig", '{"valve":1,"flow":2}')], {}, ["valve", "flow"]),
        ("s/#", [("s/rig", '{"valve":1,"flow":2}'), ("s/status", "online")], {}, ["valve", "flow"]),
        ("s/#", [("s/a", '{"valve":1}'), ("s/b", '{"flow":1}')], {}, ["valve", "flow"]),
        ("s/#", [("s/a", TEMP), ("s/a", TEMP), ("s/b", TEMP)], {}, ["a/temp", "b/temp"]),
        ("s/#", [("s/a", TEMP)] * 3 + [("s/b", TEMP), ("s/a", TEMP)], {}, ["temp", "b/temp"]),
        ("s/+/x", [("s/a/x", TEMP)], {"topic_names": "short"}, ["a/temp"]),
        ("s/#", [("s/a", TEMP)], {"topic_names": "full"}, ["s/a/temp"]),
        ("s/#", [("s/a", '{"value":1}'), ("s/b/c", "2")], {}, ["a", "b/c"]),
        ("s/#", [("s/a", "1"), ("s/a/state", "2")], {}, ["a", "a_2"]),
        ("s/a", [("s/a", "1")], {}, ["s/a"]),
        ("plant/#", [("plant/bridge/strain", "1")], {}, ["bridge/strain"]),
        ("zigbee2mqtt/#", [("zigbee2mqtt/hall", TEMP)], {}, ["hall/temp"]),
        ("tele/#", [("tele/plug/SENSOR", '{"Time":"x","E":{"P":1}}')], {}, ["plug/E.P"]),
    ],
)
def test_names_are_short_and_unique(subscription, messages, options, expected):
    assert names(messages * 2, subscription, **options) == expected


def test_housekeeping_topics_are_counted_and_are_no_channels():
    topics = ["zigbee2mqtt/bridge/info", "zigbee2mqtt/lamp/availability", "zigbee2mqtt/lamp/set"]
    topics += ["tele/plug/STATE", "tele/plug/LWT", "homeassistant/sensor/x/config"]
    assert decoded([(topic, TEMP) for topic in topics], "#") == ([], {"housekeeping": 6})


FEEDS = {
    "json": ['{"a":%d,"b":0}'],
    "headed csv": ["a,b", "%d,0"],
    "csv": ["%d,0"],
    "arrays": ["[%d,0]"],
    "influx": ["m a=%d,b=0"],
}
GARBAGE = [b"", b"not json", b"hello,world", b"{", b'{"a":1,', b"{}", b"[]", b"\xff\xfe,\x00"]
GARBAGE += [b'{"a":"x","b":"y"}', b'{"a":[1,2],"b":[1]}', b'{"a":1%s,"b":1}' % (b"0" * 400)]
PLAUSIBLE = [b"42", b"null", b"1,2,3", b"[1,2,3]", b"1,oops", b"a,b,c"]


@pytest.mark.parametrize("feed", FEEDS)
def test_one_malformed_message_is_one_rejection_and_loses_no_other(feed):
    *header, row = FEEDS[feed]
    good = [*header, *(row % n for n in range(6))]
    [clean], _ = decoded(good)
    cases = [(bad, at) for bad in GARBAGE for at in [0, 1, 4, 7]] + [(b, 4) for b in PLAUSIBLE]
    for bad, at in cases:
        blocks, rejected = decoded([*good[:at], bad, *good[at:]])
        if "csv" in feed and (bad, at) == (b"hello,world", len(header)):
            continue  # Just before the first row, that is a header.
        assert [block.channels for block in blocks] == [clean.channels], (bad, at)
        assert_array_equal(blocks[0].values, clean.values)
        assert sum(rejected.values()) == 1, (bad, at)


def test_stray_text_on_its_own_topic_is_counted_at_once_in_a_json_feed():
    tally = Tally(quiet=True)
    decoder = make_decoder(SourceOptions(), tally)
    decoder.decode(TEMP.encode(), "s/a")
    assert decoder.decode(b"hello, world", "s/b") == []
    assert tally.rejected == {"malformed": 1}


def test_a_bad_line_costs_only_itself():
    for message in ["1,2\n3,x\n5,6", '{"a":1,"b":2}\n{"a":\n{"a":5,"b":6}', "m a=1\nm a=x\nm a=5"]:
        [block], rejected = decoded([message])
        assert (block.values[:, 0].tolist(), rejected) == ([1, 5], {"malformed": 1})


def test_a_sender_may_repeat_its_header_and_change_its_columns():
    assert decoded(["a,b", "1,2", "a,b", "a,b\n3,4"])[0][0].values.tolist() == TWO
    assert names(["a,b", "1,2,3", "1,2"]) == ["a", "b"]
    assert names(["a,b", "1,2", "a,b,c", "1,2,3"]) == ["a", "b", "c"]
    assert names(["1,2"] * 20 + ["1,2,3"] * 9) == ["ch0", "ch1", "ch2"]


def test_a_sensor_that_reports_text_is_missing_while_the_others_carry_on():
    [block], _ = decoded(['{"a":1,"b":2}', '{"a":"fault","b":4}'])
    assert_array_equal(block.values, [[1, 2], [nan, 4]])


def nested(depth):
    return '{"a":' * depth + "1" + "}" * depth


def wide(channels):
    return json.dumps(dict.fromkeys(map(str, range(channels)), 1))


def test_input_at_a_limit_is_read_and_past_it_is_refused():
    assert decoded([nested(MAX_JSON_DEPTH), wide(MAX_CHANNELS)])[1] == {}
    for message, reason in [
        (b"1" * (MAX_MESSAGE_BYTES + 1), "too_large"),
        (b"1,1\n" * 2**17, "too_large"),
        (nested(MAX_JSON_DEPTH + 1), "too_deep"),
        ("[" * 10**6, "too_deep"),
        (wide(MAX_CHANNELS + 1), "too_many_channels"),
        ("1," * MAX_CHANNELS + "1", "too_many_channels"),
        (json.dumps({"x" * 300: 1}), "name_too_long"),
        (json.dumps({"x" * 10**6: dict.fromkeys(range(1000), 1)}), "name_too_long"),
    ]:
        assert decoded([message]) == ([], {reason: 1})


def test_an_endless_line_is_one_rejection_in_bounded_memory():
    tally = Tally(quiet=True)
    decoder, chunk = StreamDecoder(SourceOptions(), tally), b"x" * 2**16
    tracemalloc.start()
    try:
        for _ in range(5 * MAX_LINE_BYTES // len(chunk)):
            decoder.feed(chunk)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    [block] = decoder.feed(b"1,2\n3,4\n")
    assert (block.values.tolist(), tally.rejected) == ([[3, 4]], {"too_large": 1})
    assert peak < 1.5 * MAX_LINE_BYTES


def test_merging_keeps_gaps_order_and_the_arrival_of_untimed_rows():
    def block(name, received, **more):
        return Block((name,), np.zeros((1, 1)), received=received, **more)

    blocks = [block("a", 0), block("a", 0), block("b", 0), block("a", 0), block("a", 1)]
    blocks += [block("a", 1, gap=True), block("a", 1)]
    assert [(len(b), b.received, b.gap) for b in merge(blocks)] == [
        *[(2, 0, False), (1, 0, False), (1, 0, False), (1, 1, False), (2, 1, True)]
    ]


EXAMPLES = [m.encode() if isinstance(m, str) else m for m, *_ in SHAPES] + GARBAGE + PLAUSIBLE
EXAMPLES.append(spb.payload(1, {"name": "a", "alias": 1, "datatype": spb.INT8, "int": 255}))
WORDS = [
    "time",
    "t",
    "ts",
    "value",
    "values",
    "data",
    "type",
    "channels",
    "rate",
    "params",
    "Time",
    "n",
    "bn",
    "bt",
    "v",
    "vb",
    "s",
    "a",
    "b",
    "name",
    *("id", "model", "device", "tags", "seq", "bver", "u", "date", "metrics", "end_device_ids"),
]


@st.composite
def damaged(draw):
    example = draw(st.sampled_from(EXAMPLES))
    at = draw(st.integers(0, len(example)))
    return example[:at] + draw(st.binary(max_size=3)) + example[at + draw(st.integers(0, 3)) :]


leaves = st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["", "eeg", "1"])
documents = st.recursive(
    leaves | st.just("\ud800") | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner),
    max_leaves=10,
)
messages = st.binary(max_size=30) | damaged() | documents.map(lambda d: json.dumps(d).encode())


@settings(max_examples=200)
@given(
    st.lists(messages, max_size=4),
    st.sampled_from(["", "a/b", "spBv1.0/g/NBIRTH/n", "spBv1.0/g/NDEATH/n"]),
)
def test_no_bytes_crash_a_decoder_or_give_a_bad_block(payloads, topic):
    for shape in Payload.__args__:
        blocks, rejected = decoded([(topic, payload) for payload in payloads], payload=shape)
        assert sum(rejected.values()) <= len(payloads)
        assert "decoder_error" not in rejected
        for block in blocks:
            assert block.values.shape == (len(block), len(set(block.channels)))
            assert block.values.size and block.values.dtype == np.float64
            assert not np.isinf(block.values).any()
            assert block.times is None or block.times.shape == (len(block),)


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from(EXAMPLES) | damaged() | st.sampled_from([b"\r", b""]), max_size=8),
    st.lists(st.integers(0, 400), max_size=12),
    st.sampled_from([{}, {"payload": "float32", "frame": 3}]),
)
def test_splitting_a_byte_stream_anywhere_changes_nothing(lines, cuts, options):
    def outcome(pieces):
        tally = Tally(quiet=True)
        decoder = StreamDecoder(SourceOptions(**options), tally)
        blocks = [block for piece in pieces for block in decoder.feed(piece, T)]
        blocks = merge(blocks + decoder.finish(T))
        return tally.rejected, [(b.channels, b.values.tobytes(), str(b.times)) for b in blocks]

    stream, cuts = b"\n".join(lines), sorted(cuts)
    pieces = [stream[start:stop] for start, stop in zip([0, *cuts], [*cuts, None], strict=True)]
    assert outcome(pieces) == outcome([stream])
