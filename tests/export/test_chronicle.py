import time
from dataclasses import replace

import pytest

from streamgc import DirectLink, IncidentEvent, LinkEvent
from streamgc.results.controls import Mute
from streamgc.results.snapshot import Health
from tests.support.maps import chain, incident, mapped
from tests.support.week import HOUR, NOW, chronicle_in, fault, plant_at


def hours(spans):
    return [(round((NOW - s["start"]) / HOUR, 1), round((NOW - s["end"]) / HOUR, 1)) for s in spans]


def test_a_stream_that_starts_afresh_keeps_its_past_and_ends_what_was_open(tmp_path):
    over, lasting = fault(1, 90, ("flow", "stuck"), lasted=2), fault(2, 60, ("door", "silent"))
    found = LinkEvent(
        "lab", 9, NOW - 99 * HOUR, "found", DirectLink("valve", "flow", 0.5, 1, 2, 120)
    )
    for _ in range(2):  # A restart announces the same again.
        with chronicle_in(tmp_path) as chronicle:
            outages = ((NOW - 80 * HOUR, NOW - 72 * HOUR),)
            chronicle.publish(plant_at(50, over, lasting, outages=outages), [found])
    with chronicle_in(tmp_path) as chronicle:
        state = plant_at(0, fault(3, 1, ("flow", "noise")), started=2.0, samples=600)
        chronicle.publish(state, [])
        past = chronicle.past(state)
        assert [(each["number"], each["outcome"]) for each in past["incidents"]] == [
            (1, "recovered"),
            (2, "interrupted"),
            (3, None),
        ]
        assert hours(past["incidents"][:2]) == [(90, 88), (60, 50)]
        assert hours(past["outages"]) == [(80, 72), (50, 10)]
        assert [link["state"] for link in past["links"]] == ["found"]
        assert [each["number"] for each in chronicle.incidents(state, NOW - 70 * HOUR)] == [2, 3]
        (suspect,) = chronicle.incident("lab", "1")["suspects"]
        assert (suspect["text"], len(suspect["trace"]["measured"])) == ("flow got stuck", 80)
        assert chronicle.incident("lab", "9") is chronicle.incident("other", None) is None


def test_a_feed_without_dates_is_kept_on_the_machines_clock(tmp_path):
    over = incident(1, 100, ("a", "stuck"), closed=300)

    def state(hours_ago, samples, started, silent=False):
        health = Health(started=started, last_sample=NOW - hours_ago * HOUR, silent=silent)
        return mapped(chain("abc"), samples=samples, health=health, incidents=(over,))

    with chronicle_in(tmp_path) as chronicle:
        for step in [(9, 400, 1), (8, 500, 1), (8, 500, 1, True), (6, 501, 1), (5, 600, 1)]:
            chronicle.publish(state(*step), [])
            chronicle.past(state(*step))
    with chronicle_in(tmp_path) as chronicle:
        chronicle.publish(state(5, 600, NOW - 2 * HOUR, silent=True), [])
        chronicle.publish(last := state(1, 601, NOW - 2 * HOUR), [])
        past = chronicle.past(last)
    assert hours(past["outages"]) == [(8, 6), (5, 1)]
    assert [
        (NOW - 9 * HOUR - each["start"], each["end"] - each["start"]) for each in past["incidents"]
    ] == [(3, 2)]


def test_an_incident_that_left_the_snapshot_and_a_lifted_mute_are_kept():
    brief, now = fault(1, 5, ("flow", "stuck"), lasted=1), time.time()
    with chronicle_in(None) as chronicle:
        event = IncidentEvent("lab", brief.closed, brief.closed_time, "closed", brief)
        chronicle.publish(plant_at(0, mutes=(Mute("p*", now - 60, now + HOUR),)), [event])
        chronicle.publish(state := plant_at(0), [])
        past = chronicle.past(state)
        assert [each["number"] for each in past["incidents"]] == [1]
        (mute,) = past["mutes"]
        assert (mute["channels"], mute["end"]) == ("p*", pytest.approx(now, abs=30))
        chronicle.forget("lab")
        assert chronicle.incidents(state) == []


def test_what_could_not_be_written_is_written_later(tmp_path, caplog):
    state = plant_at(0, fault(1, 5, ("flow", "stuck"), lasted=1))
    with chronicle_in(tmp_path / "late") as chronicle:
        chronicle.publish(state, [])
        assert len(chronicle.incidents(state)) == 1
        assert caplog.text.count("cannot write the history") == 1
        (tmp_path / "late").mkdir()
        assert len(chronicle.incidents(replace(state, incidents=()))) == 1
