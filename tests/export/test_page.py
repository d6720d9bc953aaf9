"""The live page and the report, in Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.commands import Daemon, streamgc
from tests.support.programs import need, wait_until
from tests.support.results import ODD_NAMES, odd_recording

pytestmark = pytest.mark.isolated
expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium", "chromium"))
        yield browser
        browser.close()


class Tab:
    def __init__(self, page):
        self.page, self.errors, self.requests = page, [], []
        page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))

    def assert_clean(self, origin):
        assert self.errors == []
        assert [url for url in self.requests if not url.startswith((origin, "data:"))] == []

    def assert_odd_names_are_text(self):
        expect(self.page.locator("#links button")).to_have_count(2)
        assert (
            self.page.locator("#network g > circle + text").all_text_contents()[:3] == ODD_NAMES[:3]
        )
        self.page.get_by_role("button", name=f"{ODD_NAMES[2]} → {ODD_NAMES[3]}").first.click()
        expect(self.page.locator("#pair-title")).to_have_text(f"{ODD_NAMES[2]} → {ODD_NAMES[3]}")
        expect(self.page.locator("#pair-chart .scatterlayer .trace")).not_to_have_count(0)
        assert self.page.locator("b, img").count() == 0


@pytest.fixture
def tab(browser):
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    yield Tab(page)
    page.close()


def test_the_demo_shows_a_link_come_and_go_and_a_pair_opens(tab, tmp_path):
    page = tab.page
    with Daemon(tmp_path, "--speed", 3, command="demo") as demo:
        demo.wait_for("source_up", 1)
        origin = f"http://127.0.0.1:{demo.port}/"
        assert origin in demo.log
        page.goto(origin)
        arrow = page.locator("#network .edge", has_text="valve → flow")
        expect(arrow).to_have_count(1)
        page.locator("#events button", has_text="valve → flow").first.click()
        expect(page.locator("#pair-facts")).to_contain_text("lags 1")
        expect(page.locator("#pair-chart .legendtext")).to_have_text(
            ["statistic", "causal above", "absent below"]
        )
        expect(arrow).to_have_count(0)
        expect(page.locator("#events")).to_contain_text("valve → flowgone")
        expect(page.locator("#timeline .scatterlayer .trace")).to_have_count(1)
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
        tab.assert_odd_names_are_text()
        tab.assert_clean(origin)
        daemon.stop()
    expect(page.locator("#status")).to_contain_text("Disconnected")
    with Daemon(tmp_path, "--config", config, port=daemon.port):
        expect(page.locator("#status")).to_contain_text("Live")
        expect(page.locator("#streams")).to_have_value("<i>")


def test_a_report_is_self_contained_and_keeps_names_as_text(tab, tmp_path):
    report = tmp_path / "report.html"
    assert streamgc("replay", odd_recording(tmp_path), "--report", report, "--order", 2).code == 0
    tab.page.goto(report.as_uri())
    tab.assert_odd_names_are_text()
    assert tab.page.locator("#out-strength .ytick text").all_text_contents()[:3] == ODD_NAMES[:3]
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


def test_a_browser_gives_the_token_as_its_password(browser, tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMGC_TOKEN", "s3cret")
    with (
        Daemon(tmp_path, command="demo") as demo,
        browser.new_page(http_credentials={"username": "any", "password": "s3cret"}) as page,
    ):
        wait_until(lambda: demo.get("/")[0] == 401, "the daemon to ask for its token")
        page.goto(f"http://127.0.0.1:{demo.port}/")
        expect(page.locator("#status")).to_contain_text("Live")
        assert "s3cret" not in demo.log
