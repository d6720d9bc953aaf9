"""The live page on a large demo: its cost to the daemon, its updates, and its answer to a click.

    python -m benchmarks.page                      # 256 channels; three minutes

The demo runs twice on the same samples, without and with the page open in Chromium, and the
daemon's CPU time over them is compared. Then each kind of click is timed, until what it asks for
is drawn and the next frame has been painted. Exits 1 if the page adds 5% to the CPU time, an update
reaches 100 kB, or the median of a kind of click reaches 200 ms.
"""

import argparse
import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

import psutil
from playwright.sync_api import Page, sync_playwright

from streamgc.cli.demo import RATE
from tests.support.browser import DESKTOP
from tests.support.commands import Daemon
from tests.support.programs import need

WARM_UP_SECONDS, CLICKS = 10, 7

_COUNT_BYTES = """
  const sizes = (window.updateSizes = []);
  window.EventSource = class extends EventSource {
    constructor(url) {
      super(url);
      this.addEventListener("message", ({ data }) => sizes.push(new Blob([data]).size));
    }
  };"""

_TIME_CLICK = """async ([selector, number, answer]) => {
  const frame = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  const read = new Function(`return ${answer}`), before = read();
  const target = document.querySelectorAll(selector)[number], began = performance.now();
  target.dispatchEvent(new MouseEvent("click", { bubbles: true }));
  while (read() === before && performance.now() - began < 5000) {
    await new Promise((done) => setTimeout(done));
  }
  await frame();
  return performance.now() - began;
}"""
_EVIDENCE = "byId('evidence-panel').dataset.shown"
_TITLE = "byId('map-title').textContent"
_PAIRS = "!byId('pairs-view').hidden && byId('matrix').childElementCount > 0"


def _wait_for_samples(daemon: Daemon, samples: int) -> int:
    """Sleeps between looks, since each costs the daemon a scrape."""
    while (seen := _samples(daemon)) < samples:
        time.sleep(max(0.5, (samples - seen) / RATE))
    return seen


def _samples(daemon: Daemon) -> int:
    match = re.search(r"^streamgc_samples_total\S* (\S+)", daemon.get("/metrics")[1], re.M)
    return int(float(match[1])) if match else 0


def cores(daemon: Daemon, seconds: int, page: Page | None) -> float:
    """CPU time for each second of the feed."""
    process, first = psutil.Process(daemon.process.pid), WARM_UP_SECONDS * RATE
    _wait_for_samples(daemon, 1)
    if page:
        page.goto(f"http://127.0.0.1:{daemon.port}/")
    start, used = _wait_for_samples(daemon, first), sum(process.cpu_times()[:2])
    end = _wait_for_samples(daemon, first + seconds * RATE)
    return (sum(process.cpu_times()[:2]) - used) / ((end - start) / RATE)


def clicks(page: Page) -> dict[str, list[float]]:
    times: dict[str, list[float]] = {}

    def click(kind: str, selector: str, number: int, answer: str) -> None:
        if page.locator(selector).count() > number:
            times.setdefault(kind, []).append(
                page.evaluate(_TIME_CLICK, [selector, number, answer])
            )

    for turn in range(1, CLICKS + 1):
        click("a link", "#map .arrow:not(.broken)", turn, _EVIDENCE)
        click("an incident", "#incidents button", 0, _EVIDENCE)
        click("a channel", "#map .channel", turn, _TITLE)
        click("back to the whole map", "#map-back", 0, _TITLE)
        click("the sequential test", "#layers button", 1, _PAIRS)
        page.wait_for_timeout(600)
        click("the map", "#layers button", 0, _PAIRS)
        page.wait_for_timeout(600)
    return times


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--channels", type=int, default=256)
    parser.add_argument("--seconds", type=int, default=60)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium", "chromium"))
        page = browser.new_page(viewport=DESKTOP)
        page.add_init_script(_COUNT_BYTES)
        with Daemon(Path(folder), "--channels", arguments.channels, command="demo") as daemon:
            alone = cores(daemon, arguments.seconds, None)
        with Daemon(Path(folder), "--channels", arguments.channels, command="demo") as daemon:
            watched = cores(daemon, arguments.seconds, page)
            times = clicks(page)
            sizes = page.evaluate("updateSizes")
    added = watched / alone - 1
    print(f"Daemon: {alone:.3f} cores alone, {watched:.3f} with the page open ({added:+.1%})")
    print(f"Updates: median {statistics.median(sizes) / 1e3:.1f} kB, most {max(sizes) / 1e3:.1f}")
    print("| Click on | Median, ms | Slowest |\n|---|--:|--:|")
    for kind, taken in times.items():
        print(f"| {kind} | {statistics.median(taken):.0f} | {max(taken):.0f} |")
    slowest = max(map(statistics.median, times.values()))
    return int(added >= 0.05 or max(sizes) >= 100_000 or slowest >= 200)


if __name__ == "__main__":
    sys.exit(main())
