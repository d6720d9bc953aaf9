import subprocess
import time

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from streamgc import DirectLink, Incident, Map, SameSample, Suspect
from streamgc.export.board import Board
from streamgc.export.metrics import METRICS, render_metrics
from streamgc.export.pair_choice import HELD_SECONDS, PairChoice
from streamgc.results.snapshot import Health, Snapshot
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.state import State
from tests.support.programs import need
from tests.support.results import ODD_NAMES, odd_recording, replayed
from tests.support.snapshots import AWKWARD, one_link, snapshot, window


def scrape(*snapshots, most=1000):
    """A function from a metric's name to its values, keyed by the labels asked for."""
    families = text_string_to_metric_families(render_metrics(snapshots, most).decode())
    samples = [sample for family in families for sample in family.samples]
    return lambda name, *labels: {
        tuple(s.labels[label] for label in labels): s.value
        for s in samples
        if s.name == f"streamgc_{name}"
    }


def everything():
    bands = {"pdc": {"alpha": one_link(4, 0.7)}, "dtf": {"alpha": one_link(4, 0.6)}}
    bands["granger"] = {"alpha": one_link(4, 0.5)}
    fit = window(AWKWARD, bands=bands, mixing_suspect=one_link(4, 1) > 0)
    health = Health(
        sources={"udp://127.0.0.1:1": True, "udp://127.0.0.1:2": False},
        behind_seconds={"udp://127.0.0.1:1": 2.5},
        dropped={"late": 3},
        started=1.7e9,
        window_seconds={"mbts": 0.1},
        skipped_windows={"mbts": 2},
        write_errors={"checkpoint": 1},
    )
    warnings = (Diagnostic("trend", "One."), Diagnostic("trend", "Another."))
    a, b, c, d = AWKWARD
    found = Map(
        channels=AWKWARD,
        links=[DirectLink(a, b, 0.4, -1, 3, 0.03)],
        same_sample=[SameSample(c, d, 0.5)],
    )
    suspects = (
        Suspect(b, "link", 2.3, a, "broke"),
        Suspect(c, "noise", 1.1, measured=3, expected=1),
    )
    fields = {"map": found, "incidents": (Incident(3, 300, 320, suspects),), "watching": True}
    return snapshot(AWKWARD, windows={"mbts": fit}, health=health, warnings=warnings, **fields)


def test_the_map_and_the_open_incident_have_series_whatever_the_cap_on_pairs():
    series, (a, b, c, d) = scrape(everything(), most=0), AWKWARD
    for name, value in {"strength": 0.4, "sign": -1, "delay_seconds": 0.03}.items():
        assert series(f"direct_{name}", "source", "target") == {(a, b): value}
    assert series("same_sample_correlation", "source", "target") == {(c, d): 0.5}
    assert series("suspect_score", "channel", "kind") == {(b, "link"): 2.3, (c, "noise"): 1.1}
    assert series("first_suspect", "text") == {(f"{b} stopped following {a}",): 1}
    assert (series("incident_open"), series("incidents_total")) == ({(): 1}, {(): 3})
    assert scrape(snapshot())("incident_open") == {(): 0}


def test_promtool_accepts_every_metric():
    text = render_metrics([everything(), Snapshot.blank("new")], 1000)
    assert all(f"\nstreamgc_{name}{{".encode() in text for name in METRICS)
    command = [need("promtool", "prometheus"), "check", "metrics"]
    result = subprocess.run(command, input=text, capture_output=True, check=False)
    assert result.returncode == 0, result.stderr


def test_pairs_run_from_source_to_target_and_keep_their_names():
    series, pair = scrape(everything()), AWKWARD[:2]
    expected = {"decision": 1, "statistic": 80, "link_strength": 0.3, "pdc": 0.7, "dtf": 0.6}
    for name, value in (expected | {"link_significant": 1, "link_mixing_suspect": 1}).items():
        values = series(name, "source", "target")
        assert len(values) == 12
        assert {key: seen for key, seen in values.items() if seen} == {pair: value}
    assert np.isclose(series("out_strength", "method", "channel")["mbts", AWKWARD[0]], 0.1)
    assert np.isclose(series("network_strength", "stream", "method")["lab", "mbts"], 0.025)
    assert list(series("source_up", "address").values()) == [1, 0]


def test_counters_exist_before_the_first_sample():
    series = scrape(Snapshot.blank("new"))
    for name in ["samples", "changes", "dropped_samples", "rejected_messages"]:
        assert series(f"{name}_total", "stream") == {("new",): 0}


def test_the_cap_keeps_decided_pairs_and_then_the_strongest():
    state, strength = np.zeros((3, 3), int), np.zeros((3, 3))
    state[2, 1], state[1, 0] = State.CAUSAL, State.ABSENT
    strength[2, 0], strength[0, 2] = 0.9, 0.1
    crowded = snapshot(state=state, strength=strength)
    ranked = [("c", "b"), ("a", "b"), ("b", "a"), ("c", "a"), ("a", "c")]
    for most in range(len(ranked) + 1):
        series = scrape(crowded, most=most)
        assert set(series("decision", "source", "target")) == set(ranked[:most])
        assert len(series("link_strength", "source", "target")) == most
        assert series("omitted_pairs") == {(): 6 - most}


def test_a_window_may_cover_fewer_channels_than_the_stream():
    series = scrape(snapshot(windows={"mbts": window("ab")}))
    assert series("link_significant", "source", "target") == {("a", "b"): 1, ("b", "a"): 0}


def test_a_replay_gives_its_links_for_each_method_and_band(tmp_path):
    options = {"method": "mbts,pairwise", "rate": 100, "bands": "alpha", "reversal_check": True}
    replayed(odd_recording(tmp_path), board := Board(), **options)
    series, links = scrape(*board.snapshots.values()), {tuple(ODD_NAMES[:2]), tuple(ODD_NAMES[2:])}
    assert {pair for pair, v in series("decision", "source", "target").items() if v == 1} == links
    assert set(series("link_strength", "method")) == {("mbts",), ("pairwise",)}
    for name in ("pdc", "dtf"):
        values = series(name, "band", "source", "target")
        band, *pair = max(values, key=values.get)
        assert (band, tuple(pair) in links) == ("alpha", True)


def test_each_open_incident_has_a_first_suspect_whose_labels_hold_no_figure():
    def state(measured):
        cpu = Suspect("a", "level", 9, change="rose", measured=measured, expected=1.2)
        incidents = (
            Incident(1, 10, 20, (cpu, Suspect("c", "noise", 1))),
            Incident(2, 30, 40, (Suspect("c", "stuck", 1),), closed=50, outcome="recovered"),
            Incident(3, 60, 70, (Suspect("b", "silent", 2),)),
        )
        return scrape(snapshot(incidents=incidents, unwatched={"c": "muted"}))

    for measured in (98, 99):
        series = state(measured)
        assert series("first_suspect", "number", "text") == {
            ("1", "a rose unexpectedly"): 1,
            ("3", "b stopped reporting"): 1,
        }
        assert series("suspect_measured", "number", "channel") == {("1", "a"): measured}
    assert len(series("suspect_score", "number", "channel")) == 3
    assert series("incident_open") == series("unwatched_channels") == {(): 1}


def test_the_choice_of_pairs_is_steady_and_gives_way_only_to_a_causal_pair(monkeypatch):
    rng, names, choice, seen = np.random.default_rng(0), "abcdefghijkl", PairChoice(), set()

    def chosen(causal=()):
        state = rng.choice([State.WAITING, State.ABSENT], (12, 12))
        for pair in causal:
            state[pair] = State.CAUSAL
        noisy = snapshot(names, state=state, strength=rng.random((12, 12)))
        return set(map(tuple, choice.choose(noisy, 10)))

    for _ in range(50):
        seen |= chosen()
    assert len(seen) == 10
    others = [(i, j) for i in range(12) for j in range(12) if i != j and (i, j) not in seen]
    assert chosen(others[:10]) == chosen(others[10:20]) == set(others[:10])
    later = time.monotonic() + HELD_SECONDS + 1
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert chosen(others[10:20]) == set(others[10:20])
