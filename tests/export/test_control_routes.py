"""What the routes refuse. The board stands in for a stream that does as it is asked."""

from contextlib import contextmanager
from dataclasses import replace

import pytest

from streamgc.export import control_routes
from tests.support.answering import call
from tests.support.browser import served
from tests.support.commands import streamgc
from tests.support.maps import chain, incident, mapped

NAMES = ["pump1", "pump2", "a,b"]
MUTE = {"channels": "pump*", "seconds": 60}
INCIDENTS = (incident(1, 9, ("pump1", "noise"), closed=99), incident(2, 200, ("pump2", "stuck")))


@contextmanager
def answering(**options):
    asked, state = [], mapped(chain(NAMES), NAMES, incidents=INCIDENTS)

    def ask(stream, request):
        asked.append(request)
        board.publish(replace(state, stream=stream, mutes=request.mute), [])

    with served(state, ask=ask, **options) as (board, origin):
        yield board, origin.replace("0.0.0.0", "127.0.0.1"), asked


def statuses(origin, **headers):
    routes = [("POST", "mutes"), ("DELETE", "mutes"), ("POST", "incidents/2/accept")]
    return {call(origin, *route, MUTE, **headers)[0] for route in routes}


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "same-site"},
        {"Host": "elsewhere.example"},
        {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"},
        {"Host": "127.0.0.1.elsewhere.example"},
        {"Host": "["},
    ],
)
def test_another_origin_or_host_name_is_refused(headers):
    with answering() as (_, origin, asked):
        assert statuses(origin, **headers) == {403}
        assert not asked


def test_the_pages_own_origin_is_taken_also_behind_a_proxy():
    with answering(page_url="https://Plant.example/gc/") as (_, origin, _):
        for headers in [
            {"Origin": origin.rstrip("/"), "Sec_Fetch_Site": "same-origin"},
            {"Host": "localhost:8000", "Origin": "http://localhost:8000"},
            {"Host": "plant.example", "Origin": "https://plant.example"},
            {"Origin": "https://plant.example"},
        ]:
            status, answer = call(origin, "POST", "mutes", MUTE, **headers)
            assert (status, answer["muted"]) == (200, ["pump1", "pump2"])


@pytest.mark.isolated
def test_beyond_loopback_controls_need_a_token():
    with answering(host="0.0.0.0") as (_, origin, asked):
        assert statuses(origin) == {403} and not asked
    with answering(host="0.0.0.0", token="s3cret") as (_, origin, asked):
        assert statuses(origin) == {401}
        assert statuses(origin, Authorization="Bearer s3cret", Host="elsewhere.example") == {403}
        assert not asked
        assert call(origin, "POST", "mutes", MUTE, Authorization="Bearer s3cret")[0] == 200


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"pump", "Send JSON"),
        (b"\xff" + b"[" * 9999, "Send JSON"),
        ({"channel": "pump1", "seconds": 1}, "unknown field"),
        ({"channels": 1, "seconds": 1}, "Send JSON"),
        ({"channels": [], "seconds": 1}, "Give channels"),
        ({"channels": "", "seconds": 1}, "Give channels"),
        ({"channels": "pump3", "seconds": 1}, "Did you mean"),
        ({"channels": "fan*", "seconds": 1}, "No channel matches"),
        *(({"seconds": bad}, "A mute lasts") for bad in (None, 0, -1, 1e12, "nan", "soon")),
    ],
)
def test_a_bad_mute_is_told_its_mistake(body, words):
    with answering() as (_, origin, asked):
        status, text = call(origin, "POST", "mutes", body)
        assert (status, words in text, asked) == (400, True, [])


def test_what_cannot_be_done_says_why(monkeypatch):
    monkeypatch.setattr(control_routes, "CONFIRM_SECONDS", 0.05)
    with answering() as (board, origin, asked):
        accepted = [call(origin, "POST", f"incidents/{n}/accept")[0] for n in (1, 3, "x", 2)]
        assert (accepted, [each.accept for each in asked]) == ([409, 404, 404, 202], [2])
        assert call(origin, "DELETE", "mutes", {"channels": "pump1"})[0] == 404
        board.publish(mapped(None, stream="off", settings={"incidents": False}), [])
        queries = ["", "?stream=none", "?stream=off", "?stream=lab"]
        assert [call(origin, "POST", f"mutes{q}", MUTE)[0] for q in queries] == [400, 404, 409, 200]
    with served(mapped(None)) as (_, origin):
        assert statuses(origin) == {403}


def test_the_commands_use_the_token_and_pass_refusals_on(tmp_path):
    (tmp_path / "token").write_text("sé\n", "utf-8")
    with answering(token="sé") as (_, origin, asked):
        listen = ["--listen", origin.removeprefix("http://").rstrip("/")]
        assert "--token-file" in streamgc("mute", "pump1", *listen).err
        listen += ["--token-file", tmp_path / "token"]
        assert streamgc("mute", "a,b", "--for", "2h", *listen).out.endswith("channels: a,b.\n")
        assert asked[0].mute[0].until - asked[0].mute[0].since == pytest.approx(7200)
        assert streamgc("unmute", *listen).out == "Muted channels: none.\n"
        assert streamgc("incidents", *listen).out.endswith("(2 s): still open\n")
        refused = streamgc("accept", 1, *listen)
        assert (refused.code, "already over" in refused.err) == (2, True)
    assert "No daemon answers" in streamgc("incidents", *listen).err
