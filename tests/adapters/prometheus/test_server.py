"""Against a real Prometheus."""

import asyncio
import json
import time

import numpy as np
import pytest
import trustme
import yaml
from typer.testing import CliRunner

from streamgc.cli.main import app
from streamgc.errors import InputError
from streamgc.ingest.discovery import make_source, open_recording
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from streamgc.monitor.inbox import Inbox
from streamgc.monitor.supervisor import Supervisor
from streamgc_adapters.prometheus import pages
from tests.support.stored_prometheus import StoredPrometheus

STEPS, STEP = 12_000, 5
END = int(time.time()) // 60 * 60 - 4 * 3600
TIMES = END - STEP * np.arange(STEPS)[::-1]
NOISE = np.random.default_rng(0).standard_normal((3, STEPS)).round(4)
VALVE, FLOW, OTHER = NOISE[0], NOISE[1] + 0.5 * np.roll(NOISE[0], 2), NOISE[2]
WHOLE = f"start={TIMES[0]}&end={END}"
SESAME = "$2b$04$CXFdLTBxpu7buNwtaLoXU.V1eGsjOZye/hdvO6sKQEWdu7yEQ39rm"  # bcrypt
LATELY = f"end={END}&range={99 * STEP}"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    recent = TIMES[-200:]
    # Scrapes that jitter about the steps, so that some steps have none and others two.
    scraped = (recent + np.random.default_rng(1).uniform(-0.2, 0.2, 200)).round(3)
    series = {
        **{
            f'plant{{job="rig",part="{part}"}}': (TIMES, values)
            for part, values in {"valve": VALVE, "flow": FLOW, "other": OTHER}.items()
        },
        'sent_total{cpu="0"}': (scraped, 3 * (scraped - scraped[0])),
        'sent_total{cpu="1"}': (recent, 35 * (np.arange(200) % 150)),
        'queue_count{cpu="0"}': (recent, np.arange(200) % 2),
        'temp{room="steady"}': (np.delete(recent, range(180, 190)), range(190)),
        'temp{room="dies"}': (recent[:130], range(130)),
        'temp{room="late"}': (recent[150:], range(50)),
    }
    with StoredPrometheus(tmp_path_factory.mktemp("prometheus"), series) as server:
        yield server


def read(url, **options):
    with open_recording(url, SourceOptions(**options)) as recording:
        blocks = list(recording.blocks())
    columns = np.vstack([block.values for block in blocks]).T
    return recording, blocks, dict(zip(recording.channels, columns, strict=True))


def test_a_range_past_the_limit_of_one_query_is_read_whole(server):
    recording, blocks, columns = read(server.url(f"query=plant&{WHOLE}"))
    np.testing.assert_equal(columns, {"valve": VALVE, "flow": FLOW, "other": OTHER})
    np.testing.assert_equal(np.concatenate([block.times for block in blocks]), TIMES)
    assert recording.rate == 1 / STEP
    assert not any(block.gap for block in blocks)


@pytest.mark.parametrize("command", ["analyze", "links"])
def test_its_link_is_found(server, command):
    flags = ["--query", 'plant{job="rig",part=~".+"}', "--range", "1d", "--json"]
    result = CliRunner().invoke(app, [command, server.url(f"end={END}"), *flags])
    found = json.loads(result.stdout.splitlines()[-1])
    assert [(link["source"], link["target"]) for link in found["links"]] == [("valve", "flow")]


def test_counters_become_rates_and_a_reset_is_missing(server):
    recording, _, columns = read(server.url(LATELY), query='{cpu=~".+"}')
    np.testing.assert_allclose(columns["sent_total/cpu=0"][2:], 3, rtol=1e-4)
    np.testing.assert_equal(
        columns["sent_total/cpu=1"][1:], np.where(np.arange(1, 100) == 50, np.nan, 7)
    )
    assert set(columns["queue_count/cpu=0"]) == {0, 1}
    assert "increase a second: sent_total." in recording.notes[-1]


def test_a_stale_series_is_missing_and_a_late_one_is_a_channel(server):
    _, _, columns = read(server.url(f"query=temp&{LATELY}"))
    assert np.isfinite(columns["dies"]).tolist() == [True] * 32 + [False] * 68
    assert np.isfinite(columns["late"]).tolist() == [False] * 50 + [True] * 50


def test_steps_at_which_all_is_stale_are_one_gap(server):
    _, blocks, _ = read(server.url(f'query=temp{{room="steady"}}&{LATELY}'))
    assert [(len(block), block.gap) for block in blocks] == [(82, False), (10, True)]


def test_several_queries_are_named_apart(server):
    queries = [
        'plant{part="valve"}',
        'plant{part="flow"}',
        "all=sum(plant)",
        "rate(sent_total[1m])",
    ]
    _, _, columns = read(server.url(f"step=10s&{LATELY}"), query=[*queries, "absent_metric"])
    names = ["plant/valve", "plant/flow", "all", "sent_total/cpu=0", "sent_total/cpu=1"]
    assert list(columns) == names
    np.testing.assert_allclose(columns["all"], (VALVE + FLOW + OTHER)[-99::2])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("query=sum(plant", "cannot answer 'sum.plant'.*parse error"),
        ("query=plant[5m]", "cannot answer.*range vector"),
        ("query=nothing", "has no series for nothing"),
        ("query=plant&step=1ms&range=30d", "the limit is 10,000,000"),
        ("query=plant&start=1h&end=2h", "--start is after --end"),
        ("", "give --query"),
    ],
)
def test_what_cannot_be_answered_says_why(server, parameters, message):
    with pytest.raises(InputError, match=message):
        open_recording(server.url(parameters))


def test_a_wrong_path_is_not_taken_for_an_empty_server(server):
    with pytest.raises(InputError, match="does not answer as Prometheus does"):
        open_recording(f"{server.url()}/graphs?query=plant")


async def follow(url, position=None, midway=None):
    """The blocks up to the range's end, as the daemon's supervisor takes them."""
    blocks = []

    class Taken(Inbox):
        def put(self, _, block):
            blocks.append(block)

        async def room(self):
            if midway and len(blocks) == 1:
                await midway()

    source = make_source(url, SourceOptions(), Tally(), position)
    await Supervisor("test", 0, source, Taken.__new__(Taken), resumed=bool(position)).run()
    return blocks


async def test_a_restart_of_the_server_loses_and_repeats_nothing(server, caplog):
    async def start_when_missed():
        while "is down" not in caplog.text:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        await asyncio.to_thread(server.__enter__)

    async def stop():
        server.__exit__()
        tasks.append(asyncio.create_task(start_when_missed()))

    tasks = []
    blocks = await follow(server.url(f"query=plant&{WHOLE}"), midway=stop)
    await tasks[0]
    np.testing.assert_equal(np.vstack([block.values for block in blocks]).T, [FLOW, OTHER, VALVE])
    assert not any(block.gap for block in blocks)


async def test_a_resumed_run_carries_on_as_if_it_had_not_stopped(server, monkeypatch):
    monkeypatch.setattr(pages, "MOST_STEPS", 40)
    url = server.url(f"query=sent_total&query=temp&{LATELY}")
    first, *rest = await follow(url)
    resumed = await follow(url, json.loads(json.dumps(first.position)))

    def cells(blocks):
        return [
            (time, name, value)
            for block in blocks
            for time, row in zip(block.times, block.values, strict=True)
            for name, value in zip(block.channels, row, strict=True)
            if value == value
        ]

    assert sorted(cells(resumed)) == sorted(cells(rest))
    assert len(cells(rest)) > 200
    assert not any(block.gap for block in resumed)


async def test_history_comes_at_once_and_new_steps_follow(server):
    url = server.url("query=clock=vector(time())&step=100ms&range=20s")
    began, values = time.time(), []
    async with make_source(url, SourceOptions(), Tally()) as source:
        async for block in source:
            assert values or len(block) > 150
            values += block.values[:, 0].tolist()
            if values[-1] > began - 0.7:
                break
    np.testing.assert_allclose(np.diff(values), 0.1, atol=1e-4)


def test_tls_a_login_and_a_limit_on_samples(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    pem = tmp_path / "server.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    web = {
        "tls_server_config": {"cert_file": str(pem), "key_file": str(pem)},
        "basic_auth_users": {"reader": SESAME},
    }
    (tmp_path / "web.yml").write_text(yaml.safe_dump(web))
    (tmp_path / "password").write_text("sesame\n")
    flags = f"--web.config.file={tmp_path / 'web.yml'}", "--query.max-samples=150"
    series = {"valve": (TIMES[-500:], VALVE[-500:])}
    with StoredPrometheus(tmp_path, series, *flags) as server:
        plain = server.url(f"query=valve&step=5s&end={END}&range=1h")
        url = plain.replace("prometheus:", "prometheus+https:")
        trusting = {"ca_file": tmp_path / "ca.pem", "username": "reader"}
        _, _, columns = read(url, password_file=tmp_path / "password", **trusting)
        np.testing.assert_equal(columns["valve"], VALVE[-500:])
        for address, options, message in [
            (url, trusting, "refused the credentials"),
            (url, {}, "give --ca-file"),
            (plain, {}, r"use prometheus\+https"),
        ]:
            with pytest.raises(InputError, match=message):
                read(address, **options)
