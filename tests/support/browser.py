"""A tab of Chromium, and what a reader can see in it."""

import asyncio
import os
import threading
from contextlib import contextmanager
from pathlib import Path

from streamgc.export.board import Board
from streamgc.export.http import HttpServer

DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 390, "height": 844}

_OVERLAPS = """(selector) => {
  const texts = [...document.querySelectorAll(selector)]
    .map((text) => ({ text, box: text.getBoundingClientRect() })).filter(({ box }) => box.width);
  const shared = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]);
  // A line of text has a little room above and below its letters.
  return texts.flatMap((a, k) => texts.slice(k + 1)
    .filter((b) => shared(a.box, b.box, "left", "right") > 0)
    .filter((b) => shared(a.box, b.box, "top", "bottom") > 2)
    .map((b) => [a.text.textContent, b.text.textContent]));
}"""

_SETTLED = """() => new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"""


@contextmanager
def served(snapshot, token=None, host="127.0.0.1", **more):
    """A board, and the address at which a thread of its own serves it."""
    board, loop = Board(), asyncio.new_event_loop()
    board.publish(snapshot, [])
    server = HttpServer(board, host, 0, token=token, max_pair_series=0, **more)
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(server.__aenter__(), loop).result()
        yield board, f"{server.url}/"
    finally:
        asyncio.run_coroutine_threadsafe(server.__aexit__(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class Tab:
    def __init__(self, page):
        self.page, self.errors, self.requests = page, [], []
        page.set_default_timeout(120_000)  # As long as `expect` waits: a busy machine loads slowly.
        page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))

    def assert_clean(self, origin):
        assert self.errors == []
        assert [url for url in self.requests if not url.startswith((origin, "data:"))] == []

    def overlaps(self, selector="#map text, #evidence-chart text"):
        return self.page.evaluate(_OVERLAPS, selector)

    def resize(self, size):
        self.page.set_viewport_size(size)
        self.page.wait_for_function(f"innerWidth === {size['width']}")
        self.page.evaluate(_SETTLED)

    def channel(self, name):
        return self.page.locator("#map").get_by_role("button", name=name, exact=True)

    def places(self):
        """Each channel's box on the map."""
        return self.page.evaluate(
            """Object.fromEntries([...document.querySelectorAll("#map .channel")].map((box) => {
              const { x, y } = box.querySelector("rect").getBBox();
              return [JSON.parse(box.dataset.key)[0], [x, y]];
            }))"""
        )

    def assert_readable(self, name):
        """At both widths. With STREAMGC_SCREENSHOTS set to a folder, pictures are left there."""
        for label, size in [("phone", PHONE), ("desktop", DESKTOP)]:
            self.resize(size)
            self.page.wait_for_selector("#evidence-panel[data-shown]")
            if folder := os.environ.get("STREAMGC_SCREENSHOTS"):
                self.page.screenshot(path=Path(folder) / f"{name}-{label}.png", full_page=True)
            assert not (overlaps := self.overlaps()), f"{label}: {overlaps}"
            assert self.page.evaluate("document.documentElement.scrollWidth") <= size["width"]
            labels, arrows = (
                self.page.locator(f"#map {part}").count()
                for part in (".label", ".arrow:not(.same)")
            )
            assert labels >= 0.75 * arrows > 0, label
