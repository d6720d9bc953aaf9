from dataclasses import replace

import pytest

from streamgc import Incident, IncidentEvent, Suspect
from streamgc.export.incident_text import ending, incident_sentence, state_lines
from streamgc.export.metrics import render_metrics
from streamgc.export.tables import write_csv, write_graphml
from streamgc.export.terminal import Terminal
from streamgc.results.events import SummaryEvent
from tests.support.maps import chain, incident, lone_channel, mapped

NOON = 1_790_078_400


def cpu(measured, number=1):
    suspect = Suspect("cpu", "level", 9, change="rose", measured=measured, expected=1.2)
    return Incident(number, 100, 120, (suspect,), NOON)


def printed(capsys, state, *events):
    terminal = Terminal(live=True)
    terminal.publish(state, [*events, SummaryEvent(state)])
    terminal.close()
    return capsys.readouterr().out.splitlines()


def test_the_onset_comes_before_what_was_expected():
    assert incident_sentence(cpu(98), 1) == "cpu rose to 98 at 12:00:00; about 1.2 was expected"


def test_the_length_of_an_incident_includes_an_outage():
    closed = replace(cpu(98), closed=400, closed_time=NOON + 8.8 * 3600, outcome="recovered")
    assert ending(closed, 0.1) == "back to normal after 8.8 h"
    assert ending(replace(closed, closed_time=None), 0.1) == "back to normal after 50 min"


def test_new_figures_are_no_news_and_incidents_are_told_apart(capsys):
    silent = incident(2, 200, ("a", "silent"), ("b", "silent"))
    steps = [("opened", cpu(50)), ("opened", silent), ("updated", cpu(98)), ("updated", silent)]
    state = mapped(chain("abc"), incidents=(cpu(98), silent), unwatched={"c": "it is new"})
    lines = printed(capsys, state, *(IncidentEvent("lab", 1, None, *step) for step in steps))
    assert [line.partition("sample 1: ")[2] for line in lines if "sample 1: " in line] == [
        "Incident 1: cpu rose to 50 at 12:00:00; about 1.2 was expected",
        "Incident 2: a stopped reporting at sample 200 (2 s); so did b",
    ]
    assert sum(line.endswith("still open") for line in lines) == 2
    assert "c is not watched: it is new." in lines
    assert [line.plain[:17] for line in state_lines(state)[:3]] == [
        "2 incidents are o",
        "  2: a stopped re",
        "  1: cpu rose to ",
    ]


@pytest.mark.parametrize("mark", ["\n", "\r", "\u2028", "\u200f", "\u202e", "\u061c"])
def test_a_mark_in_a_name_is_spelled_out(capsys, mark):
    name = f"a{mark}z"
    state = mapped([(name, "b")], [name, "b"], incidents=(incident(1, 100, (name, "stuck")),))
    lines = printed(capsys, state, IncidentEvent("lab", 1, None, "opened", state.incident))
    spelled = ascii(name)[1:-1]
    assert sum(f"{spelled} got stuck" in line for line in lines) == 2
    assert any(f"{spelled} raises b" in line for line in lines)
    assert not any(name in line or line.startswith("z") for line in lines)


def test_a_stream_of_one_channel_has_its_incidents_and_no_pairs(capsys, tmp_path):
    state = lone_channel()
    assert printed(capsys, state)[-2:] == [
        "1 incident",
        "  cpu got stuck at sample 300 (3 s): still open",
    ]
    assert b"streamgc_first_suspect{" in render_metrics([state], 1000)
    write_csv(tmp_path / "pairs.csv", state)
    write_graphml(tmp_path / "pairs.graphml", state)
    assert 'id="cpu"' in (tmp_path / "pairs.graphml").read_text()
