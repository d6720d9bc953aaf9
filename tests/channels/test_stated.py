"""Kinds that the user states."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from streamgc import analyze, find_links
from streamgc.channels.stated import Stated
from streamgc.cli.main import app
from streamgc.config.options import StreamSettings
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.pipeline.pipeline import Pipeline
from streamgc.pipeline.windows import WindowJob, fit_window

NAMES = ("a/energy", "b/energy", "wind")
NOISE = np.random.default_rng(0).standard_normal((600, 3))
DATA = np.c_[(10 + NOISE[:, :2]).cumsum(axis=0), NOISE[:, 2]]


@pytest.mark.parametrize(
    "kind",
    [
        "b/energy=signal, */energy=Counter",
        ["b/energy=signal", "*/energy=counter"],
        {"b/energy": "signal", "*/energy": "counter"},
    ],
)
def test_a_whole_name_wins_in_any_form(kind):
    assert Stated.of(kind).kinds_of(NAMES) == ["counter", "signal", None]
    assert StreamSettings(kind=kind).stated() == Stated.of(kind)
    said = find_links(DATA, channels=NAMES, kind=kind).prepared
    assert ["counter" in text for text in said.values()] == [True, False, False]
    warnings = analyze(DATA, channels=NAMES, kind=kind).warnings
    assert [w.channels for w in warnings if w.kind == "counter"] == [("a/energy",)]


@pytest.mark.parametrize("call", [find_links, analyze])
@pytest.mark.parametrize(
    ("kind", "words"),
    [("wind", "CHANNEL=KIND"), (3, "CHANNEL=KIND"), ("wind=vane", "one of"), ("x=angle", "match")],
)
def test_a_mistake_is_named(call, kind, words):
    with pytest.raises(InputError, match=words):
        call(DATA, channels=NAMES, kind=kind)


def test_live_a_kind_holds_and_one_for_no_channel_is_only_a_warning():
    settings = StreamSettings(kind="*/energy=signal,late=angle", incidents=False)
    pipeline = Pipeline("s", settings)
    outputs = pipeline.feed(Block(NAMES, DATA)) + pipeline.finish()
    assert "counter" not in pipeline.findings.map.prepared["a/energy"]
    assert "'late' in kind" in str(outputs)
    assert fit_window(next(o for o in outputs if isinstance(o, WindowJob))).outcome.order == 5
    assert settings.identity() == StreamSettings().identity()


def test_inspect_shows_the_kinds_and_links_takes_them(tmp_path):
    path = tmp_path / "data.csv"
    np.savetxt(path, DATA, delimiter=",", header=",".join(NAMES), comments="")

    def run(command):
        arguments = [command, str(path), "--json", "--kind", "b*=signal,wind=angle"]
        return json.loads(CliRunner().invoke(app, arguments).stdout)

    assert [own["kind"] for own in run("inspect")["channels"]] == ["counter", "signal", "angle"]
    assert "angle" in run("links")["prepared"]["wind"]
