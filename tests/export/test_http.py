import base64
import json
import sys
import threading
from contextlib import asynccontextmanager

import aiohttp
import pytest

from streamgc.errors import InputError
from streamgc.export import http
from streamgc.export.board import Board
from streamgc.export.http import HttpServer
from streamgc.results.snapshot import Health
from tests.support.maps import chain, incident, mapped
from tests.support.snapshots import AWKWARD, snapshot


@asynccontextmanager
async def served(*snapshots, token=None):
    board = Board()
    for each in snapshots:
        board.publish(each, [])
    async with (
        HttpServer(board, "127.0.0.1", 0, token=token, max_pair_series=100) as server,
        aiohttp.ClientSession(server.url) as client,
    ):

        async def get(path, **options):
            async with client.get(path, **options) as reply:
                return reply.status, await reply.text()

        yield board, get


async def next_state(reply):
    async for line in reply.content:
        if line.startswith(b"data: "):
            return json.loads(line[6:])
    return None


async def test_readiness_says_what_is_wrong():
    async with served() as (board, get):
        assert await get("/healthz") == (200, "ok\n")
        assert await get("/readyz") == (503, "starting\n")
        for health, answer in [
            (Health(sources={"feed": False}), (503, "lab: feed is not connected\n")),
            (Health(error="No such file."), (503, "lab has stopped: No such file.\n")),
            (Health(sources={"feed": True}), (200, "ready\n")),
        ]:
            board.publish(snapshot(health=health), [])
            assert await get("/readyz") == answer


async def test_the_api_gives_streams_states_and_pairs():
    async with served(snapshot(), snapshot(AWKWARD, stream="a/b c")) as (_, get):
        assert json.loads((await get("/api/streams"))[1]) == {"streams": ["lab", "a/b c"]}
        state = json.loads((await get("/api/state", params={"stream": "a/b c"}))[1])
        assert (state["channels"], state["state"][0][1]) == (list(AWKWARD), 1)
        pair = {"stream": "a/b c", "source": AWKWARD[0], "target": AWKWARD[1]}
        trace = json.loads((await get("/api/pair", params=pair))[1])
        values = trace["statistic"] + trace["upper"] + trace["lower"]
        assert values == pytest.approx([80, 20, 5], rel=2e-3)
        for path in ["/api/state?stream=no", "/api/pair?source=a", "/static/index.html"]:
            assert (await get(path))[0] == 404


async def test_plotlys_script_is_still_served_or_says_how_to_get_it(tmp_path, monkeypatch):
    (tmp_path / "plotly" / "package_data").mkdir(parents=True)
    (tmp_path / "plotly" / "__init__.py").touch()
    (tmp_path / "plotly" / "package_data" / "plotly.min.js").write_text("the script")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "plotly", raising=False)
    async with served(snapshot()) as (_, get):
        assert "plotly" not in (await get("/"))[1]
        assert await get("/static/plotly.min.js") == (200, "the script")
        monkeypatch.setitem(sys.modules, "plotly", None)
        status, text = await get("/static/plotly.min.js")
        assert status == 200 and "pip install plotly" in text


async def test_a_state_keeps_its_released_keys():
    released = "stream channels samples time rate order state statistic strength reasons windows"
    released += " network_strength changes events gaps warnings health settings"
    async with served(mapped(chain("abc"))) as (_, get):
        assert json.loads((await get("/api/state"))[1]).keys() == set(released.split())


async def test_the_api_gives_the_map_a_links_evidence_and_incidents():
    incidents = (incident(1, 100, ("a", "noise"), closed=200), incident(2, 300, ("b", "stuck")))
    async with served(snapshot()) as (board, get):
        for path in ["/api/map", "/api/link?source=a&target=b", "/api/incident"]:
            assert (await get(path))[0] == 404
        for samples, links in enumerate([chain("abc"), chain("bc"), [("b", "c"), ("a", "b")]]):
            board.publish(mapped(links, samples=samples, incidents=incidents), [])
        assert len(json.loads((await get("/api/map"))[1])["links"]) == 2
        evidence = json.loads((await get("/api/link?source=a&target=b"))[1])
        assert evidence["links"][0]["strength"] == [0.5, 0, 0.495]
        assert evidence["links"][0]["response"]["values"] == [0, 0.5, 0.2, 0.1]
        assert [len(signal["values"]) for signal in evidence["signals"]] == [128, 128]
        assert json.loads((await get("/api/incident"))[1])["number"] == 2
        (suspect,) = json.loads((await get("/api/incident?number=1"))[1])["suspects"]
        assert (suspect["text"], suspect["trace"]["predicted"][0]) == ("a became noisy", None)
        for path in ["/api/link?source=a&target=z", "/api/incident?number=x"]:
            assert (await get(path))[0] == 404


async def test_a_token_guards_all_but_the_probes(caplog):
    def basic(password):
        return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()

    async with served(snapshot(health=Health(error="Why.")), token="sé:same") as (_, get):
        for path in ["/", "/metrics", "/api/state", "/api/events", "/static/live.js"]:
            assert (await get(path))[0] == 401
        for wrong in ["Bearer sé", "Bearer é", "Basic a", "sé:same", basic("same")]:
            assert (await get("/metrics", headers={"Authorization": wrong}))[0] == 401
        for right in ["Bearer sé:same", basic("sé:same")]:
            assert (await get("/metrics", headers={"Authorization": right}))[0] == 200
        assert (await get("/healthz"))[0] == 200
        assert await get("/readyz") == (503, "not ready\n")
    assert "sé:same" not in caplog.text


@pytest.mark.parametrize(
    ("offer", "encoding"), [("br, gzip;q=0.5", "gzip"), ("gzip;q=0", None), ("identity", None)]
)
async def test_metrics_are_compressed_for_a_client_that_asks(offer, encoding):
    async with (
        HttpServer(Board(), "127.0.0.1", 0, max_pair_series=100) as server,
        aiohttp.ClientSession(server.url) as client,
        client.get("/metrics", headers={"Accept-Encoding": offer}) as reply,
    ):
        assert reply.headers.get("Content-Encoding") == encoding
        assert "process_cpu_seconds_total" in await reply.text()


async def test_metrics_are_rendered_off_the_loop(monkeypatch):
    monkeypatch.setattr(http, "render_metrics", lambda *_: b"%d" % threading.get_ident())
    async with served() as (_, get):
        assert int((await get("/metrics"))[1]) != threading.get_ident()


async def test_a_client_gets_the_latest_state_and_no_backlog_and_is_let_go_at_exit():
    board = Board()
    board.publish(snapshot(), [])
    async with aiohttp.ClientSession() as client:
        async with HttpServer(board, "127.0.0.1", 0, max_pair_series=0) as server:
            reply = await client.get(f"{server.url}/api/events")
            assert (await next_state(reply))["samples"] == 400
            for samples in range(401, 500):
                board.publish(snapshot(samples=samples), [])
            assert (await next_state(reply))["samples"] == 499
        assert await next_state(reply) is None


async def test_a_port_in_use_names_the_option():
    async with HttpServer(Board(), "127.0.0.1", 0, max_pair_series=0) as first:
        port = int(first.url.rpartition(":")[2])
        with pytest.raises(InputError, match=r"in use.*--listen"):
            await HttpServer(Board(), "127.0.0.1", port, max_pair_series=0).__aenter__()


@pytest.mark.isolated
@pytest.mark.parametrize(
    ("host", "token", "warned"),
    [("0.0.0.0", None, True), ("0.0.0.0", "t", False), ("127.0.0.1", None, False)],
)
async def test_listening_beyond_loopback_without_a_token_is_warned_of(caplog, host, token, warned):
    async with HttpServer(Board(), host, 0, token=token, max_pair_series=0):
        assert ("no token" in caplog.text) == warned
