// This week's forecasts with several lines for each location: scenarios side by side, and shares.
// Each function gives the parts of the page that view-week.js describes.
"use strict";

const MORE_COLOURS = ["#44AA99", "#999933", "#661100", "#88CCEE", "#777777"];

/** Each line of each place with its `colour` and its `row` on the chosen date, and the key to the colours. */
function colouredLines({ places }, find) {
  const labels = distinct(places.flatMap(({ lines }) => lines.map(({ label }) => label))).sort();
  const palette = [...COLOURS, ...MORE_COLOURS];
  const colourOf = (label) => palette[labels.indexOf(label) % palette.length];
  const dressed = (place) =>
    place.lines
      .map((line) => ({ place, ...line, colour: colourOf(line.label), row: find(line.rows) }))
      .sort((a, b) => ascending(a.label, b.label));
  return {
    linesOf: dressed,
    lines: places.flatMap(dressed).filter(({ row }) => row !== undefined),
    key: labels.map((label) => keyEntry("solid", label, colourOf(label))),
  };
}

function scenarioParts(week) {
  const { forecasts, totals } = week;
  const byDay = [...groupBy(week.rows, (row) => forecasts.end[row])];
  const height = ([, rows]) => rows.reduce((sum, row) => sum + (forecasts.centre[row] || 0), 0);
  const { control, day, find } = dateChoice(week, byDay.sort((a, b) => height(b) - height(a))[0][0]);
  const { linesOf, lines, key } = colouredLines(week, find);
  const totalRows = rowsWhere(totals, (row) => totals.model[row] === week.model);
  const totalOf = new Map(totalRows.map((row) => [totals.series[row], row]));
  const span = (table, rows) =>
    distinct(extent(rows.map((row) => table.centre[row])).map(roughly)).join(" to ");
  const tile = (place) => {
    const fans = linesOf(place);
    const [rows, summed] = [
      fans.flatMap(({ row }) => row ?? []),
      fans.flatMap(({ series }) => totalOf.get(series) ?? []),
    ];
    return {
      headline: rows.length > 0 && h("b", {}, span(forecasts, rows)),
      detail: summed.length > 0 && `In all: ${span(totals, summed)}`,
      chart: smallFans(forecasts, fans, { ...reportsOf(week, fans[0]), marked: day, sides: ["inner"] }),
    };
  };
  const dates = distinct(totalRows.map((row) => totals.dates[row])).sort(ascending);
  return {
    controls: [control],
    title: `by scenario, on ${longDate(day)}`,
    summary: h(
      "p",
      { class: "lead" },
      "A scenario says what would happen under its assumptions; it is no forecast of what will. Lines are medians, ",
      "shaded by their inner interval. The figures run from the lowest scenario's median to the highest's.",
      dates.length > 0 && ` “In all” is each trajectory's total over its ${dates.join(" or ")} dates.`,
    ),
    key: [
      key,
      week.reportsBySeries.size > 0 && [
        keyEntry("reported", "Reported by the deadline"),
        keyEntry("since", "Reported since"),
      ],
    ],
    tile,
    lines,
    columns: [
      bandColumns(forecasts, week.rows),
      dates.length > 0 && {
        key: "total",
        label: "In all (95% interval)",
        descending: true,
        value: ({ series }) => totals.centre[totalOf.get(series)],
        cell: ({ series }) => totalOf.has(series) && centreAndRange(totals, totalOf.get(series)),
      },
    ],
    extraCsv: dates.length > 0 && [
      "median_total",
      (row) => totals.centre[totalOf.get(forecasts.series[row])],
    ],
  };
}

function shareParts(week) {
  const { forecasts } = week;
  const { control, day, find } = dateChoice(week, dayNumber(week.round) || week.due);
  const { linesOf, lines, key } = colouredLines(week, find);
  const change = ({ row, rows }) => forecasts.centre[row] - forecasts.centre[rows[0]];
  const points = (line) =>
    `${numberFormat({ signDisplay: "exceptZero", maximumFractionDigits: 0 })(100 * change(line))} points`;
  const tile = (place) => {
    const parts = linesOf(place);
    const most = (measure) =>
      parts.filter(({ row }) => row !== undefined).sort((a, b) => measure(b) - measure(a))[0];
    const [largest, fastest] = [most(({ row }) => forecasts.centre[row]), most(change)];
    return {
      headline: largest && h("b", {}, `${largest.label}: ${roughPercent(forecasts.centre[largest.row])}`),
      detail: fastest && change(fastest) >= 0.005 && `Gaining: ${fastest.label}, ${points(fastest)}`,
      chart: smallStack(forecasts, parts, day),
    };
  };
  const first = longDate(extent(week.rows.map((row) => forecasts.end[row]))[0]);
  return {
    controls: [control],
    title: `on ${longDate(day)}`,
    summary: h(
      "p",
      { class: "lead" },
      `The mean share of each ${week.index.shareColumn}. Each chart names the largest, and the one that gains most since ${first}.`,
    ),
    key,
    tile,
    lines,
    columns: [
      bandColumns(forecasts, week.rows, {
        centre: "Mean",
        format: numberFormat({ style: "percent", minimumFractionDigits: 1 }),
      }),
      { key: "change", label: `Since ${first}`, descending: true, value: change, cell: points },
    ],
  };
}
