// The live page: follows one stream's server-sent events, and reconnects by itself.
"use strict";

const page = new StreamView(async (view, i, j) => {
  const query = new URLSearchParams({ stream: view.stream, source: view.channels[i], target: view.channels[j] });
  const reply = await fetch(`api/pair?${query}`).catch(() => null);
  return reply?.ok ? reply.json() : null;
});
let events = null, retry = null;

function showStatus(text, good) {
  fill(byId("status"), { class: good ? "" : "bad" }, []).textContent = text;
  document.querySelector("main").classList.toggle("stale", !good);
}

function connect() {
  clearTimeout(retry);
  events?.close();
  events = new EventSource(`api/events${location.search}`);
  events.onmessage = ({ data }) => {
    const view = JSON.parse(data), selector = byId("streams");
    replaceIfChanged("streams", view.streams.map((name) => html("option", { value: name }, name)));
    selector.value = view.stream;
    selector.hidden = view.streams.length < 2;
    byId("title").hidden = !selector.hidden;
    if (view.health.error) showStatus("■ Stopped", false);
    else if (view.health.silent) showStatus("○ Feed silent", false);
    else showStatus(view.samples ? "● Live" : "○ Waiting for samples", true);
    page.show(view);
    // A connection can also die without a word, as when a laptop sleeps.
    clearTimeout(retry);
    retry = setTimeout(reconnect, 15000);
  };
  events.onerror = () => {
    events.close();
    showStatus("○ Disconnected: trying again", false);
    clearTimeout(retry);
    retry = setTimeout(connect, 1000);
  };
}
const reconnect = () => events.onerror();

byId("streams").addEventListener("change", ({ target }) => {
  history.replaceState(null, "", `?${new URLSearchParams({ stream: target.value })}`);
  connect();
});
// The network is what a live viewer came for; the timeline goes below it.
byId("pair-panel").after(byId("timeline-panel"));
connect();
