import asyncio
import socket
import struct
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from streamgc.errors import InputError
from streamgc.ingest.discovery import make_publisher
from streamgc.ingest.options import SourceOptions
from streamgc_adapters.transports import streams, udp
from tests.support.feeds import Collected, reading, rows, source_of, until
from tests.support.programs import free_port


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def path():
    with tempfile.TemporaryDirectory() as folder:  # pytest's own paths can be too long.
        yield Path(folder) / "feed.sock"


@pytest.fixture
def peer(port):
    with ExitStack() as stack:
        yield lambda: stack.enter_context(socket.create_connection(("127.0.0.1", port)))


def lines(start, stop):
    return b"".join(row + b"\n" for row in rows(start, stop))


async def send(url, messages, **options):
    async with make_publisher(url, SourceOptions(**options)) as publisher:
        for message in messages:
            await publisher.send(message)


@pytest.mark.parametrize("schemes", [("tcp-listen", "tcp"), ("udp", "udp"), ("unix", "unix")])
async def test_a_listening_source_gets_all_that_a_publisher_sends(schemes, port, path):
    listen, connect = (f"{s}://{path if s == 'unix' else f'127.0.0.1:{port}'}" for s in schemes)
    source = source_of(listen)
    async with reading(source) as blocks:
        await send(connect, [*rows(0, 100), b"stray, text", *rows(100, 200)])
        await blocks.samples(200)
    assert blocks.column("n") == list(range(200))
    assert source.tally.rejected == {"malformed": 1}
    assert all(block.received for block in blocks)
    assert not path.exists()


@pytest.mark.parametrize("schemes", [("tcp-listen", "tcp"), ("unix", "unix")])
async def test_a_connecting_source_is_retried_when_the_sender_closes(schemes, port, path):
    listen, connect = (f"{s}://{path if s == 'unix' else f'127.0.0.1:{port}'}" for s in schemes)
    source = source_of(connect)
    for attempt in range(2):
        publisher = await make_publisher(listen, SourceOptions()).__aenter__()
        async with reading(source) as blocks:
            for row in rows(0, 100):
                await publisher.send(row)
            await publisher.__aexit__(None, None, None)
            await until(lambda: blocks.error)
        assert blocks.column("n") == list(range(100))
        assert blocks[0].gap == bool(attempt)
    with pytest.raises((ConnectionRefusedError, FileNotFoundError)):
        await source.__aenter__()


async def test_peers_that_stall_drop_or_send_garbage_disturb_no_other(port, peer):
    source = source_of(f"tcp-listen://127.0.0.1:{port}")
    async with reading(source) as blocks:
        stalled, garbled, dropped, good, table = (peer() for _ in range(5))
        stalled.sendall(b'{"n":')
        garbled.sendall(b"\xff\x00\xfe\n")
        dropped.sendall(b'{"n": 99')
        dropped.close()
        table.sendall(b"a,b\n1,2\n")
        good.sendall(lines(0, 50))
        await blocks.samples(51)
        await until(lambda: source.tally.rejected == {"malformed": 1, "truncated": 1})
        stalled.sendall(b'50,"x":1}\n')
        await blocks.samples(52)
    assert (blocks.column("n"), blocks.column("b")) == (list(range(51)), [2])
    assert not any(block.gap for block in blocks)


@pytest.mark.parametrize("ending", ["clean", "half a line", "reset"])
async def test_only_a_broken_connection_is_a_gap(port, peer, ending):
    async with reading(source_of(f"tcp-listen://127.0.0.1:{port}")) as blocks:
        first = peer()
        first.sendall(lines(0, 5) + b'{"n":' * (ending == "half a line"))
        await blocks.samples(5)
        if ending == "reset":
            first.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        first.close()
        peer().sendall(lines(5, 6))
        await blocks.samples(6)
    assert blocks[-1].gap == (ending != "clean")


async def test_a_sender_that_reconnects_stays_in_order(port, peer, monkeypatch):
    monkeypatch.setattr(streams, "READ_BYTES", 256)
    async with reading(source_of(f"tcp-listen://127.0.0.1:{port}")) as blocks:
        for start in range(0, 1000, 200):
            with peer() as sender:
                sender.sendall(lines(start, start + 200))
        await blocks.samples(1000)
    assert blocks.column("n") == list(range(1000))


async def test_idle_peers_make_way_for_new_ones(port, peer, monkeypatch):
    monkeypatch.setattr(streams, "MAX_PEERS", 3)
    source = source_of(f"tcp-listen://127.0.0.1:{port}")
    async with reading(source) as blocks:
        working = peer()
        working.sendall(lines(0, 1))
        await blocks.samples(1)
        idle = [peer() for _ in range(4)]
        await until(lambda: source.tally.rejected == {"too_many_peers": 2})
        working.sendall(lines(1, 2))
        await blocks.samples(2)
        assert idle[0].recv(1) == b""


async def test_a_source_that_is_not_read_slows_its_sender_and_drains_whole(port, peer):
    source = source_of(f"tcp-listen://127.0.0.1:{port}", payload="float32", frame="a,b")
    async with source:
        sender, sent = peer(), 0
        sender.setblocking(False)
        data = np.arange(2**22, dtype="<f4").tobytes()
        with pytest.raises(BlockingIOError):
            while sent < len(data):
                sent += sender.send(data[sent : sent + 2**16])
        drained = Collected(source.drain()).column("a")
    assert len(drained) > 1000
    assert drained == list(range(0, 2 * len(drained), 2))


async def test_a_flood_leaves_the_loop_free(port, peer):
    source = source_of(f"tcp-listen://127.0.0.1:{port}")
    async with reading(source) as blocks:
        sending = asyncio.create_task(asyncio.to_thread(peer().sendall, lines(0, 20_000)))
        seen = [0]
        while seen[-1] < 20_000:
            await asyncio.sleep(0)
            seen.append(sum(map(len, blocks)))
        await sending
    assert max(np.diff(seen)) < 3000
    assert len(blocks) < 100


@pytest.mark.parametrize("scheme", ["tcp-listen", "udp"])
async def test_a_port_in_use_is_named(scheme, port):
    async with source_of(f"{scheme}://127.0.0.1:{port}"):
        with pytest.raises(InputError, match=f"127.0.0.1:{port}: Address already in use"):
            await source_of(f"{scheme}://:{port}").__aenter__()


@pytest.mark.parametrize(
    "url", ["tcp://host", "udp://host:0", "tcp://a..b:1", "tcp://h:1/x", "unix://"]
)
def test_a_bad_address_is_refused(url):
    with pytest.raises(InputError):
        source_of(url)


def test_float32_on_a_stream_needs_its_width():
    with pytest.raises(InputError, match="--frame"):
        source_of("tcp://127.0.0.1:1", payload="float32")


async def test_only_a_stale_socket_is_replaced(path):
    path.write_text("precious")
    with pytest.raises(InputError, match="not a socket"):
        await source_of(f"unix://{path}").__aenter__()
    assert path.read_text() == "precious"
    path.unlink()
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(str(path))
    async with reading(source_of(f"unix://{path}")) as blocks:
        await send(f"unix://{path}", rows(0, 1))
        await blocks.samples(1)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a socket's drops")
async def test_datagrams_that_the_system_drops_are_counted(port, monkeypatch):
    monkeypatch.setattr(udp, "RECEIVE_BUFFER", 2**14)
    source = source_of(f"udp://127.0.0.1:{port}")
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        async with reading(source) as blocks:
            for row in rows(0, 1000):
                sender.sendto(row, ("127.0.0.1", port))
            await until(lambda: source.tally.dropped)
            sender.sendto(rows(1000, 1001)[0], ("127.0.0.1", port))
            await until(lambda: blocks and blocks.column("n")[-1] == 1000)
    assert len(blocks.column("n")) + source.tally.dropped["overload"] == 1001
    assert blocks[-1].gap
