import csv
import json
import re
import socket
import subprocess
import sys

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from streamgc.cli import logs
from streamgc.methods.nonlinear import surrogate
from tests.support.commands import Daemon, causal, streamgc
from tests.support.plant import LINK, csv_text, plant
from tests.support.programs import free_port


@pytest.fixture
def file(tmp_path):
    (tmp_path / "plant.csv").write_text(csv_text(plant(1000)))
    return tmp_path / "plant.csv"


def test_help_loads_no_heavy_library():
    for command in ([], ["run"]):
        arguments = [sys.executable, "-X", "importtime", "-m", "streamgc", *command, "--help"]
        done = subprocess.run(arguments, capture_output=True, text=True, check=True)
        loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert "typer" in loaded
        assert not loaded & {"numba", "scipy", "river"}


def test_a_second_run_compiles_nothing(file):
    streamgc("replay", file)
    done = subprocess.run(
        [sys.executable, "-m", "streamgc", "replay", file],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "valve -> flow" in done.stdout
    assert "Compiling" not in done.stderr


def test_a_first_run_says_that_it_is_compiling():
    script = (
        "import logging; logging.basicConfig(level='INFO')\n"
        "from streamgc.stats.jit import kernel\n"
        "print(kernel(lambda: 1)(), kernel(lambda: 2)())"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert (done.stdout, done.stderr.count("Compiling")) == ("1 2\n", 1)


def test_replay_gives_events_in_sample_order_and_a_summary_last(file):
    *events, summary = streamgc("replay", file, "--json", "--hop", 300).events
    positions = [event.get("sample", event.get("end")) for event in events]
    assert positions == sorted(positions)
    assert [e["end"] for e in events if e["type"] == "window"] == [500, 750, 1000]
    assert (summary["type"], summary["samples"], len(summary["decisions"])) == ("summary", 1000, 6)
    assert causal(summary) == {LINK}


def test_a_paced_replay_gives_the_same_events(file):
    paced = streamgc(
        "replay", file, "--json", "--rate", 100, "--speed", 50, "--listen", "127.0.0.1:0"
    )
    assert paced.events == streamgc("replay", file, "--json", "--rate", 100).events


def test_the_gas_furnace_drives_its_carbon_dioxide(data):
    path = data / "gas_furnace" / "gas-furnace.csv"
    assert causal(streamgc("replay", path, "--json").events[-1]) == {("InputGasRate", "CO2")}
    [window] = streamgc("analyze", path, "--json", "--method", "mbts").events
    assert window["links"][0]["strength"] == pytest.approx(0.63, abs=0.03)


def test_network_strength_tells_the_seizure_from_what_came_before(data):
    options = ["--window", 400, "--step", 100, "--order", 3, "--method", "mbts", "--json"]
    options.append("--no-map")
    events = streamgc("replay", data / "eeg_michigan" / "eeg_21ch_100hz.csv", *options).events
    windows = [event for event in events if event["type"] == "window"]
    assert len(windows) == 497
    before = [w["strength"] for w in windows if w["end"] <= 33000]
    during = [w["strength"] for w in windows if w["start"] >= 35500 and w["end"] <= 42000]
    assert roc_auc_score([0] * len(before) + [1] * len(during), before + during) >= 0.97


def test_the_first_change_and_the_first_incident_are_the_seizure(data, tmp_path):
    """In the two minutes before it. `benchmarks/incidents.py` replays the whole recording."""
    head, *rows = (data / "eeg_michigan" / "eeg_21ch_100hz.csv").read_text().splitlines()
    (path := tmp_path / "eeg.csv").write_text("\n".join([head, *rows[23_000:37_000]]))
    options = ["--rate", 100, "--window", "4s", "--step", "1s", "--order", 3, "--json"]
    events = streamgc("replay", path, *options).events
    assert 33600 <= 23_000 + next(e for e in events if e["type"] == "change")["sample"] <= 37000
    assert 33400 <= 23_000 + next(e for e in events if e["type"] == "incident")["sample"] <= 37000


@pytest.mark.parametrize("name", ["ecog_pt01/pt01_84ch_1000hz.csv", "tep/d06_te.dat"])
def test_degenerate_recordings_replay_to_finite_results(data, name):
    events = streamgc("replay", data / name, "--json").events
    windows, decisions = [e for e in events if e["type"] == "window"], events[-1]["decisions"]
    numbers = [w["strength"] for w in windows] + [d["statistic"] for d in decisions]
    assert windows
    assert all(isinstance(number, float) for number in numbers)
    assert all(d["reason"] for d in decisions if d["state"] == "untestable")


def test_an_untestable_pair_says_why_in_the_summary(tmp_path):
    (tmp_path / "flat.csv").write_text(csv_text(plant(400) * [1, 1, 0]))
    lines = streamgc("replay", tmp_path / "flat.csv").out.splitlines()
    assert any(line.startswith("Untestable") and "noise" in line for line in lines)


def test_channel_names_stay_text_in_the_terminal(tmp_path):
    names = ["<b>x</b>", 'a"b\\c', "=1+1", "[red]y[/red]:smile:", "\x1b[2J"]
    values = np.hstack([plant(400), plant(400, seed=1)[:, :2]])
    values[1:, 2] += values[:-1, 0]
    with (tmp_path / "odd.csv").open("w") as file:
        csv.writer(file).writerows([names, *values.tolist()])
    for command in ("replay", "analyze", "inspect"):
        result = streamgc(command, tmp_path / "odd.csv")
        assert all(name in result.out for name in names[:4]), result.out
        assert "\x1b" not in result.out + result.err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["replay", "absent.csv"], "absent.csv"),
        (["analyze", "absent.csv"], "absent.csv"),
        (["inspect", "absent.csv"], "absent.csv"),
        (["run", "absent.csv", "--listen", "off"], "absent.csv"),
        (["run", "--config", "absent.toml"], "absent.toml"),
        (["run"], "SOURCE"),
        (["replay", "short.csv"], "at least 17"),
        (["analyze", "short.csv"], "17"),
        (["links", "plant.csv", "--channels", "valve"], "at least 2"),
        (["analyze", "plant.csv", "--channels", "valve"], "at least 2"),
        (["replay", "plant.csv", "--channels", "valve,flwo"], "flwo"),
        (["replay", "plant.csv", "--order", "100000"], "--order"),
        (["replay", "plant.csv", "--alpha", "1.5"], "--alpha"),
        (["replay", "plant.csv", "--window", "2s"], "--rate"),
        (["replay", "plant.csv", "--speed", "1"], "--rate"),
        (["replay", "plant.csv", "--method", "mbts:depth=3"], "depth"),
        (["replay", "plant.csv", "--csv", "plant.csv"], "is being read"),
        (["replay", "plant.csv", "--report", "no/r.html"], "no folder"),
        (["simulate", "s9"], "s1"),
        (["plan", "--effect", "-1"], "effect"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(file, monkeypatch, arguments, said):
    monkeypatch.chdir(file.parent)
    (file.parent / "short.csv").write_text(csv_text(plant(8)))
    result = streamgc(*arguments)
    assert (result.code, result.out, result.err.count("Error: ")) == (2, "", 1), result.err
    assert said in result.err


def test_a_port_in_use_gets_one_message_and_exit_2(file):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        for arguments in (
            [file, "--listen", address],
            [f"tcp-listen://{address}", "--listen", "off"],
        ):
            result = streamgc("run", *arguments)
            assert (result.code, result.err.count("Error: "), "in use" in result.err) == (
                2,
                1,
                True,
            )


@pytest.mark.parametrize("name", ["s1.csv", "s1.jsonl", "s1.npy"])
def test_a_simulated_file_holds_the_links_that_simulate_names(tmp_path, name):
    told = streamgc("simulate", "s1", "--samples", 2000, "--output", tmp_path / name).err
    [window] = streamgc("analyze", tmp_path / name, "--json", "--alpha", 0.001).events
    assert len(window["links"]) == told.count(" -> ") == 7
    assert name.endswith("npy") or all(
        f"{k['source']} -> {k['target']}" in told for k in window["links"]
    )


def test_the_demo_sees_a_link_come_and_go():
    events = streamgc("demo", "--json", "--speed", 100, "--duration", 0.5, "--listen", "off").events
    states = [e["state"] for e in events if (e.get("source"), e.get("target")) == LINK]
    assert states.count("causal") >= 2


def test_a_recording_and_a_simulation_can_be_published_to_a_daemon(file, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    with Daemon(tmp_path, f"tcp-listen://{address}", "--method", "none") as daemon:
        daemon.wait_for("source_up", 1)
        fast = ["--publish", f"tcp://{address}", "--rate", 100, "--speed", 50]
        assert streamgc("replay", file, *fast).code == 0
        daemon.wait_for("samples_total", 1000)
        assert daemon.metric("decision", source="valve", target="flow") == 1
        assert streamgc("simulate", "switching", "--samples", 500, *fast).code == 0
        daemon.wait_for("samples_total", 1500)


def test_plan_asks_more_samples_for_a_smaller_effect():
    small, large = (json.loads(streamgc("plan", "--effect", e, "--json").out) for e in (0.01, 0.1))
    assert small["sequential"] > 5 * large["sequential"]


@pytest.mark.parametrize("command", ["analyze", "replay"])
def test_the_kind_of_surrogates_is_not_taken_for_that_of_a_channel(file, monkeypatch, command):
    kinds = []
    monkeypatch.setattr(surrogate, "check_choice", lambda _, kind, __: kinds.append(kind))
    method = "surrogate:surrogates=9:kind=permutation"
    streamgc(command, file, "--method", method, "--order", 1, "--kind", "*=signal")
    assert set(kinds) == {"permutation"}


@pytest.mark.parametrize("command", ["analyze", "replay"])
def test_a_long_fit_reports_its_progress(file, monkeypatch, command):
    monkeypatch.setattr(logs, "PROGRESS_SECONDS", 0)
    told = streamgc(command, file, "--method", "surrogate:surrogates=9", "--order", 1).err
    shares = [int(share) for share in re.findall(r"(\d+)% done", told)]
    assert (min(shares) < 100, shares[-1]) == (True, 100)


def test_a_lag_search_reports_each_targets_largest_lag(file):
    arguments = ["analyze", file, "--method", "lasso++", "--order", 20]
    assert streamgc(*arguments, "--json").events[0]["largest_lag"]["flow"] == 1
    assert "flow 1" in streamgc(*arguments).out


def test_inspect_takes_a_rate_that_the_file_does_not_state(file):
    rates = [
        streamgc("inspect", file, "--json", *more).events[0]["rate"]
        for more in ([], ["--rate", 50])
    ]
    assert rates == [None, 50]
