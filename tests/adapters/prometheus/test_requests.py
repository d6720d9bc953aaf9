"""Addresses, expressions and names, and what only a stand-in for the server will say."""

from urllib.parse import urlencode

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from streamgc.errors import InputError
from streamgc.ingest.discovery import open_recording, without_secrets
from streamgc.ingest.options import SourceOptions
from streamgc_adapters.prometheus.client import Client
from streamgc_adapters.prometheus.naming import SeriesNames
from streamgc_adapters.prometheus.promql import Query
from streamgc_adapters.prometheus.request import Request

AWKWARD = 'sum by (a, b) (x{p=~"a/b|c,d&e"} @ 100) + y:z % 2'


@pytest.mark.parametrize("parameters", [f"query={AWKWARD}", urlencode({"query": AWKWARD})])
def test_a_query_may_be_typed_into_the_address_or_encoded(parameters):
    url = f"prometheus://me:se/cret@host:9091/prom/?{parameters}&step=1m"
    request = Request.parse(url, SourceOptions(resolution=5, range="1h"))
    assert request.queries() == [Query(AWKWARD)]
    assert (str(request.address), request.address.path) == ("host:9091", "prom")
    assert (request.address.password, request.options.resolution) == ("se/cret", 60)
    assert request.start(7200, 60) == 3600
    assert without_secrets(url) == f"prometheus://host:9091/prom/?{parameters}&step=1m"


def test_repeated_flags_are_parted_only_between_queries():
    assert SourceOptions(query=f"{AWKWARD},up").query == (AWKWARD, "up")


def test_a_range_is_not_silently_ignored_for_a_file():
    with pytest.raises(InputError, match="--start is for prometheus://"):
        open_recording("plant.csv", SourceOptions(start="2h"))


def test_a_token_in_the_address_is_refused_and_not_shown():
    url = "prometheus://host?query=up&token=sesame"
    with pytest.raises(InputError, match="--bearer-file") as refusal:
        Request.parse(url, SourceOptions())
    assert "sesame" not in f"{refusal.value} {without_secrets(url)}"


@pytest.mark.parametrize(
    ("text", "selectors"),
    [
        (AWKWARD, ['x{p=~"a/b|c,d&e"}', "y:z"]),
        ('load=rate(a{b="}"}[5m] offset 1h) / on (c) group_left d > bool 1e3', ['a{b="}"}', "d"]),
        ('label_replace({__name__=~"a|b"}, "c", "$1", "d", "(.*)")', ['{__name__=~"a|b"}']),
        ("up == 1 or vector(time())", ["up"]),
    ],
)
def test_the_stored_series_of_an_expression_are_found(text, selectors):
    assert Query.parse(text).selectors() == selectors


def test_a_long_name_loses_the_labels_that_it_can_do_without():
    keys = [(0, (("id", pod * 70), ("job", "k8s"), ("pod", pod))) for pod in "ab"]
    assert SeriesNames([Query("memory")]).of(keys) == ("a", "b")


async def test_the_token_is_sent_warnings_are_passed_on_and_overload_is_retried(tmp_path):
    async def answer(request):
        if request.headers.get("Authorization") != "Bearer sesame":
            return web.Response(status=401)
        if request.query["query"] == "busy":
            return web.Response(status=429)
        reply = {"status": "success", "data": {"result": []}, "warnings": ["a store is down"]}
        return web.json_response(reply)

    (token := tmp_path / "token").write_text("sesame\r\n")
    warnings = []
    async with RawTestServer(answer) as server:
        request = Request.parse(f"prometheus://:{server.port}", SourceOptions(bearer_file=token))
        async with Client(request, warnings.append) as client:
            assert await client.instant("up", 0) == []
            with pytest.raises(ConnectionError, match="429"):
                await client.instant("busy", 0)
        token.write_text("expired")
        async with Client(request, warnings.append) as client:
            with pytest.raises(InputError, match="refused the credentials"):
                await client.instant("up", 0)
    assert [warning.partition("warns: ")[2] for warning in warnings] == ["a store is down"]
