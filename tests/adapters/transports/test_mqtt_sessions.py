"""A kept session on a real Mosquitto: kills, rivals, old subscriptions, crashes and limits."""

import asyncio
import json

import pytest

from streamgc import Monitor
from streamgc.ingest.discovery import make_publisher
from streamgc.ingest.options import SourceOptions
from streamgc.monitor.sinks import EventPublisher, WriteErrors
from streamgc_adapters.transports import backlog, mqtt
from streamgc_adapters.transports.mqtt_client import Connection
from streamgc_adapters.transports.mqtt_deliveries import IDS, Deliveries
from tests.support import monitors
from tests.support.broker import Broker
from tests.support.feeds import reading, rows, source_of, until
from tests.support.plant import CHANNELS, messages, plant


@pytest.fixture(scope="module")
def broker():
    with Broker() as broker:
        yield broker


async def publish(broker, topic, payloads, **how):
    await asyncio.to_thread(broker.publish, topic, payloads, **how)


async def test_receipts_tell_a_later_run_what_was_safe_but_never_acknowledged(broker, monkeypatch):
    first, receipts = source_of(broker.url("safe"), client_id="safe"), []
    first.make_safe = receipts.append
    with monkeypatch.context() as patch:
        patch.setattr(Connection, "acknowledge", lambda *_: None)
        async with reading(first) as blocks:
            await publish(broker, "safe", rows(0, 50))
            await blocks.samples(50)
    await publish(broker, "safe", rows(50, 60))
    second = source_of(broker.url("safe"), client_id="safe")
    assert second.resume_from([first.whole_receipt()])
    async with reading(second) as blocks:
        await blocks.samples(10)
    assert (blocks.column("n"), blocks[0].gap) == (list(range(50, 60)), False)
    assert second.tally.rejected == {"duplicate": 50}


async def test_messages_that_the_decoder_holds_back_are_in_the_receipts(broker):
    first, receipts = source_of(broker.url("held/#"), client_id="held"), []
    first.make_safe = receipts.append
    async with reading(first) as blocks:
        for n in range(2):
            await publish(broker, "held/rig", rows(n, n + 1))
            await until(lambda n=n: sum(len(r["held"][1]) for r in receipts) > n)
    assert not blocks
    second = source_of(broker.url("held/#"), client_id="held")
    second.resume_from(receipts)
    async with reading(second) as blocks:
        await publish(broker, "held/rig", rows(2, 5))
        await blocks.samples(5)
    assert blocks.column("n") == list(range(5))


@pytest.mark.parametrize(("old", "new"), [("a/rig", "a/#"), ("b/+", "b/#"), ("c/#", "c/rig")])
async def test_an_earlier_subscription_doubles_nothing_and_is_ended(broker, old, new):
    topic = f"{old[0]}/rig"
    async with source_of(broker.url(old), client_id=topic):
        pass
    await publish(broker, topic, rows(0, 10))
    source = source_of(broker.url(new), client_id=topic)
    async with reading(source) as blocks:
        await publish(broker, topic, rows(10, 100))
        await blocks.samples(100)
    again = source_of(broker.url(new), client_id=topic)
    async with reading(again) as later:
        await publish(broker, topic, rows(100, 120))
        await later.samples(20)
    assert blocks.column("n") + later.column("n") == list(range(120))
    assert (set(source.tally.rejected), again.tally.rejected) == ({"other_topic"}, {})


async def test_a_sensor_that_repeats_itself_is_not_taken_for_a_second_subscription(broker):
    async with reading(source_of(broker.url("same"), client_id="same")) as blocks:
        await publish(broker, "same", rows(0, 1) * 30)
        await blocks.samples(30)


async def test_what_a_rival_with_the_same_id_takes_is_a_counted_gap(broker, caplog):
    ours, rival = (source_of(broker.url("shared"), client_id="shared") for _ in range(2))
    for turn, source in enumerate([ours, rival, ours]):
        async with reading(source) as blocks:
            await publish(broker, "shared", rows(20 * turn, 20 * turn + 20))
            await blocks.samples(20)
    assert (blocks[0].gap, ours.tally.dropped) == (True, {"undelivered": 20})
    assert "another client has the id 'shared'" in caplog.text
    for _ in range(2):
        async with reading(ours) as blocks, rival:
            await until(lambda blocks=blocks: blocks.error)
    assert "its own --client-id" in str(blocks.error)


async def test_qos_0_with_a_client_id_gets_a_warning(broker, caplog):
    async with source_of(broker.url("zero"), client_id="zero", qos=0):
        assert "keeps nothing for the client id 'zero'" in caplog.text


async def test_a_broker_that_goes_back_to_an_older_session_repeats_nothing_and_is_a_gap(caplog):
    with Broker(persistence=True) as broker:
        source = source_of(broker.url("lab"), client_id="lab")
        async with source:
            pass
        broker.publish("lab", rows(0, 20))
        broker.stop()
        broker.start()
        async with reading(source) as blocks:
            await publish(broker, "lab", rows(20, 40))
            await blocks.samples(40)
        broker.publish("lab", rows(40, 60))
        broker.stop(crash=True)
        broker.start()
        receipt, source = source.whole_receipt(), source_of(broker.url("lab"), client_id="lab")
        source.resume_from([receipt])
        async with reading(source) as after:
            await publish(broker, "lab", rows(60, 70))
            await after.samples(10)
    assert (after.column("n"), after[0].gap) == (list(range(60, 70)), True)
    assert "older session" in caplog.text


async def test_what_a_full_queue_at_the_broker_drops_is_a_counted_gap():
    with Broker(queue=100) as broker:
        source = source_of(broker.url("lab"), client_id="lab")
        async with source:
            pass
        broker.publish("lab", rows(0, 300))
        async with reading(source) as blocks:
            await blocks.samples(100)
            await publish(broker, "lab", rows(300, 301))
            await until(lambda: blocks.column("n")[-1] == 300)
    assert len(blocks.column("n")) + source.tally.dropped["undelivered"] == 301
    assert blocks[-1].gap


async def test_a_long_backlog_is_handed_on_as_it_comes(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "LONG_BACKLOG", 10)
    monkeypatch.setattr(mqtt, "TURN_SECONDS", 0)
    monkeypatch.setattr(backlog, "MAX_VALUES", 100 * 66)
    source = source_of(broker.url("long"), client_id="long")
    async with source:
        pass
    await publish(broker, "long", rows(0, 300))
    async with reading(source) as blocks:
        await until(lambda: sum(map(len, blocks)) == 300 or source.tally.dropped)
    assert blocks.column("n") == list(range(300))


async def test_leaving_before_the_subscription_is_answered_logs_nothing(
    broker, monkeypatch, caplog
):
    monkeypatch.setattr(mqtt, "LONG_BACKLOG", 0)
    async with source_of(broker.url("brief")):
        await asyncio.sleep(0)
    assert not caplog.text


async def test_a_broker_that_waits_for_each_acknowledgement_is_not_stalled():
    with Broker(settings=["max_inflight_bytes 100"]) as broker:
        async with reading(source_of(broker.url("lab/#"))) as blocks:
            await publish(broker, "lab/rig", [b"not a sample"] * 30 + rows(0, 100))
            await blocks.samples(100)


async def test_a_source_says_for_how_long_it_has_been_behind(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "TURN_SECONDS", 0)
    source, behind = source_of(broker.url("fast")), []
    source.make_safe = lambda _: behind.append(source.behind_seconds)
    async with reading(source) as blocks:
        broker.publish("fast", rows(0, 200))
        await blocks.samples(200)
    assert max(behind) > 0


@pytest.mark.parametrize(
    ("ids", "missing"),
    [
        ([*range(IDS - 20, IDS + 1), 1, 2, 10], [7]),
        ([*range(1, 1001), 50_000], [48_999]),
        ([*range(1, 20), 1, 20, 2, *range(3, 30), 1, 5], [None]),  # The lowest free id.
        ([7, 4000, 19, 60_000, 3], []),
    ],
)
def test_ids_count_what_is_missing_only_where_the_broker_counts(ids, missing):
    deliveries = Deliveries()
    assert [found for mid in ids if (found := deliveries.note(mid, 0)) != 0] == missing


def test_a_restart_forgets_no_message_that_a_broker_could_still_repeat():
    before, after = Deliveries(), Deliveries()
    for mid in range(1, 50_000):
        before.note(mid, 7 * mid)
    before.receipt()
    before.note(50_000, 1)  # Its samples are not safe yet.
    after.resume(before.whole_receipt())
    assert after.is_repeat(3, 21, dup=False)
    assert not after.is_repeat(50_000, 1, dup=True)


async def test_a_stream_leaves_out_its_own_events(broker):
    options = {"events": broker.url("own/events"), "step": 100}
    async with Monitor(broker.url("own/#"), **options) as monitor:
        await monitors.connected(monitor)
        await publish(broker, "own/rig", messages(plant(700)))
        await monitors.until(monitor, lambda s: s.health.rejected.get("own_event", 0) > 3)
        await monitors.until(monitor, lambda s: s.samples == 700)
    assert monitor.snapshot.channels == CHANNELS
    assert set(monitor.snapshot.health.rejected) == {"own_event"}
    for event in [event async for event in monitor]:
        assert mqtt._EVENT.match(json.dumps(event.to_dict(), separators=(",", ":")).encode())


@pytest.mark.parametrize(
    ("limit", "dropped"),
    [("max_packet_size 500", 1), ("message_size_limit 500", 1), ("max_qos 0", 0)],
)
async def test_a_brokers_limits_cost_only_the_events_that_are_over_them(limit, dropped):
    with Broker(settings=[limit]) as broker:
        errors = WriteErrors("lab", ["events"])
        async with reading(source_of(broker.url("out"))) as blocks:
            publisher = EventPublisher(make_publisher(broker.url("out"), SourceOptions()), errors)
            publisher.write([*rows(0, 1), rows(1, 2)[0] + b" " * 1000, *rows(2, 4)])
            await publisher.close(60)
            await blocks.samples(4 - dropped)
    assert (blocks.column("n")[-2:], errors.counts["events"]) == ([2, 3], dropped)


async def test_an_event_that_is_delivered_late_is_no_write_error(caplog):
    with Broker() as broker:
        broker.stop()
        errors = WriteErrors("lab", ["events"])
        publisher = EventPublisher(make_publisher(broker.url("out"), SourceOptions()), errors)
        publisher.write(rows(0, 3))
        await until(lambda: "cannot write" in caplog.text)
        assert publisher.unsent == 3
        broker.start()
        await publisher.close(60)
    assert (publisher.unsent, errors.counts["events"]) == (0, 0)
