import asyncio
import logging
from contextlib import asynccontextmanager, suppress

import pytest
import trustme

from streamgc.errors import InputError
from streamgc.ingest.discovery import make_publisher
from streamgc.ingest.options import SourceOptions
from streamgc_adapters.transports import backlog
from tests.support.broker import Broker
from tests.support.feeds import Collected, reading, rows, source_of, until
from tests.support.programs import free_port

SECRET = "s3cr/t#@pw"


@pytest.fixture(autouse=True)
def nothing_goes_wrong_in_the_loop(caplog):
    yield
    assert not [r.getMessage() for r in caplog.get_records("call") if r.name == "asyncio"]


@pytest.fixture(scope="module")
def broker():
    with Broker() as broker:
        yield broker


@pytest.fixture(scope="module")
def guarded():
    with Broker(passwords={"ada": SECRET}, client_certificates=True) as broker:
        yield broker


def access(broker):
    return {"ca_file": broker.ca_file, "cert_file": broker.cert_file, "key_file": broker.key_file}


async def publish(broker, topic, payloads, **how):
    await asyncio.to_thread(broker.publish, topic, payloads, **how)


class Relay:
    """Stands between a client and the broker, to lose acknowledgements or play an old broker."""

    def __init__(self, broker, *, old=False):
        self.broker, self.old, self.mute, self.writers = broker, old, False, []

    @asynccontextmanager
    async def serving(self, topic):
        async with await asyncio.start_server(self.serve, "127.0.0.1") as server:
            yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}/{topic}"
            self.cut()
            await until(lambda: not self.writers)

    def cut(self):
        self.mute = False
        for writer in self.writers:
            writer.close()

    async def serve(self, reader, writer):
        hello = await reader.read(4096)
        if self.old and b"MQTT\x05" in hello:
            writer.write(b"\x20\x02\x00\x01")  # CONNACK: unacceptable protocol version.
            writer.close()
            return
        replies, upstream = await asyncio.open_connection("127.0.0.1", self.broker.port)
        self.writers += [writer, upstream]
        upstream.write(hello)
        await asyncio.gather(self.copy(reader, upstream, True), self.copy(replies, writer, False))

    async def copy(self, reader, writer, to_broker):
        with suppress(OSError):
            while data := await reader.read(2**16):
                if not (to_broker and self.mute):
                    writer.write(data)
        writer.close()
        self.writers.remove(writer)


@pytest.mark.parametrize("qos", [0, 1])
async def test_a_burst_and_one_malformed_message_are_all_accounted_for(broker, qos):
    source = source_of(broker.url(f"burst{qos}/#"), qos=qos)
    async with reading(source) as blocks:
        payloads = [*rows(0, 1500), b'{"n": 1, oops', *rows(1500, 3000)]
        await publish(broker, f"burst{qos}/rig", payloads, qos=qos)
        await blocks.samples(3000)
    assert blocks.column("n") == list(range(3000))
    assert source.tally.rejected == {"malformed": 1}
    assert not any(block.gap for block in blocks)
    assert all(block.received for block in blocks)


async def test_a_burst_survives_a_broker_on_its_default_queue_limit():
    with Broker(queue=None) as broker:
        async with reading(source_of(broker.url("lab"))) as blocks:
            broker.publish("lab", rows(0, 4000))  # Holds the loop, as a busy daemon might.
            await blocks.samples(4000)
    assert blocks.column("n") == list(range(4000))
    assert len(blocks) < 2000


async def test_a_stored_message_is_counted_and_a_fresh_retained_one_is_a_sample(broker):
    broker.publish("stored/valve", ["1"], retain=True)
    source = source_of(broker.url("stored/+"))
    async with reading(source) as blocks:
        await publish(broker, "stored/valve", ["2"], retain=True)
        await blocks.samples(1)
    assert blocks.column("valve") == [2]
    assert source.tally.rejected == {"retained": 1}


async def test_overload_is_counted_in_samples_and_marks_a_gap(broker, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_VALUES", 1000)
    source = source_of(broker.url("flood"))
    async with source:
        await publish(broker, "flood", ['{"a":[1,2,3],"b":[4,5,6]}'] * 100)
        await until(lambda: source.tally.dropped.get("overload") == 85 * 3)
        blocks = aiter(source)
        kept = 0
        while kept < 15 * 3:
            kept += len(await anext(blocks))
        await publish(broker, "flood", ['{"a":[1],"b":[4]}'])
        assert (await anext(blocks)).gap


async def test_drain_hands_over_what_arrived_and_a_named_session_keeps_the_rest(broker):
    first = source_of(broker.url("kept"), client_id="keeper")
    async with first:
        await publish(broker, "kept", rows(0, 50))
        drained = Collected(first.drain())
        await publish(broker, "kept", rows(50, 100))
    await publish(broker, "kept", rows(100, 150))
    async with reading(source_of(broker.url("kept"), client_id="keeper")) as blocks:
        await blocks.samples(150 - sum(map(len, drained)))
    assert drained
    assert Collected(drained + blocks).column("n") == list(range(150))


@pytest.mark.parametrize("persistence", [True, False])
async def test_a_restarted_broker_is_a_gap_unless_it_kept_the_session(persistence):
    with Broker(persistence=persistence) as broker:
        source = source_of(broker.url("lab"))
        async with reading(source) as before:
            await publish(broker, "lab", rows(0, 100))
            await before.samples(100)
            broker.stop()
            await until(lambda: before.error)
        broker.start()
        broker.publish("lab", rows(100, 200))
        async with reading(source) as after:
            await publish(broker, "lab", rows(200, 300))
            await after.samples(200 if persistence else 100)
    assert after.column("n") == list(range(100 if persistence else 200, 300))
    assert after[0].gap != persistence


async def test_redeliveries_are_counted_and_not_used_twice(broker):
    relay = Relay(broker)
    async with relay.serving("again") as url:
        source = source_of(url)
        async with reading(source) as before:
            relay.mute = True
            await publish(broker, "again", rows(0, 10))
            await before.samples(10)
            relay.cut()
            await until(lambda: before.error)
        async with reading(source) as after:
            await publish(broker, "again", rows(10, 20))
            await after.samples(10)
    assert after.column("n") == list(range(10, 20))
    assert source.tally.rejected == {"duplicate": 10}


async def test_a_broker_without_mqtt_5_works(broker):
    async with Relay(broker, old=True).serving("old") as url, reading(source_of(url)) as blocks:
        await publish(broker, "old", rows(0, 5))
        await blocks.samples(5)
    assert blocks.column("n") == list(range(5))


async def test_names_outlast_a_restart_whichever_topic_comes_first(broker):
    async with reading(source_of(broker.url("house/#"))) as blocks:
        await publish(broker, "house/hall", ['{"temp":1}'] * 3)
        await blocks.samples(3)
    async with reading(source_of(broker.url("house/#"), blocks[-1].position)) as resumed:
        await publish(broker, "house/attic", ['{"temp":2}'] * 3)
        await publish(broker, "house/hall", ['{"temp":1}'])
        await resumed.samples(4)
    assert (resumed.column("attic/temp"), resumed.column("temp")) == ([2, 2, 2], [1])
    assert resumed[0].gap


@pytest.mark.parametrize("where", ["environment", "variable", "file", "url"])
async def test_tls_with_a_client_certificate_and_a_password(guarded, where, monkeypatch, tmp_path):
    url, options = guarded.url("safe"), {"username": "ada"}
    if where == "environment":
        monkeypatch.setenv("STREAMGC_MQTT_USERNAME", options.pop("username"))
        monkeypatch.setenv("STREAMGC_MQTT_PASSWORD", SECRET)
    elif where == "variable":
        monkeypatch.setenv("PLANT", SECRET)
        options["password_env"] = "PLANT"
    elif where == "file":
        options["password_file"] = tmp_path / "password"
        options["password_file"].write_bytes(SECRET.encode() + b"\r\n")
    else:
        url, options = url.replace("://", f"://ada:{SECRET}@"), {}
    source = source_of(url, **options, **access(guarded))
    async with reading(source) as blocks:
        await publish(guarded, "safe", rows(0, 200))
        await blocks.samples(200)
    assert blocks.column("n") == list(range(200))
    assert SECRET not in source.options.model_dump_json()


async def test_a_wrong_password_is_named_but_never_shown(guarded, caplog):
    caplog.set_level(logging.DEBUG, "streamgc")
    url = guarded.url("safe").replace("://", "://ada:guess123@")
    with pytest.raises(InputError, match="refused user 'ada': wrong password") as caught:
        await source_of(url, **access(guarded)).__aenter__()
    assert "guess123" not in str(caught.getrepr(style="short")) + caplog.text


async def test_each_bad_certificate_gets_its_own_message(guarded, tmp_path):
    stranger = trustme.CA()
    stranger.cert_pem.write_to_path(tmp_path / "ca.pem")
    stranger.issue_cert("x.example").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "x.pem"
    )
    for change, message in [
        ({"ca_file": tmp_path / "ca.pem"}, "certificate that cannot be trusted"),
        ({"ca_file": tmp_path / "absent.pem"}, "Cannot read --ca-file"),
        ({"cert_file": None, "key_file": None}, "client certificate"),
        ({"cert_file": tmp_path / "x.pem", "key_file": None}, "client certificate"),
        ({"key_file": tmp_path / "x.pem"}, "matching PEM pair"),
        ({}, "needs a login"),
    ]:
        with pytest.raises(InputError, match=message):
            await source_of(guarded.url("safe"), **access(guarded) | change).__aenter__()


async def test_an_unreachable_broker_can_be_retried():
    with pytest.raises(OSError, match="refused"):
        await source_of(f"mqtt://127.0.0.1:{free_port()}/lab").__aenter__()


@pytest.mark.parametrize("address", ["host", "host:99999/a", "host:x/a", "host/a#", "host/#/a"])
def test_a_bad_address_is_refused_without_its_password(address):
    with pytest.raises(InputError) as caught:
        source_of(f"mqtt://ada:{SECRET}@{address}")
    assert "s3cr" not in str(caught.value)


@pytest.mark.parametrize("qos", [0, 1])
async def test_a_publisher_loses_nothing_on_exit(broker, qos):
    async with reading(source_of(broker.url(f"out{qos}"), client_id=f"id{qos}")) as blocks:
        options = SourceOptions(qos=qos, client_id=f"id{qos}")
        async with make_publisher(broker.url(f"out{qos}"), options) as publisher:
            for row in rows(0, 300):
                await publisher.send(row)
        await blocks.samples(300)
    assert blocks.column("n") == list(range(300))


async def test_a_publisher_notices_at_once_that_the_broker_has_gone():
    with Broker() as broker:
        async with make_publisher(broker.url("out"), SourceOptions()) as publisher:
            broker.stop()
            with pytest.raises(ConnectionError):
                await publisher.send(b"1")
