"""Each sender's shape, carrying valve -> flow through a real broker, ends in that link."""

import asyncio
import json
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from streamgc.ingest.discovery import make_publisher
from streamgc.ingest.options import SourceOptions
from streamgc.monitor.embedded import Monitor
from tests.support import sparkplug as spb
from tests.support.broker import Broker
from tests.support.feeds import causal_links, linked_pair, reading, source_of, until
from tests.support.programs import free_port

T = 1735787045
X = linked_pair(400)
ROWS = [(T + n, valve, flow) for n, (valve, flow) in enumerate(X.tolist())]
BLOCKS = np.split(X, 20)


def each(topic, build):
    return [(topic, build(*row)) for row in ROWS]


def in_turn(*devices):
    return [message for turn in zip(*devices, strict=True) for message in turn]


def tasmota(time, power):
    clock = datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S")
    return {"Time": clock, "ENERGY": {"Power": power}}


def shelly(time, switch, power):
    return {"method": "NotifyStatus", "params": {"ts": time, f"switch:{switch}": {"apower": power}}}


BIRTH = spb.payload(
    (T - 1) * 1000,
    {"name": "valve", "alias": 1, "datatype": spb.INT16, "int": 0},
    {"name": "flow", "alias": 2, "datatype": spb.DOUBLE, "double": 0},
)
CH = ("ch0", "ch1")
PLAIN = ("valve", "flow")
SENDERS = {
    "json": ("json/#", PLAIN, each("json/rig", lambda t, v, f: {"time": t, "valve": v, "flow": f})),
    "blocks": (
        "blocks",
        PLAIN,
        [("blocks", dict(zip(PLAIN, block.T.tolist(), strict=True))) for block in BLOCKS],
    ),
    "arrays": ("arrays", CH, each("arrays", lambda t, v, f: [v, f])),
    "csv": ("csv", CH, each("csv", lambda t, v, f: f"{v},{f}")),
    "headed csv": (
        "table",
        PLAIN,
        [("table", "time,valve,flow"), *each("table", lambda t, v, f: f"{t},{v},{f}")],
    ),
    "float32": ("raw", CH, [("raw", block.astype("<f4").tobytes()) for block in BLOCKS]),
    "openbci": (
        "bci",
        CH,
        [("bci", {"type": "timeSeriesRaw", "data": block.T.tolist()}) for block in BLOCKS],
    ),
    "zigbee2mqtt": (
        "zigbee2mqtt/#",
        ("rig/valve", "rig/flow"),
        [
            ("zigbee2mqtt/bridge/info", {"permit_join": False}),
            *each("zigbee2mqtt/rig", lambda t, v, f: {"valve": v, "flow": f, "linkquality": 80}),
        ],
    ),
    "tasmota": (
        "tele/+/SENSOR",
        ("valve/ENERGY.Power", "pump/ENERGY.Power"),
        in_turn(
            each("tele/valve/SENSOR", lambda t, v, f: tasmota(t, v)),
            each("tele/pump/SENSOR", lambda t, v, f: tasmota(t, f)),
        ),
    ),
    "shelly": (
        "pro/events/rpc",
        ("switch:0.apower", "switch:1.apower"),
        in_turn(
            each("pro/events/rpc", lambda t, v, f: shelly(t, 0, v)),
            each("pro/events/rpc", lambda t, v, f: shelly(t + 0.12, 1, f)),
        ),
    ),
    "senml": (
        "senml",
        ("d:valve", "d:flow"),
        each(
            "senml",
            lambda t, v, f: [{"bn": "d:", "bt": t, "n": "valve", "v": v}, {"n": "flow", "v": f}],
        ),
    ),
    "influx": (
        "influx",
        ("rig.a.valve", "rig.b.flow"),
        each(
            "influx",
            lambda t, v, f: f"rig,at=a valve={v} {t * 10**9}\nrig,at=b flow={f} {t * 10**9}",
        ),
    ),
    "sparkplug": (
        "spBv1.0/plant/#",
        ("edge/valve", "edge/flow"),
        [
            ("spBv1.0/plant/NBIRTH/edge", BIRTH),
            *each(
                "spBv1.0/plant/NDATA/edge",
                lambda t, v, f: spb.payload(
                    t * 1000, {"alias": 1, "int": round(100 * v) % 2**32}, {"alias": 2, "double": f}
                ),
            ),
        ],
    ),
}


@pytest.fixture(scope="module")
def broker():
    with Broker() as broker:
        yield broker


async def links_after(broker, sender, **options):
    topic, _, messages = SENDERS[sender]
    encoded = [(t, json.dumps(m) if isinstance(m, dict | list) else m) for t, m in messages]
    async with Monitor(broker.url(topic), order=3, **options) as monitor:
        await asyncio.to_thread(broker.wait_for_subscriber, topic)
        await asyncio.to_thread(broker.publish_each, encoded)
        await until(lambda: monitor.snapshot.samples >= 0.9 * len(X))
    return causal_links(monitor.snapshot)


@pytest.mark.parametrize("sender", SENDERS)
async def test_each_shape_ends_in_its_link(broker, sender):
    options = {"payload": "float32", "frame": 2} if sender == "float32" else {}
    assert await links_after(broker, sender, **options) == [SENDERS[sender][1]]


async def test_tls_and_a_password_end_in_the_link(monkeypatch):
    monkeypatch.setenv("STREAMGC_MQTT_PASSWORD", "lovelace")
    with Broker(passwords={"ada": "lovelace"}, tls=True) as broker:
        assert await links_after(broker, "json", username="ada", ca_file=broker.ca_file) == [PLAIN]


async def test_bare_values_timed_only_by_their_arrival_end_in_their_link(broker):
    def publisher(name):
        return make_publisher(broker.url(f"node/sensor/{name}/state"), SourceOptions())

    async with (
        Monitor(broker.url("node/#"), order=3, rate=50) as monitor,
        publisher("valve") as valve,
        publisher("flow") as flow,
    ):
        began = time.monotonic()
        for n, row in enumerate(linked_pair(6000).tolist()):
            await asyncio.sleep(began + n / 50 - time.monotonic())
            await valve.send(b"%f" % row[0])
            await flow.send(b"%f" % row[1])
            if causal_links(monitor.snapshot):
                break
    assert causal_links(monitor.snapshot) == [PLAIN]


async def test_openbci_over_udp_ends_in_its_link():
    url = f"udp://127.0.0.1:{free_port()}"
    async with Monitor(url, order=3) as monitor, make_publisher(url, SourceOptions()) as gui:
        await until(lambda: any(monitor.snapshot.health.sources.values()))
        for _, message in SENDERS["openbci"][2]:
            await gui.send(json.dumps(message).encode() + b"\r\n")
        await until(lambda: monitor.snapshot.samples == len(X))
    assert causal_links(monitor.snapshot) == [CH]


async def test_a_missed_birth_is_asked_for_only_on_request(broker):
    data = SENDERS["sparkplug"][2][1][1]
    commands = source_of(broker.url("spBv1.0/mill/NCMD/+"))
    heard = []
    async with commands:
        commands._connection.listener = heard.append
        for node, rebirth in [("quiet", False), ("asked", True)]:
            source = source_of(broker.url(f"spBv1.0/mill/NDATA/{node}"), rebirth=rebirth)
            async with reading(source):
                await asyncio.to_thread(broker.publish, f"spBv1.0/mill/NDATA/{node}", [data])
                await until(lambda: source.tally.rejected and (heard or not rebirth))  # noqa: B023
    [command] = heard
    assert command.topic == "spBv1.0/mill/NCMD/asked"
    assert b"\x0a\x14Node Control/Rebirth\x20\x0b\x70\x01" in command.payload
