"""The live page and the report, in Chromium."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.signal import lfilter

from streamgc import find_links
from streamgc.export.report import Report
from streamgc.results.events import LinkEvent
from streamgc.results.snapshot import Health
from tests.support.answering import Feed, checked
from tests.support.browser import PHONE, served
from tests.support.commands import Daemon, streamgc
from tests.support.maps import chain, incident, large_plant, lone_channel, map_of, mapped
from tests.support.plants import a_little_of_everything
from tests.support.results import ODD_NAMES, odd_recording
from tests.support.snapshots import window
from tests.support.week import chronicle_in, fault, plant_at, weeks_end

pytestmark = pytest.mark.isolated
expect.set_options(timeout=120_000)


def assert_odd_names_are_text(page):
    expect(page.locator("#links button")).to_have_count(2)
    assert page.locator("#network g > circle + text").all_text_contents()[:3] == ODD_NAMES[:3]
    page.get_by_role("button", name=f"{ODD_NAMES[2]} → {ODD_NAMES[3]}").first.click()
    expect(page.locator("#pair-title")).to_have_text(f"{ODD_NAMES[2]} → {ODD_NAMES[3]}")
    expect(page.locator("#pair-chart .line")).not_to_have_count(0)
    assert page.locator("b, img").count() == 0


def open_report(tab, folder, *arguments):
    result = streamgc(*arguments, "--report", folder / "report.html")
    assert result.code == 0, result.err
    tab.page.goto((folder / "report.html").as_uri())
    return tab.page


def test_the_demo_shows_its_map_its_incident_and_a_pair_come_and_go(tab, tmp_path):
    page = tab.page
    with Daemon(tmp_path, "--speed", 3, command="demo") as demo:
        demo.wait_for("source_up", 1)
        origin = f"http://127.0.0.1:{demo.port}/"
        assert origin in demo.log
        page.goto(origin)
        expect(page.locator("#direct")).to_contain_text("pump raises pressure after 12 ms")
        expect(page.locator("#incidents")).to_contain_text("Incident 1")
        page.locator("#incidents button").last.click()
        expect(page.locator("#suspects")).to_contain_text("1. flow stopped following valve")
        expect(tab.channel("flow, suspect 1")).to_be_visible()
        expect(page.locator("#map .arrow.broken")).to_have_count(1)
        tab.assert_readable("demo")
        page.locator("#map .label.broken").click()
        expect(page.locator("#evidence-chart")).to_contain_text("Strength at each fit")

        expect(page.locator("#events")).to_contain_text("valve → flowgone")
        page.locator("#events button", has_text="valve → flow").first.click()
        expect(page.locator("#network .edge", has_text="valve → flow")).to_have_count(1)
        expect(page.locator("#pair-facts")).to_contain_text("lags 1")
        expect(page.locator("#pair-chart .key button")).to_have_text(
            ["statistic", "causal above", "absent below"]
        )
        expect(page.locator("#timeline .line")).to_have_count(1)
        tab.assert_clean(origin)
        page.goto("about:blank")


def test_the_page_switches_streams_keeps_names_as_text_and_reconnects(tab, tmp_path):
    page, config = tab.page, tmp_path / "daemon.toml"
    source = odd_recording(tmp_path).name
    config.write_text(
        f'[streams.first]\nsource = "simulated://s1"\n[streams."<i>"]\nsource = "{source}"'
    )
    with Daemon(tmp_path, "--config", config) as daemon:
        daemon.wait_for("samples_total", 1200, stream="<i>")
        page.goto(origin := f"http://127.0.0.1:{daemon.port}/")
        page.locator("#streams").select_option("<i>")
        expect(page.locator("#facts")).to_contain_text("4 channels")
        assert_odd_names_are_text(tab.page)
        tab.assert_clean(origin)
        daemon.stop()
    expect(page.locator("#status")).to_contain_text("Disconnected")
    with Daemon(tmp_path, "--config", config, port=daemon.port):
        expect(page.locator("#status")).to_contain_text("Live")
        expect(page.locator("#streams")).to_have_value("<i>")


def test_a_channel_is_muted_and_an_incident_accepted_on_the_page(tab, tmp_path):
    page, feed = tab.page, Feed(tmp_path)
    page.on("dialog", lambda dialog: dialog.accept())
    feed.add(1500)
    with Daemon(tmp_path, feed.path, "--method", "none", "--stale-after", "1h") as daemon:
        checked(daemon, 1500)
        page.goto(origin := f"http://127.0.0.1:{daemon.port}/")
        page.get_by_role("button", name="Mute …").click()
        page.get_by_label("Channels to mute").fill("fl*")
        page.get_by_role("button", name="Mute", exact=True).click()
        expect(page.locator("#mutes")).to_contain_text("fl* is muted until")
        expect(page.locator("#sentence")).to_contain_text("1 of 3 channels is not watched")

        checked(daemon, feed.add(60, "flow", "noise"))
        expect(page).to_have_title("▲ Incident: lab - streamgc")
        expect(page.locator("#suspects li")).to_contain_text(["1. noise rose to 2"])
        page.get_by_role("button", name="Incident 1 was normal").click()
        expect(page.locator("#incidents")).to_contain_text("taken as the new normal")
        page.get_by_role("button", name="Unmute").click()
        expect(page.locator("#mutes")).to_be_empty()
        expect(page).to_have_title("lab - streamgc")
        tab.assert_clean(origin)
        page.goto("about:blank")
        incidents = [event for event in daemon.stop() if event["type"] == "incident"]
    assert incidents[-1]["outcome"] == "accepted"
    assert {each["channel"] for event in incidents for each in event["suspects"]} == {"noise"}


def test_a_report_is_self_contained_and_keeps_names_as_text(tab, tmp_path):
    report = tmp_path / "report.html"
    assert streamgc("replay", odd_recording(tmp_path), "--report", report, "--order", 2).code == 0
    tab.page.goto(report.as_uri())
    assert_odd_names_are_text(tab.page)
    assert tab.page.locator("#out-strength .y-tick").all_text_contents()[:3] == ODD_NAMES[:3]
    tab.resize(PHONE)
    assert 2 <= tab.page.locator("#timeline .x-tick").count() <= 5
    assert tab.overlaps("#timeline .x-tick, #out-strength .x-tick") == []
    expect(tab.page.locator("#settings")).to_contain_text("order 2")
    tab.assert_clean(report.as_uri())


def test_the_report_of_one_fit_shows_its_links_and_the_recordings_marks(tab, tmp_path):
    values, report = np.random.default_rng(0).standard_normal((600, 2)), tmp_path / "report.html"
    values[1:, 1] += values[:-1, 0]
    rows = [f"{n / 100},{a},{b},{7 * (n == 300)}" for n, (a, b) in enumerate(values)]
    (tmp_path / "marked.csv").write_text("\n".join(["time,a,b,marker", *rows]))
    assert streamgc("analyze", tmp_path / "marked.csv", "--report", report).code == 0
    tab.page.goto(report.as_uri())
    expect(tab.page.locator("#links button")).to_have_text(["a → b"])
    expect(tab.page.locator("#annotations")).to_contain_text("3.00 s")
    tab.page.locator("#matrix .value").click(force=True)
    expect(tab.page.locator("#pair-facts")).to_contain_text("lags 1")
    tab.assert_clean(report.as_uri())
    assert "Sequential" not in tab.page.locator("main").inner_text()
    for part in ("#timeline-panel", "#out-panel", "#events-panel", "#pair-chart"):
        expect(tab.page.locator(part)).to_be_hidden()


def test_a_browser_gives_the_token_as_its_password(browser):
    with (
        served(mapped(chain("abc")), token="s3cret") as (_, origin),
        browser.new_page(http_credentials={"username": "any", "password": "s3cret"}) as page,
    ):
        page.goto(origin)
        expect(page.locator("#status")).to_contain_text("Live")
        expect(page.locator("#evidence-title")).to_have_text("a raises b after 20 ms")


def test_channels_keep_their_places_as_links_come_and_go(tab):
    page, names = tab.page, "abcdef"
    with served(mapped(chain("abcd"), names, watching=False)) as (board, origin):
        page.goto(origin)
        expect(page.locator("#sentence")).to_have_text("Still learning what is normal.")
        first = tab.places()
        assert first["a"][0] < first["b"][0] < first["c"][0] < first["d"][0]
        expect(page.locator("#aside")).to_have_text("No link:e f")

        board.publish(mapped([*chain("bcd"), ("e", "c"), ("d", "b")], names, samples=500), [])
        expect(page.locator("#aside")).to_have_text("No link:a f")
        expect(page.locator("#sentence")).to_have_text("All is normal.")
        assert all(tab.places()[name] == first[name] for name in "bcd")
        assert tab.overlaps() == []
        expect(page.locator("#map-tidy")).to_be_visible()

        board.publish(mapped(chain("abcd"), names, samples=600), [])
        expect(page.locator("#aside")).to_have_text("No link:e f")
        assert tab.places() == first

        board.publish(mapped(None, names, samples=600, health=Health(silent=True)), [])
        expect(page.locator("#sentence")).to_have_text("The feed is silent.")
        assert tab.places() == first
        tab.assert_clean(origin)


def test_the_keyboard_reaches_evidence_in_dark_mode_and_shapes_tell_what_colours_do(tab):
    page = tab.page
    page.emulate_media(color_scheme="dark")
    state = mapped([("a", "b"), ("b", "c", -1)], "abcd", pairs=[("c", "d")])
    with served(state) as (board, origin):
        page.goto(origin)
        expect(page.locator("#map .label")).to_have_text(["+ 20 ms", "\N{MINUS SIGN} 20 ms"])
        assert page.locator("#map .same .tip").count() == 0
        page.get_by_role("button", name="Latest window: mbts").focus()
        page.keyboard.press("Tab")
        page.keyboard.press("Tab")
        board.publish(
            mapped([("a", "b"), ("b", "c", -1)], "abcd", pairs=[("c", "d")], samples=900), []
        )
        expect(page.locator("#facts")).to_contain_text("900 samples")
        page.keyboard.press("Enter")
        expect(page.locator("#evidence-title")).to_have_text("b lowers c after 20 ms")
        expect(page.locator("#evidence-chart .title")).to_have_text(
            [
                "b",
                "c",
                "Response to a pulse, in standard deviations",
                "Strength at each fit of the map",
            ]
        )
        paper = "(id) => getComputedStyle(document.querySelector(id)).backgroundColor"
        expect(page.locator("#evidence-chart .line path").first).to_have_css(
            "stroke", "rgb(230, 234, 240)"
        )
        assert page.evaluate(paper, "#evidence-panel") == "rgb(26, 32, 41)"
        page.keyboard.press("Tab")
        page.keyboard.press("Space")
        expect(page.locator("#evidence-title")).to_have_text("c and d move together")

        page.get_by_role("button", name="Sequential test").press("Enter")
        page.locator("#matrix").press("ArrowRight")
        page.locator("#matrix").press("ArrowDown")
        expect(page.locator("#pair-title")).to_have_text("c → b")
        page.keyboard.press("Escape")
        expect(page.locator("#pair-panel")).to_be_hidden()
        tab.assert_clean(origin)


def test_an_earlier_incident_opens_with_its_suspects_marked(tab):
    page = tab.page
    past = incident(1, 100, ("c", "noise"), ("d", "level"), closed=200)
    with served(mapped(chain("abc"), "abcd", incidents=(past,))) as (board, origin):
        page.goto(origin)
        expect(page.locator("#sentence")).to_have_text("All is normal.")
        assert page.locator("#map .suspect").count() == 0
        track, bar = (page.locator(part).bounding_box() for part in ("#track", "#track span"))
        assert (bar["x"] - track["x"]) / track["width"] == pytest.approx(0.25, abs=0.01)
        page.locator("#track span").click()
        expect(page.locator("#suspects button")).to_have_text(
            ["1. c became noisy", "2. d moved unexpectedly"]
        )
        expect(tab.channel("c, suspect 1")).to_be_visible()
        expect(tab.channel("d, suspect 2")).to_be_visible()
        expect(page.locator("#evidence-chart .line")).to_have_count(5)
        board.publish(
            mapped(chain("abc"), "abcd", incidents=(past, incident(2, 300, ("a", "stuck")))), []
        )
        expect(page.locator("#suspects button")).to_have_text(["1. a got stuck"])
        tab.assert_clean(origin)


def test_several_open_incidents_and_what_is_not_watched_are_all_shown(tab):
    page, odd = tab.page, "c\u202e\nd"
    faults = (
        incident(1, 100, (odd, "stuck")),
        incident(2, 200, ("a", "silent"), ("b", "silent")),
        incident(3, 300, ("e", "noise"), closed=350),
    )
    state = mapped(
        [("a", odd)], ["a", "b", odd, "e"], incidents=faults, unwatched={"e": "it is new"}
    )
    with served(state) as (board, origin):
        page.goto(origin)
        expect(page.locator("#sentence")).to_have_text(r"2 incidents are open: a, c\u202e\nd.")
        expect(page).to_have_title("▲ 2 incidents: lab - streamgc")
        expect(page.locator("#unwatched")).to_have_text("e is not watched: it is new.")
        expect(page.locator("#incidents button")).to_contain_text(["so did b", "stuck", "noisy"])
        expect(page.locator("#suspects")).to_contain_text("1. a stopped reporting")
        assert "\u202e" not in page.locator("main").inner_text()

        board.publish(lone_channel(), [])
        expect(page.locator("#suspects")).to_contain_text("1. cpu got stuck")
        expect(page.locator("#map-panel")).to_be_hidden()
        tab.assert_clean(origin)


def test_a_weeks_history_lies_on_the_clock_with_its_outage(tab, tmp_path):
    page = tab.page
    with chronicle_in(tmp_path) as chronicle:
        chronicle.publish(
            plant_at(400, fault(0, 410, ("valve", "stuck"), lasted=1), samples=999), []
        )
        chronicle.forget("lab")
        chronicle.publish(state := replace(weeks_end(), samples=24_000), [])
        with served(state, chronicle=chronicle, ask=print) as (_, origin):
            page.goto(f"{origin}?incident=4")
            expect(page.locator("#track .mute")).to_have_count(1)
            expect(page.locator("#suspects")).to_contain_text("1. flow changed its response")
            expect(page.locator("#track-key")).to_contain_text("in UTC1 outage, 9 h")
            track, outage = (page.locator(p).bounding_box() for p in ("#track", "#track .outage"))
            assert (outage["x"] - track["x"]) / track["width"] == pytest.approx(92 / 168, abs=0.01)
            assert outage["width"] / track["width"] == pytest.approx(9 / 168, abs=0.01)
            assert len({bar.bounding_box()["y"] for bar in page.locator("#track .open").all()}) == 2
            expect(page.locator("#map .alarmed")).to_contain_text("temperature")
            tab.assert_readable("week")
            tab.resize(PHONE)
            assert page.locator(".tick").count() >= 3 and tab.overlaps(".tick") == []
            expect(page.locator("#incidents li")).to_have_count(5)
            page.get_by_role("button", name="All", exact=True).click()
            page.get_by_role("button", name="Incident 0").click()
            expect(page.locator("#suspects")).to_have_text(re.compile("1. valve got stuck"))
            tab.assert_clean(origin)


def test_the_report_of_one_channel_shows_its_incident(tab, tmp_path):
    report = Report()
    report.publish(lone_channel(), [])
    report.write(tmp_path / "one.html", title="one", annotations=[], notes=[])
    tab.page.goto((tmp_path / "one.html").as_uri())
    expect(tab.page.locator("#evidence-chart")).to_contain_text("1. cpu")
    tab.assert_clean(tab.page.url)


def test_256_channels_can_be_searched_grouped_and_seen_by_neighbours(tab):
    page = tab.page
    with served(large_plant(256)) as (_, origin):
        page.goto(origin)
        expect(tab.channel("flow40, suspect 1")).to_be_visible()
        tab.assert_readable("256-channels")
        page.get_by_label("Group channels").select_option(index=1)
        expect(page.locator("#map .channel")).to_have_count(6)
        tab.channel("pump: 42 channels").click()
        expect(page.locator("#map-title")).to_have_text("Group pump")
        page.keyboard.press("/")
        page.keyboard.type("URE17")
        expect(page.locator("#map-title")).to_have_text("2 channels found")
        tab.channel("flow17").click()
        expect(page.locator("#map-title")).to_have_text("Neighbours of flow17")
        places = tab.places()
        assert places.keys() == {"valve17", "flow17", "temperature17", "pressure17"}
        assert places["valve17"][0] < places["flow17"][0] < places["pressure17"][0]
        page.get_by_role("button", name="Sequential test").click()
        expect(page.locator("#pairs-note")).to_contain_text("32 of the 256")
        expect(page.locator("#matrix")).to_contain_text("pressure17")
        tab.assert_clean(origin)


def test_names_stay_text_in_every_view_of_the_map_and_incidents(tab, tmp_path):
    bad = "<img src=x onerror=alert(1)>"
    names = [bad, *ODD_NAMES, "{target}$&", "__proto__", *(f"<b>{k % 2}_{k}" for k in range(16))]
    state = mapped(
        chain(names[:4]) + chain(names[4:9]),
        names,
        pairs=[(bad, names[5])],
        left_out=[names[-1]],
        incidents=(incident(1, 100, (names[1], "link", bad), (bad, "stuck")),),
    )
    report, page = Report(), tab.page
    report.publish(state, [])
    report.write(tmp_path / "odd.html", title=bad, annotations=[], notes=[])
    page.goto(origin := (tmp_path / "odd.html").as_uri())

    def shows(part, text):
        expect(page.locator(part)).to_contain_text(text)
        assert page.locator("b, img").count() == 0

    for part in ("#sentence", "#suspects", "#evidence-chart", "#map", "#direct"):
        shows(part, bad)
    shows("#prepared", names[-1])
    shows("#direct", "{target}$& raises __proto__")
    page.locator("#direct button").first.click()
    for part in ("#evidence-title", "#evidence-note", "#evidence-chart"):
        shows(part, bad)
    tab.channel(f"{bad}, suspect 2").click()
    shows("#map-title", bad)
    page.locator("#map-back").click()
    page.get_by_label("Group channels").select_option(index=1)
    shows("#map", "<b>0")
    tab.assert_clean(origin)


def test_a_buildings_long_names_are_readable_in_the_report_of_links(tab, tmp_path):
    rng, columns = np.random.default_rng(0), {}
    for delay, room in enumerate(["office", "laboratory", "meeting-room"], 2):
        heater = np.repeat(rng.integers(2, size=150), 10)
        warmth = lfilter([0] * delay + [0.3], [1, -0.8], heater) + rng.normal(20, 0.05, 1500)
        columns[f"building/{room}/heater"] = heater
        columns[f"building/{room}/climate/temperature"] = warmth
        columns[f"building/{room}/climate/battery"] = np.full(1500, 97)
        columns[f"building/{room}/air/co2"] = rng.normal(600, 9, 1500)
    with (tmp_path / "building.csv").open("w", newline="") as file:
        csv.writer(file).writerows([columns, *np.array([*columns.values()]).T.tolist()])
    page = open_report(tab, tmp_path, "links", tmp_path / "building.csv", "--rate", 1 / 60)
    expect(page.locator("#sentence")).to_have_text("3 direct links among 12 channels.")
    tab.assert_readable("building")
    expect(page.locator("#direct")).to_contain_text("office/climate/temperature after 2 min")
    expect(page.locator("#prepared .bad")).to_contain_text("office/climate/battery")
    assert "Sequential" not in page.locator("main").inner_text()
    tab.assert_clean(page.url)


def test_tennessee_eastman_fault_4_shows_the_cooling_valve_first(tab, tmp_path, data):
    normal, faulty = (np.loadtxt(data / "tep" / f"d0{k}_te.dat") for k in (0, 4))
    names = [f"XMEAS{k}" for k in range(1, 42)] + [f"XMV{k}" for k in range(1, 12)]
    rows = np.vstack([normal, np.full(52, np.nan), faulty[:300]])
    np.savetxt(tmp_path / "tep.csv", rows, delimiter=",", header=",".join(names), comments="")
    options = ["--rate", 1 / 180, "--method", "none", "--order", 1]
    page = open_report(tab, tmp_path, "replay", tmp_path / "tep.csv", *options)
    assert page.locator("#sentence").inner_text().startswith("Incident: XMV10")
    expect(tab.channel("XMV10, suspect 1")).to_be_in_viewport()
    tab.assert_readable("tennessee-eastman")
    tab.assert_clean(page.url)


def test_the_michigan_eeg_is_drawn_on_a_head(tab, tmp_path, data):
    recording = data / "eeg_michigan" / "eeg_21ch_100hz.csv"
    page = open_report(tab, tmp_path, "links", recording, "--rate", 100, "--exclude", "SP1,SP2,Cz")
    tab.assert_readable("michigan")
    places = tab.places()
    assert len(places) == 18
    assert places["T3"][0] < places["C3"][0] < places["C4"][0] < places["T4"][0]
    assert places["Fp1"][1] < places["C3"][1] < places["O1"][1]
    page.get_by_role("button", name="As a flow").click()
    assert page.locator("#map .skull").count() == 0
    assert tab.overlaps() == []
    tab.assert_clean(page.url)


def test_a_report_with_bands_shows_each_links_spectrum(tab, tmp_path):
    values = np.random.default_rng(0).standard_normal((3000, 2))
    values[:, 0] = lfilter([1], [1, -1.8 * np.cos(2 * np.pi / 10), 0.81], values[:, 0])
    values[1:, 1] += 0.3 * values[:-1, 0]
    np.savetxt(tmp_path / "a.csv", values, delimiter=",", header="<b>a</b>,c", comments="")
    options = ["--rate", 100, "--bands", "eeg"]
    page = open_report(tab, tmp_path, "analyze", tmp_path / "a.csv", *options)
    expect(page.locator("#spectra")).to_contain_text(
        re.compile(r"<b>a</b> → c, peak (9\.\d|10) Hz")
    )
    expect(page.locator("#spectra .band")).to_have_count(5)
    assert tab.overlaps("#spectra text") == []
    tab.assert_clean(page.url)


def test_a_report_tells_a_link_that_an_incident_brought_from_one_that_it_broke(tab, tmp_path):
    incidents = (
        incident(1, 100, ("b", "link", "a"), closed=200),
        incident(2, 300, ("b", "link", "a"), ("d", "link", "c"), closed=380),
    )
    old, brought = map_of(["cd", "ab"], "abcd").links
    found = [LinkEvent("lab", at, None, "found", k) for at, k in ((50, old), (330, brought))]
    report = Report()
    report.publish(mapped(["bc"], "abcd", incidents=incidents), [*found, window(tuple("abcd"))])
    report.write(tmp_path / "r.html", title="r", annotations=[], notes=[])
    tab.page.goto((tmp_path / "r.html").as_uri())
    expect(tab.page.locator("#map")).to_contain_text("a drove b during incident 2")
    expect(tab.page.locator("#map")).to_contain_text("came and went")
    expect(tab.page.locator("#map")).to_contain_text("c no longer drives d")
    expect(tab.page.locator("#controls")).to_contain_text("Strength over time is on every tab but")
    tab.page.get_by_role("button", name="Incident 1").first.click()
    expect(tab.page.locator("#map")).to_contain_text("a no longer drives b")
    assert tab.errors == []


def test_curves_sure_pairs_and_possible_links_are_each_shown_for_what_they_are(tab):
    page, found = tab.page, find_links(a_little_of_everything())
    with served(mapped(None, found.channels, map=found)) as (_, origin):
        page.goto(origin)
        expect(page.locator("#map .arrow.same")).to_have_count(2)
        expect(page.locator("#map .arrow.same .tip")).to_have_count(1)
        expect(page.locator("#direct")).not_to_contain_text("heater")
        page.locator("#possible button", has_text="heater may raise room").click()
        expect(page.locator("#evidence-note")).to_contain_text("Not shown as found")
        page.locator("#direct button", has_text="current drives torque").click()
        expect(page.locator("#evidence-chart")).to_contain_text("dashed: field low, solid: high")
        tab.assert_readable("everything")
        tab.assert_clean(origin)
