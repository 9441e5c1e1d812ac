// Small charts in plain SVG, so that the first view needs no Plotly. Each stretches to its tile.
"use strict";

const CHART_SIZE = 100;

function svg(tag, attributes = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

/**
 * A chart over the ranges `x` and `y`. `draw(pen)` gives its marks, from lists of [x, y].
 * `top` labels the upper edge, and `left` and `right` the two ends.
 */
function smallChart({ x, y, top, left, right }, draw) {
  const scaled = (value, [low, high]) => (CHART_SIZE * (value - low)) / (high - low || 1);
  const place = (point) =>
    `${scaled(point[0], x).toFixed(1)} ${(CHART_SIZE - scaled(point[1], y)).toFixed(1)}`;
  const isKnown = (point) => point !== undefined && Number.isFinite(point[0] + point[1]);
  // A stroke starts anew after a missing value. `h0` makes a point on its own show as a dot.
  const stroke = (points) =>
    points.map((point, at) =>
      !isKnown(point) ? "" : isKnown(points[at - 1]) ? `L${place(point)}` : `M${place(point)}h0`,
    );
  const path = (name, steps, colour) =>
    svg("path", { class: name, d: steps.join(""), ...(colour && { color: colour }) });
  const pen = {
    line: (name, points, colour) => path(`line ${name}`, stroke(points), colour),
    dots: (name, points) =>
      path(
        `line ${name}`,
        points.flatMap((point) => stroke([point])),
      ),
    area: (name, lower, upper, colour) =>
      path(`area ${name}`, stroke([...lower, ...[...upper].reverse()].filter(isKnown)), colour),
  };
  const box = {
    viewBox: `0 0 ${CHART_SIZE} ${CHART_SIZE}`,
    preserveAspectRatio: "none",
    "aria-hidden": true,
  };
  return h(
    "span",
    { class: "small-chart" },
    h("small", { class: "top" }, top),
    svg("svg", box, draw(pen)),
    h("span", { class: "ends" }, h("small", {}, left), h("small", {}, right)),
  );
}

/** The points of a column of some forecasts, along their dates. */
function along(forecasts, rows, column) {
  return rows.map((row) => [forecasts.end[row], forecasts[column][row]]);
}

/** Fans, each with `rows` and a `colour`, over what was reported `before` the deadline, `toCome` and `since`. */
function smallFans(forecasts, fans, { before, since, toCome = [], marked, sides }) {
  const rows = fans.flatMap((fan) => fan.rows);
  const [start, last] = extent(rows.map((row) => forecasts.end[row]));
  const recent = (values) =>
    withBreaks([...values.keys()].sort(ascending)).map((day) => [day, values.get(day) ?? NaN]);
  const earliest = start - Math.min(120, Math.max(21, 2.5 * (last - start)));
  const [seen, later] = [before, since].map((values) =>
    recent(values).filter(([day]) => day >= earliest && day <= last),
  );
  const bars = toCome
    .filter(([day]) => day >= earliest && day <= last)
    .flatMap(([day, report, final]) => [report, final, NaN].map((value) => [day, value]));
  const observed = [...seen, ...later, ...bars];
  const columns = ["centre", ...sides.flatMap((side) => [`${side}Low`, `${side}High`])];
  const heights = [
    ...observed.map(([, value]) => value),
    ...columns.flatMap((name) => rows.map((row) => forecasts[name][row])),
  ];
  const [x, y] = [extent([start, last, ...observed.map(([day]) => day)]), extent([0, ...heights])];
  return smallChart({ x, y, top: roughly(y[1]), left: shortDate(x[0]), right: shortDate(x[1]) }, (pen) => [
    pen.line(
      "marked",
      y.map((height) => [marked, height]),
    ),
    fans.map(({ rows: ofFan, colour }) =>
      sides.map((side) =>
        pen.area(side, along(forecasts, ofFan, `${side}Low`), along(forecasts, ofFan, `${side}High`), colour),
      ),
    ),
    fans.map(({ rows: ofFan, colour }) => pen.line("centre", along(forecasts, ofFan, "centre"), colour)),
    bars.length > 0 && pen.line("to-come", bars, PALETTE.toCome),
    pen.line("reported", seen),
    pen.dots("since", later),
  ]);
}

/** Shares stacked up to 1. */
function smallStack(forecasts, parts, marked) {
  const days = distinct(parts.flatMap(({ rows }) => rows.map((row) => forecasts.end[row]))).sort(ascending);
  const x = extent(days);
  let floor = days.map((day) => [day, 0]);
  return smallChart({ x, y: [0, 1], top: "100%", left: shortDate(x[0]), right: shortDate(x[1]) }, (pen) => [
    parts.map(({ rows, colour }) => {
      const [shares, lower] = [new Map(along(forecasts, rows, "centre")), floor];
      floor = lower.map(([day, height]) => [day, height + (shares.get(day) || 0)]);
      return pen.area("solid", lower, floor, colour);
    }),
    pen.line(
      "marked",
      [0, 1].map((height) => [marked, height]),
    ),
  ]);
}

/** A column for each of many [label, probability] pairs. */
function smallColumns(chances, highest) {
  const frame = { x: [0, chances.length], y: [0, highest], top: percent()(highest) };
  return smallChart({ ...frame, left: chances[0][0], right: chances.at(-1)[0] }, (pen) =>
    chances.map(([, chance], at) => {
      const edge = (height) => [0.1, 0.9].map((side) => [at + side, height]);
      return pen.area("solid", edge(0), edge(chance));
    }),
  );
}

/** A labelled bar for each of a few [label, probability] pairs. */
function smallBars(chances) {
  return h(
    "span",
    { class: "small-bars" },
    chances.map(([label, chance]) => [
      h("small", {}, label),
      h("span", {}, h("i", { style: `width:${100 * chance}%` })),
      h("small", {}, roughPercent(chance)),
    ]),
  );
}

/** One forecast's intervals and centre, on a scale from 0. */
function smallInterval(forecasts, row) {
  const [bands, centre, observed] = [bandsOf(forecasts, row), forecasts.centre[row], forecasts.observed[row]];
  const x = extent([0, centre, observed, ...bands.flatMap(({ low, high }) => [low, high])]);
  const chart = smallChart({ x, y: [0, 1], left: roughly(x[0]), right: roughly(x[1]) }, (pen) => [
    bands.map(({ low, high }) => {
      const edge = (height) => [low, high].map((value) => [value, height]);
      return pen.area("inner", edge(0.2), edge(0.8));
    }),
    pen.line(
      "centre",
      [0.1, 0.9].map((height) => [centre, height]),
    ),
    pen.dots("since", [[observed, 0.5]]),
  ]);
  chart.classList.add("flat");
  return chart;
}
