"""The page's charts, in Chromium."""

from dataclasses import replace

import pytest
from playwright.sync_api import expect

from streamgc.export.report import Report
from streamgc.ingest.recording import Annotation
from tests.support.browser import PHONE
from tests.support.snapshots import AWKWARD, snapshot, window

pytestmark = pytest.mark.isolated
JANUARY_5 = 1_767_571_200


@pytest.fixture
def page(tab, tmp_path):
    """A report of 1,000 windows, one a second from 4 s on. That at 504 s is ten times as strong."""
    report, state = Report(), snapshot(AWKWARD, samples=100_400, settings={"map": False})
    quiet, burst = window(AWKWARD, strength=0.3), window(AWKWARD, strength=3)
    report.publish(
        state, [replace(burst if k == 500 else quiet, end=400 + 100 * k) for k in range(1000)]
    )
    marks = [Annotation(100, 50, AWKWARD[0]), Annotation(1000, 0, "at the very end")]
    report.write(tmp_path / "r.html", title="r", annotations=marks, notes=[])
    tab.page.goto((tmp_path / "r.html").as_uri())
    yield tab.page
    tab.assert_clean(tab.page.url)


def middle(page, chart, kind, label):
    tick = page.locator(f"{chart} .{kind}-tick").get_by_text(label, exact=True)
    page.locator(chart).scroll_into_view_if_needed()
    box = tick.bounding_box()
    return box["x"] + box["width"] / 2 if kind == "x" else box["y"] + box["height"] / 2


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end)
    page.mouse.up()


def test_a_drag_zooms_and_pointing_reads_the_value(page):
    ticks, y = page.locator("#timeline .x-tick"), middle(page, "#timeline", "y", "0.1")
    whole = ticks.all_text_contents()
    left, right = (middle(page, "#timeline", "x", label) for label in ("500", "600"))
    drag(page, (left - 4, y), (left + (right - left) / 10, y))
    page.mouse.move(x := middle(page, "#timeline", "x", "504"), y)
    expect(page.locator("#timeline .reading text")).to_have_text(["504", "mbts: 0.25"])

    page.evaluate("dispatchEvent(new Event('resize'))")  # Drawn afresh, as by a live update.
    expect(page.locator("#timeline .reading text")).to_have_text(["504", "mbts: 0.25"])
    page.keyboard.down("Shift")
    drag(page, (x, y), (x + 200, y))
    page.keyboard.up("Shift")
    assert middle(page, "#timeline", "x", "504") == pytest.approx(x + 200, abs=1)
    page.mouse.dblclick(x, y)
    expect(ticks).to_have_text(whole)

    drag(page, (x, y), (x, middle(page, "#timeline", "y", "0")))
    expect(page.locator("#timeline .y-tick").nth(1)).to_have_text("0.02")
    expect(ticks).to_have_text(whole)
    page.get_by_role("button", name="Reset zoom").click()
    expect(page.locator("#timeline .y-tick").last).to_have_text("0.25")


def test_a_brief_event_shows_among_more_windows_than_pixels_and_names_stay_text(page, tab):
    tab.resize(PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    expect(page.locator("#timeline .note")).to_have_text([AWKWARD[0], "at the very end"])
    assert tab.overlaps("#timeline text, #out-strength text") == []
    x = middle(page, "#out-strength", "x", "500") - 50
    page.mouse.move(x, middle(page, "#out-strength", "y", "<b>x</b>"))
    expect(page.locator("#out-strength .reading")).to_contain_text("<b>x</b>: 0.1")
    assert page.locator("b, img").count() == 0

    page.evaluate("""() => {
      const { charts: [chart], indent } = Figure.of("out-strength");
      chart.heat.full = 1;
      Figure.of("out-strength").show([chart], { height: 200, indent });
    }""")
    reds = page.evaluate("""async () => {
      const src = document.querySelector("#out-strength image").href.baseVal;
      const image = html("img", { src });
      await image.decode();
      const pen = html("canvas", { width: image.width }).getContext("2d");
      pen.drawImage(image, 0, 0);
      return [...pen.getImageData(0, 0, image.width, 1).data.filter((_, k) => k % 4 === 0)];
    }""")
    dark = [k / len(reds) for k, red in enumerate(reds) if red < 100]
    assert len(reds) < 500 and dark and dark == pytest.approx([0.5] * len(dark), abs=0.01)


def test_a_line_is_switched_off_by_its_name(page):
    page.locator("#links button").click()
    expect(page.locator("#pair-chart .line")).to_have_count(3)
    page.get_by_role("button", name="causal above").click()
    expect(page.locator("#pair-chart .line")).to_have_count(2)


def test_ticks_tell_the_scale_whatever_the_values(page):
    day, dated = 86_400, {"type": "date"}
    for axis, values, labels in [
        ({}, [-0.3, None, 0.3], "-0.2|0|0.2"),
        ({}, [1013.21, 1013.24], "1013.21|1013.22|1013.23|1013.24"),
        ({}, [0, 6e6], "0|2M|4M|6M"),
        ({}, [1e-9, 3e-9], "1e-9|1.5e-9|2e-9|2.5e-9|3e-9"),
        ({}, [7, 7], "6|6.5|7|7.5|8"),
        ({"fromZero": True}, [None], "0|0.5|1"),
        ({"type": "log"}, [0, 0.5, 2000], "1|10|100|1000"),
        ({"type": "log"}, [15, 60], "20|50"),
        (dated, [JANUARY_5, JANUARY_5 + 0.5], "5 Jan|00:00:00.20|00:00:00.40"),
        (dated, [JANUARY_5 - day / 2, JANUARY_5 + day], "12:00|5 Jan|12:00|6 Jan"),
        (dated, [JANUARY_5 - 100 * day, JANUARY_5 + 100 * day], "Nov 2025|Jan 2026|Mar 2026"),
        (dated, [JANUARY_5 - 5000 * day, JANUARY_5], "2015|2020|2025"),
    ]:
        ticks = page.evaluate("([a, v]) => ticksOf(a, rangeOf(a, v, 0), 4)", [axis, values])
        assert "|".join(tick["label"] for tick in ticks).replace("\N{MINUS SIGN}", "-") == labels
