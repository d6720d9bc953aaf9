import pytest

from streamgc.cli.main import app
from streamgc.pipeline.pipeline import Pipeline
from tests.support.commands import streamgc

RUN = ["run", "simulated://switching?samples=50&rate=100&speed=1000", "--listen", "off"]


@pytest.fixture
def faulty(monkeypatch):
    monkeypatch.setattr(Pipeline, "feed", lambda *_: {}["x"])


def test_a_stream_that_lost_every_block_blames_streamgc(faulty):
    result = streamgc(*RUN, "--method", "none")
    assert result.code == 1
    assert "50 samples were lost to an internal error in test_faults.py:" in result.err
    assert "--log-level debug" in result.err
    assert "longer recording" not in result.err
    assert "Traceback" not in result.err


def test_debug_gives_the_traceback_by_flag_or_config(faulty, tmp_path):
    (tmp_path / "c.toml").write_text('log_level = "debug"')
    for given in (["--log-level", "DEBUG"], ["--config", tmp_path / "c.toml"]):
        assert "Traceback" in streamgc(*RUN, "--method", "none", *given).err


@pytest.mark.parametrize("command", [c.callback.__name__ for c in app.registered_commands])
def test_every_command_has_a_log_level(command):
    assert "--log-level" in streamgc(command, "--help").out


def test_the_log_level_quietens_and_is_checked():
    assert "True links" in streamgc("simulate", "switching").err
    assert streamgc("simulate", "switching", "--log-level", "warning").err == ""
    assert streamgc("simulate", "switching", "--log-level", "loud").code == 2
