import pytest

from streamgc.storage.recorder import MAGIC
from tests.fixtures import write
from tests.support.commands import streamgc


def record(folder, rows, **options):
    worker = write.start("counter", record=folder, method="none", **options)
    write.feed(worker, "counter", 0, rows)
    write.finish(worker)


@pytest.mark.parametrize("runs", [(3, 100), (100, 3), (100, 3, 100)])
def test_a_short_run_does_not_abort_the_replay(tmp_path, runs):
    for rows in runs:
        record(tmp_path, rows)
    result = streamgc("replay", tmp_path, "--json")
    assert tuple(e["samples"] for e in result.events if e["type"] == "summary") == runs
    assert "of 3 samples, is too short" in result.err
    assert "100 samples" in streamgc("replay", tmp_path).out


def test_only_short_runs_are_too_few_rows(tmp_path):
    record(tmp_path, 3)
    record(tmp_path, 4)
    result = streamgc("replay", tmp_path)
    assert (result.code, "Too few rows" in result.err) == (2, True)


@pytest.mark.parametrize("number", [0, 2])
@pytest.mark.parametrize("content", [b"", MAGIC[:5], MAGIC, MAGIC + b"\x90" * 20, bytes(99)])
def test_a_file_with_no_head_is_left_out(tmp_path, number, content):
    record(tmp_path, 100)
    (broken := tmp_path / f"counter.{number:08d}.sgc").write_bytes(content)
    result = streamgc("replay", tmp_path, "--json")
    assert result.events[-1]["samples"] == 100
    assert f"{broken.name} is left out" in result.err
    assert streamgc("replay", broken).code == 2


@pytest.mark.parametrize("command", ["replay", "analyze", "inspect"])
@pytest.mark.parametrize("option", ["--missing=-200", "--header=0", "--time-column=n"])
def test_an_option_for_text_is_refused(command, option):
    result = streamgc(command, write.HERE / "format-1" / "pairwise.00000001.sgc", option)
    assert (result.code, f"{option.partition('=')[0]} cannot apply" in result.err) == (2, True)
