"""A real VictoriaMetrics, slow series, and what Thanos and Mimir ask of a client."""

import asyncio
import time
from contextlib import asynccontextmanager

import numpy as np
import pytest
from aiohttp import web

from streamgc.errors import InputError
from streamgc.ingest.discovery import make_source, open_recording
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from tests.support.programs import free_port
from tests.support.stored_prometheus import StoredPrometheus, StoredVictoriaMetrics
from tests.support.text import gathered


def read(url, **options):
    with open_recording(url, SourceOptions(**options)) as recording:
        return gathered(list(recording.blocks()))


@pytest.fixture(scope="module")
def victoria(tmp_path_factory):
    """Each sample tells its time. They run on into the future, as if they kept coming."""
    times = int(time.time()) + np.arange(-300, 300)
    series = {"age": (times, times % 100_000), "sent_total": (times, 3 * (times - times[0]))}
    with StoredVictoriaMetrics(tmp_path_factory.mktemp("victoria"), series) as server:
        yield server


def test_victoriametrics_gives_its_past_without_the_seconds_that_it_hides(victoria):
    table = read(victoria.url("query=age&query=sent_total&range=2m"))
    assert (table.channels, len(table.values) >= 120) == (("age", "sent_total"), True)
    np.testing.assert_array_equal(table.values[:, 0], table.times % 100_000)
    np.testing.assert_array_equal(table.values[1:, 1], 3)


async def test_victoriametrics_is_followed_after_its_history(victoria):
    blocks = []
    async with (
        asyncio.timeout(60),
        make_source(victoria.url("query=age&range=1m"), SourceOptions(), Tally()) as source,
    ):
        async for block in source:
            blocks.append(block)
            if len(blocks) == 4:
                break
    table = gathered(blocks)
    np.testing.assert_array_equal(np.diff(table.times), 1)
    np.testing.assert_array_equal(table.values[:, 0], table.times % 100_000)


@pytest.mark.parametrize("server", [StoredPrometheus, StoredVictoriaMetrics])
def test_series_that_are_slower_than_the_lookback_are_read(tmp_path, server):
    end = int(time.time()) // 900 * 900 - 4 * 3600
    steps, count = end - 900 * np.arange(24)[::-1], np.arange(24)
    series = {
        'temp{room="a"}': (steps - 480, count),
        'temp{room="b"}': (steps - 10, 2 * count),
        "rain_total": (steps - 700, 1800 * count),
    }
    with server(tmp_path, series) as stored:
        url = stored.url(f"start={steps[0]}&end={end}")
        for options in ({}, {"resolution": "15m"}):
            table = read(url, query=["temp", "all=sum(temp)", "rain_total"], **options)
            np.testing.assert_array_equal(table.times, steps)
            np.testing.assert_array_equal(table.values[:, :3], count[:, None] * [1, 2, 3])
            np.testing.assert_array_equal(table.values[1:, 3], 2)


@asynccontextmanager
async def imitation(refusal):
    """Answers that a sum is 1, unless `refusal(request)` gives a response."""

    async def answer(request):
        if (refused := refusal(request)) is not None:
            return refused
        data = {"resultType": "vector", "result": []}
        if request.query["query"] == "time()":
            data = {"resultType": "scalar", "result": [time.time(), "0"]}
        elif "end" in request.query:
            data["result"] = [{"metric": {}, "values": [[float(request.query["end"]), "1"]]}]
        return web.json_response({"status": "success", "data": data})

    app = web.Application()
    app.router.add_get("/api/v1/{path}", answer)
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, "127.0.0.1", port := free_port()).start()
    try:
        yield f"prometheus://127.0.0.1:{port}?query=sum(load)&step=1s&range=1m"
    finally:
        await runner.cleanup()


async def test_mimir_gets_its_tenant():
    def refusal(request):
        known = request.headers.get("X-Scope-OrgID") == "lab|hall"
        return None if known else web.Response(status=401, text="no org id")

    async with imitation(refusal) as url:
        assert (await asyncio.to_thread(read, url, tenant="lab|hall")).values.tolist() == [[1]]
        assert (await asyncio.to_thread(read, f"{url}&tenant=lab|hall")).values.tolist() == [[1]]
        with pytest.raises(InputError, match="--tenant"):
            await asyncio.to_thread(read, url)


async def test_half_an_answer_is_not_taken_unless_it_is_asked_for():
    def refusal(request):
        said = "expanding series: proxy Series(): rpc error: code = Aborted"
        error = {"status": "error", "errorType": "execution", "error": said}
        whole = request.query.get("partial_response") == "false"
        return web.json_response(error, status=422) if whole else None

    async with imitation(refusal) as url:
        with pytest.raises(InputError, match=r"is down.*--partial-response"):
            await asyncio.to_thread(read, url)
        assert (await asyncio.to_thread(read, url, partial_response=True)).values.tolist() == [[1]]
