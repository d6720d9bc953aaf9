// The live page's controls: "that was normal", and mutes.
"use strict";

const MUTE_LENGTHS = [["1 hour", HOUR], ["4 hours", 4 * HOUR], ["12 hours", 12 * HOUR], ["1 day", DAY], ["1 week", 7 * DAY]];

class Answers {
  constructor() {
    byId("mute-length").append(...MUTE_LENGTHS.map(([text, value]) => html("option", { value }, text)));
    byId("accept").addEventListener("click", () => this.accept());
    byId("mute-open").addEventListener("click", () => this.openMute());
    byId("mute-cancel").addEventListener("click", () => { byId("mute-form").hidden = true; });
    byId("mute-form").addEventListener("submit", async (event) => {
      event.preventDefault();
      const asked = { channels: byId("mute-channels").value, seconds: +byId("mute-length").value };
      byId("mute-form").hidden = await this.send("POST", "mutes", asked);
    });
  }

  // Gives whether the daemon took it. What was done shows with the next update.
  async send(method, route, body) {
    setText("answer-note", "Sending …");
    const request = { method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body ?? {}) };
    const reply = await fetch(`api/${route}?${new URLSearchParams({ stream: this.view.stream })}`, request).catch(() => null);
    const waiting = reply?.status === 202 ? "The stream is busy, and will do this when it has caught up." : "";
    setText("answer-note", reply?.ok ? waiting : `⚠ ${reply ? (await reply.text()).trim() : "The daemon did not answer."}`);
    return Boolean(reply?.ok);
  }

  // It cannot be undone, and another incident may have taken the button since it was read.
  accept() {
    const { number, text } = this.incident;
    if (confirm(printable(`Close incident ${number} (${text}), and learn it as normal?`))) this.send("POST", `incidents/${number}/accept`);
  }

  openMute() {
    byId("mute-names").replaceChildren(...["*", ...this.view.channels].map((value) => html("option", { value })));
    byId("mute-channels").value = this.incident?.suspects[0][0] ?? "";
    byId("mute-form").hidden = false;
    byId("mute-channels").focus();
  }

  // `marked` is the incident that the page shows.
  show(view, marked) {
    if (view.stream !== this.view?.stream) byId("mute-form").hidden = true;
    Object.assign(this, { view, incident: marked?.closed === null ? marked : null });
    // Inside another site's frame, a click could be stolen.
    const on = view.controls && top === self && view.condition !== "unwatched" && !view.health.error;
    byId("answers").hidden = !on;
    byId("accept").hidden = !this.incident;
    setText("accept", `Incident ${this.incident?.number} was normal`);
    replaceIfChanged("mutes", view.mutes.map(({ channels, until }) => html("li", {},
      `${channels === "*" ? "Every channel" : channels} is muted until ${utcMinute(until)}. `,
      on ? button("Unmute", () => this.send("DELETE", "mutes", { channels: [channels] }), { "data-key": channels }) : "")));
  }
}
