// Build elements and word numbers. Text only ever enters the page as text nodes, never as HTML.
"use strict";

const DAY_MILLISECONDS = 86400000;
const SHORT_DATE = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
const intlFormats = new Map();

function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

/** Nested lists of nodes and texts as one, without the gaps that `condition && node` leaves. */
function present(children) {
  return children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");
}

function card(title, lead, ...children) {
  return h(
    "section",
    { class: "card" },
    h("h2", {}, title),
    lead && h("p", { class: "lead" }, lead),
    children,
  );
}

function notice(text) {
  return h("p", { class: "notice" }, text);
}

function tag(text, attributes = { class: "tag" }) {
  return [" ", h("span", attributes, text)];
}

function folded(summary, ...children) {
  return h("details", {}, h("summary", {}, summary), children);
}

function bulletList(items) {
  return h(
    "ul",
    {},
    items.map((item) => h("li", {}, item)),
  );
}

function definitions(pairs) {
  return h(
    "dl",
    {},
    pairs.map(([term, meaning]) => [h("dt", {}, term), h("dd", {}, meaning)]),
  );
}

function modelLink(id) {
  return h("a", { href: address("model", { id }) }, id);
}

function narrowerThan(pixels) {
  return matchMedia(`(max-width: ${pixels}px)`).matches;
}

function isoDate(day) {
  return new Date(day * DAY_MILLISECONDS).toISOString().slice(0, 10);
}

function shortDate(day) {
  return SHORT_DATE.format(day * DAY_MILLISECONDS);
}

function longDate(day) {
  return `${shortDate(day)} ${isoDate(day).slice(0, 4)}`;
}

function columnLabel(name) {
  return capitalised(name.replace(/_id$/, "").replaceAll("_", " "));
}

function dayNumber(text) {
  return Math.floor(Date.parse(text.slice(0, 10)) / DAY_MILLISECONDS);
}

function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** A function that words numbers with these Intl options, and missing or infinite ones with a sign. */
function numberFormat(options) {
  const key = JSON.stringify(options); // making a format is slow
  if (!intlFormats.has(key))
    intlFormats.set(key, new Intl.NumberFormat("en", { signDisplay: "negative", ...options }));
  const { format } = intlFormats.get(key);
  return (value) => (value == null || Number.isNaN(value) ? "–" : format(value).replace("-", "−"));
}

function decimals(digits) {
  return numberFormat({ minimumFractionDigits: digits, maximumFractionDigits: digits });
}

function percent() {
  return numberFormat({ style: "percent" });
}

/** A whole percentage, which reads 0% or 100% only if it is. */
function roughPercent(share) {
  if (share > 0 && share < 0.005) return "<1%";
  return share >= 0.995 && share < 1 ? ">99%" : percent()(share);
}

/** One number of decimals for a whole column, chosen by its typical value. */
function formatFor(values) {
  const sizes = values
    .filter((value) => Number.isFinite(value) && value !== 0)
    .map(Math.abs)
    .sort(ascending);
  const typical = sizes[Math.floor(sizes.length / 2)] ?? 1;
  const scientific = numberFormat({ notation: "scientific", maximumFractionDigits: 2 });
  if (typical >= 1e6 || typical < 1e-4) return scientific;
  const usual = decimals(
    typical >= 1000 ? 0 : typical >= 10 ? 1 : Math.max(2, 2 - Math.floor(Math.log10(typical))),
  );
  return (value) => (Math.abs(value) >= 1e7 ? scientific : usual)(value);
}
