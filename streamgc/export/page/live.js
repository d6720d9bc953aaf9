// The live page: follows one stream's server-sent events, and reconnects by itself.
"use strict";

const MOST_WANTED = 32;
let events = null, retry = null, needs = "";

async function ask(route, view, query) {
  const reply = await fetch(`api/${route}?${new URLSearchParams({ stream: view.stream, ...query })}`).catch(() => null);
  return reply?.ok ? reply.json() : null;
}

const page = new StreamView({
  traceOf: (view, source, target) => ask("pair", view, { source, target }),
  evidenceOf: (view, source, target) => ask("link", view, { source, target }),
  incidentOf: (view, number) => ask("incident", view, { number }),
  answers: new Answers(),
  pastOf: (view, since) => ask("history", view, { since }),
  // The daemon sends the pairs only while they are looked at: `wanted` is null on the map.
  need(wanted) {
    const channels = page.view.pairs?.channels.length === page.view.channels.length ? [] : wanted?.slice(0, MOST_WANTED);
    const next = wanted ? String(new URLSearchParams([["view", "pairs"], ...channels.map((name) => ["channel", name])])) : "";
    if (next === needs) return;
    needs = next;
    connect();
  },
});
// A notice links to its incident.
const linked = new URLSearchParams(location.search).get("incident");
if (linked) page.choice = { incident: +linked };

function showStatus(text, good) {
  fill(byId("status"), { class: good ? "" : "bad" }, []).textContent = text;
  document.querySelector("main").classList.toggle("stale", !good);
}

// What a glance at a tab in the background should tell.
function showTitle(view) {
  const open = openOf(view).length, trouble = view.health.error ? "■ Stopped" : view.health.silent && "○ Feed silent";
  const state = open ? `▲ ${open > 1 ? `${open} incidents` : "Incident"}` : trouble;
  const title = !open && view.alarmed.length ? `▲ Incident: ${view.alarmed.join(", ")}` : `${state ? `${state}: ` : ""}${view.stream}`;
  document.title = printable(`${title} - streamgc`);
}

function connect() {
  clearTimeout(retry);
  events?.close();
  events = new EventSource(`api/page${location.search || "?"}&${needs}`);
  events.onmessage = ({ data }) => {
    // An update has only what has changed.
    const update = JSON.parse(data), selector = byId("streams");
    const view = { ...((update.stream ?? page.view.stream) === page.view?.stream ? page.view : {}), ...update };
    replaceIfChanged("streams", view.streams.map((name) => html("option", { value: name }, view.alarmed.includes(name) ? `▲ ${name}` : name)));
    selector.value = view.stream;
    selector.hidden = view.streams.length < 2;
    byId("title").hidden = !selector.hidden;
    if (view.health.error) showStatus("■ Stopped", false);
    else if (view.health.silent) showStatus("○ Feed silent", false);
    else showStatus(view.samples ? "● Live" : "○ Waiting for samples", true);
    // A connection can also die without a word, as when a laptop sleeps.
    clearTimeout(retry);
    retry = setTimeout(reconnect, 15000);
    showTitle(view);
    page.show(view);
  };
  events.onerror = () => {
    events.close();
    showStatus("○ Disconnected: trying again", false);
    document.title = "○ Disconnected - streamgc";
    clearTimeout(retry);
    retry = setTimeout(connect, 1000);
  };
}
const reconnect = () => events.onerror();

byId("streams").addEventListener("change", ({ target }) => {
  history.replaceState(null, "", `?${new URLSearchParams({ stream: target.value })}`);
  connect();
});
connect();
