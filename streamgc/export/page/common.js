// Small helpers. Users' text only ever becomes a text node.
"use strict";

const CAUSAL = 1, WAITING = 0, ABSENT = -1, UNTESTABLE = -2;
const STATE_NAMES = { [CAUSAL]: "causal", [WAITING]: "waiting", [ABSENT]: "absent", [UNTESTABLE]: "untestable" };

const byId = (id) => document.getElementById(id);

// Spells out what would break a row or reorder its words, as the terminal does.
const UNSAFE = /[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;
const printable = (text) => text.replace(UNSAFE, (mark) =>
  (mark < " " ? JSON.stringify(mark).slice(1, -1) : `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`));

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.map((child) => (typeof child === "string" ? printable(child) : child)));
  return element;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const shortened = (name, most = 18) =>
  name.length <= most ? name : `${name.slice(0, most / 2 - 1)}…${name.slice(-most / 2)}`;
const longestName = (names) => Math.max(1, ...names.map((name) => shortened(name).length));
const whole = (number) => number.toLocaleString("en-US");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const utc = (time, letters = 19) => new Date(Math.round(time * 1000)).toISOString().slice(0, letters).replace("T", " ");
const pairName = (source, target) => `${source} → ${target}`;

const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
const isNarrow = () => innerWidth <= 600;
const MOST_LISTED = 100, HOURS_FROM = 10 * 3600;

function setText(id, text) {
  if (byId(id).textContent !== printable(text)) byId(id).textContent = printable(text);
}

// Gives the focus back to the element with the same `data-key`.
function replaceKeepingFocus(parent, items) {
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  parent.replaceChildren(...items);
  if (key) [...parent.querySelectorAll("[data-key]")].find((item) => item.dataset.key === key)?.focus({ preventScroll: true });
}

// Replacing a list that has not changed would cost the reader their click.
function replaceIfChanged(id, items) {
  const next = html("div", {}, ...items);
  if (next.innerHTML !== byId(id).innerHTML) replaceKeepingFocus(byId(id), [...next.childNodes]);
}

const button = (text, click, attributes = {}) => html("button", { click, "data-key": text, ...attributes }, text);

// Where a sample lies on the time axis: its date if it has one, else seconds or hours, else its number.
function clockOf(view) {
  if (view.time !== null && view.time > 9e8 && view.time < 1e11) {
    const label = (_, time) => (time === null ? "" : utc(time));
    return { title: "time (UTC)", type: "date", at: (_, time) => time, ofTime: (time) => time, label };
  }
  if (view.time !== null || view.rate) {
    const seconds = (sample, time) => (view.time !== null ? time : sample / view.rate);
    const [title, unit, size, digits] = seconds(view.samples, view.time) < HOURS_FROM ? ["seconds", "s", 1, 1] : ["hours", "h", 3600, 3];
    const ofTime = (time) => (time === null ? null : time / size), at = (sample, time) => ofTime(seconds(sample, time));
    const label = (sample, time) => `${at(sample, time)?.toFixed(digits) ?? "?"} ${unit}`;
    return { title, type: "linear", at, ofTime, label };
  }
  const label = (sample) => `sample ${whole(sample)}`;
  return { title: "sample", type: "linear", at: (sample) => sample, ofTime: () => null, label };
}
