import json
import subprocess
from dataclasses import replace

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamgc.export.board import Board
from streamgc.export.http import HttpServer
from streamgc.export.metrics import render_metrics
from streamgc.monitor.snapshot import Health
from tests.support.programs import need
from tests.support.results import ODD_NAMES, odd_recording, replayed

LINKS = {tuple(ODD_NAMES[:2]), tuple(ODD_NAMES[2:])}


@pytest.fixture
def board(tmp_path):
    options = {"method": "mbts,pairwise", "rate": 100, "bands": "alpha", "reversal_check": True}
    replayed(odd_recording(tmp_path), board := Board(), **options)
    return board


def series(board, cap=100):
    text = render_metrics(board.snapshots.values(), cap).decode()
    return {family.name: family.samples for family in text_string_to_metric_families(text)}


def test_metrics_keep_odd_names_as_text_and_pass_promtool(board):
    found = series(board)
    causal = [s.labels for s in found["streamgc_decision"] if s.value == 1]
    assert {(labels["source"], labels["target"]) for labels in causal} == LINKS
    assert {s.labels["method"] for s in found["streamgc_link_strength"]} == {"mbts", "pairwise"}
    for name in ("pdc", "dtf"):
        strongest = max(found[f"streamgc_{name}"], key=lambda sample: sample.value).labels
        assert (strongest["band"], (strongest["source"], strongest["target"]) in LINKS) == (
            "alpha",
            True,
        )
    text = render_metrics(board.snapshots.values(), 100)
    subprocess.run([need("promtool", "prometheus"), "check", "metrics"], input=text, check=True)


def test_the_cap_keeps_the_links_and_counts_the_rest(board):
    found = series(board, cap=2)
    assert {(s.labels["source"], s.labels["target"]) for s in found["streamgc_decision"]} == LINKS
    assert found["streamgc_omitted_pairs"][0].value == 10


async def test_the_api_and_the_event_stream_give_the_state(board):
    async with (
        HttpServer(board, "127.0.0.1", 0, token=None, max_pair_series=10) as server,
        aiohttp.ClientSession(server.url) as client,
    ):
        assert await (await client.get("/api/streams")).json() == {"streams": ["odd"]}
        state = await (await client.get("/api/state?stream=odd")).json()
        assert (state["channels"], state["state"][0][1], state["samples"]) == (ODD_NAMES, 1, 1200)
        names = {"source": ODD_NAMES[0], "target": ODD_NAMES[1]}
        pair = await (await client.get("/api/pair", params=names)).json()
        assert len(pair["statistic"]) == len(pair["upper"]) == len(pair["sample"]) > 0
        for path in ("/api/state?stream=no", "/api/pair?source=a&target=b", "/static/http.py"):
            assert (await client.get(path)).status == 404
        async with client.get("/api/events") as events:
            await events.content.readuntil(b"data: ")
            assert json.loads(await events.content.readline()) == state | {"streams": ["odd"]}


async def test_a_token_guards_all_but_the_health_routes(board):
    board.publish(replace(board.snapshots["odd"], health=Health(sources={"tcp://a:1": False})), [])
    async with (
        HttpServer(board, "127.0.0.1", 0, token="sésame", max_pair_series=10) as server,
        aiohttp.ClientSession(server.url) as client,
    ):

        async def get(path, authorization=""):
            async with client.get(path, headers={"Authorization": authorization}) as reply:
                return reply.status, await reply.text()

        for path in ("/", "/metrics", "/api/state", "/static/view.js"):
            offers = ["", "Bearer wrong", "Basic !", "Bearer sésame", "Basic YW55OnPDqXNhbWU="]
            assert [(await get(path, offer))[0] for offer in offers] == [401, 401, 401, 200, 200]
        assert await get("/healthz") == (200, "ok\n")
        assert await get("/readyz") == (503, "not ready\n")
        assert await get("/readyz", "Bearer sésame") == (503, "odd: tcp://a:1 is not connected\n")


@pytest.mark.isolated
@pytest.mark.parametrize(
    ("host", "token", "warned"),
    [("0.0.0.0", None, True), ("0.0.0.0", "t", False), ("127.0.0.1", None, False)],
)
async def test_listening_beyond_loopback_without_a_token_is_warned_of(caplog, host, token, warned):
    async with HttpServer(Board(), host, 0, token=token, max_pair_series=10):
        assert ("no token" in caplog.text) == warned
