// This week's forecasts of one outcome: a number such as a peak's size, or the chances of categories.
// Each function gives the parts of the page that view-week.js describes.
"use strict";

const MOST_LABELLED_BARS = 7;
const NO_FORECAST = { detail: "No forecast for this date" };

/** The switch for the horizon, each place's line with its `row` there, and that date in words. */
function chosenOutcome({ forecasts, rows, places }) {
  const { control, find } = oneHorizon({ forecasts, ofRound: rows });
  const lines = places.map((place) => ({ place, ...place.lines[0], row: find(place.lines[0].rows) }));
  const end = forecasts.end[find(rows)];
  return {
    controls: [control],
    title: end !== NO_DATE && `for ${longDate(end)}`,
    lines: lines.filter(({ row }) => row !== undefined),
    rowOf: (place) => find(place.lines[0].rows),
  };
}

function intervalParts(week) {
  const { forecasts } = week;
  const { rowOf, ...parts } = chosenOutcome(week);
  const tile = (place) => {
    const row = rowOf(place);
    if (row === undefined) return NO_FORECAST;
    return { detail: centreAndRange(forecasts, row), chart: smallInterval(forecasts, row) };
  };
  const key = [
    parts.lines.some(({ row }) => Number.isFinite(forecasts.observed[row])) &&
      keyEntry("since", "What happened"),
    keyEntry("centre", "Median"),
    bandsOf(forecasts, week.rows[0]).map(({ name }, at) =>
      keyEntry(at ? "outer" : "inner", `${name} interval`),
    ),
  ];
  return { ...parts, key, tile, columns: [bandColumns(forecasts, week.rows)] };
}

/** [id, probability] for each category or threshold that a forecast has. */
function chancesOf({ index, forecasts }, row) {
  return index.ids
    .map(([id, column]) => [id, forecasts[`value${column}`][row]])
    .filter(([, chance]) => !Number.isNaN(chance));
}

function probabilityParts(week) {
  const { rowOf, ...parts } = chosenOutcome(week);
  const cumulative = week.index.form === "cdf";
  const worded = (id) => (/^\d{4}-\d\d-\d\d$/.test(id) ? longDate(dayNumber(id)) : id.replaceAll("_", " "));
  const labelled = (row) =>
    chancesOf(week, row).map(([id, chance]) => [(cumulative ? "≤ " : "") + worded(id), chance]);
  // Of thresholds, the first with an even chance stands for the forecast.
  const leading = (row) => {
    const chances = labelled(row);
    return cumulative
      ? (chances.find(([, chance]) => chance >= 0.5) ?? chances.at(-1))
      : chances.sort((a, b) => b[1] - a[1])[0];
  };
  const tile = (place) => {
    const row = rowOf(place);
    if (row === undefined) return NO_FORECAST;
    const [chances, [label, chance]] = [labelled(row), leading(row)];
    return {
      headline: h("b", {}, `${capitalised(label)}: ${roughPercent(chance)}`),
      chart:
        chances.length > MOST_LABELLED_BARS
          ? smallColumns(chances, cumulative ? 1 : chance)
          : smallBars(chances),
    };
  };
  const labels = distinct(parts.lines.flatMap(({ row }) => labelled(row).map(([label]) => label)));
  const chanceColumn = (key, label, value) => ({
    key,
    label,
    descending: true,
    value,
    cell: (line) => roughPercent(value(line)),
  });
  const columns =
    labels.length > MOST_LABELLED_BARS
      ? [
          {
            key: "leading",
            label: cumulative ? "Median" : "Most likely",
            text: true,
            value: ({ row }) => leading(row)[0],
          },
          chanceColumn("chance", "Chance", ({ row }) => leading(row)[1]),
        ]
      : labels.map((label, at) =>
          chanceColumn(`chance${at}`, capitalised(label), ({ row }) => new Map(labelled(row)).get(label)),
        );
  const favourites = [...groupBy(parts.lines, ({ row }) => leading(row)[0])].sort(
    (a, b) => b[1].length - a[1].length,
  );
  const tally = favourites
    .slice(0, 3)
    .map(([label, lines]) => `${label} (${counted(lines.length, "location")})`);
  const summary = cumulative
    ? h("p", { class: "lead" }, "The chance of each value or less.")
    : h(
        "p",
        { class: "verdict" },
        `Most likely: ${tally.join(", ")}${favourites.length > tally.length ? ", …" : "."}`,
      );
  return { ...parts, summary, tile, columns };
}
