import logging
from contextlib import closing, contextmanager

import pytest

from streamgc import IncidentEvent, InputError
from streamgc.config.options import DaemonOptions
from streamgc.export import courier
from streamgc.export.notices import Notifier, notice_services
from streamgc.monitor.sinks import WriteErrors
from streamgc.storage.logbook import Logbook
from tests.support.listener import Listener
from tests.support.programs import wait_until
from tests.support.week import fault, plant_at

pytest.importorskip("apprise")


@contextmanager
def notifying(*urls, folder=None):
    services, errors = notice_services(DaemonOptions(notify=urls)), WriteErrors("", ["notices"])
    with closing(Logbook(folder, 2**24)) as logbook:
        notifier = Notifier(services, "http://127.0.0.1:9464", logbook, errors)
        try:
            yield lambda *events: notifier.publish(plant_at(0), events)
        finally:
            notifier.close(60)


def event(state, number=1, channel="flow"):
    found = fault(number, 5, (channel, "stuck"), lasted=2 if state == "closed" else None)
    return IncidentEvent("lab", number, None, state, found)


def test_one_message_opens_and_one_closes_even_through_refusals(monkeypatch, caplog):
    monkeypatch.setattr(courier, "FIRST_RETRY", 0.01)
    caplog.set_level(logging.DEBUG)
    with Listener(failures=2) as listener, notifying(listener.url) as tell:
        tell(event("opened"), event("updated"), event("closed"))
        assert listener.titles(2) == ["lab: incident 1", "lab: incident 1 is over"]
    opened, closed = (notice["message"].splitlines() for notice in listener.notices)
    assert opened[0].startswith("flow got stuck at 20") and opened[0].endswith(" UTC.")
    assert closed[0].endswith("back to normal after 2 h.")
    assert opened[1] == closed[1] == "http://127.0.0.1:9464/?stream=lab&incident=1"
    ours = [record.getMessage() for record in caplog.records if record.name == "streamgc"]
    assert "notify address 1" in ours[0] and "s3cret" not in str(ours)


def test_an_address_that_hangs_holds_up_neither_the_stream_nor_another():
    with Listener() as hung, Listener() as well, notifying(hung.url, well.url) as tell:
        hung.awake.clear()
        tell(event("opened"))
        tell(event("closed"))
        assert len(well.titles(2)) == 2 and not hung.notices
        hung.awake.set()


def test_a_restart_sends_what_was_left_and_repeats_nothing(tmp_path):
    with Listener() as listener:
        with notifying(listener.url, folder=tmp_path) as tell:
            tell(event("opened"))
            listener.titles(1)
            listener.failures = 99
            tell(event("closed"))
        listener.failures = 0
        with notifying(listener.url, folder=tmp_path) as tell:
            tell(event("opened"), event("closed"), event("opened", 2))
    assert listener.titles(3) == ["lab: incident 1", "lab: incident 1 is over", "lab: incident 2"]
    assert b"s3cret" not in (tmp_path / "history.sqlite").read_bytes()


def test_a_storm_is_summed_up():
    with Listener() as listener, notifying(listener.url) as tell:
        tell(*(event("opened", number) for number in range(1, 101)))
        wait_until(lambda: len(listener.notices) == courier.STORM_MESSAGES, "the summary")
        tell(event("opened", 101), event("opened", 102))
    assert listener.titles(11)[8:] == [
        "lab: incident 9",
        "streamgc: 91 notices at once",
        "streamgc: 2 notices at once",
    ]


def test_a_name_stays_text(monkeypatch):
    name = "<b>@everyone\n[x](y)"
    with Listener() as listener:
        with notifying(listener.url, f"{listener.url}?format=html") as tell:
            tell(event("opened", channel=name))
        monkeypatch.setattr(courier, "_WEBHOOK", courier.re.compile("none"))
        with notifying(f"{listener.url}?format=markdown") as tell:
            tell(event("opened", channel=name))
    as_html, as_text = sorted(notice["message"] for notice in listener.notices[:2])
    assert as_text.startswith(r"<b>@everyone\n[x](y) got stuck")
    assert as_html.startswith("&lt;b&gt;@everyone")
    in_chat = listener.notices[2]["message"]
    assert "everyone" in in_chat and "@everyone" not in in_chat and "[x](y)" not in in_chat


def test_a_bad_address_is_named_by_its_place_alone(tmp_path):
    path = tmp_path / "addresses"
    path.write_bytes(b"\xef\xbb\xbf# ours\r\njson://127.0.0.1:1/\r\n\r\nnothing://s3cret\r\n")
    with pytest.raises(InputError, match="line 4 of") as refusal:
        notice_services(
            options := DaemonOptions(notify="json://s3cret@127.0.0.1:1", notify_file=path)
        )
    assert "s3cret" not in f"{refusal.value}{options!r}"
