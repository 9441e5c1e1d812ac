// A round's forecasts over the final observations and those that were known at its deadline.
"use strict";

const LEAST_REVISION = 0.01; // as in observations/vintages.py

function fanChart(scene) {
  const { index, forecasts, own, deadline, models, units } = scene;
  const spans = own.length
    ? [
        ["", "Near this round"],
        ["rounds", "All rounds"],
        ["all", "All observations"],
      ]
    : [["all", ""]];
  const span = choice("span", "Dates", spans);
  const shading = choice(
    "intervals",
    "Intervals",
    own.length
      ? [
          ["", "Both"],
          ["inner", "Inner"],
          ["none", "None"],
        ]
      : [],
  );
  const shaded = { "": ["outer", "inner"], inner: ["inner"] }[shading.value] ?? [];
  const due = deadline ? dayNumber(deadline) : NaN;
  const [first, last] = datesShown(scene, span.value, due);
  const observations = (values, style) => {
    const days = withBreaks([...values.keys()].sort(ascending)).filter((day) => day >= first && day <= last);
    return {
      type: "scatter",
      x: days.map(isoDate),
      y: days.map((day) => values.get(day) ?? NaN),
      ...style(days.length <= 130),
    };
  };
  const final = observations(finalValues(scene), (few) => ({
    name: "Final data",
    mode: few ? "lines+markers" : "lines",
    line: { color: own.length ? "#66727f" : INK, width: 1.5 },
    marker: { symbol: "circle-open", size: 6 },
  }));
  const known = valuesKnownBy(scene, due);
  const toCome = stillToCome(scene, due, known);
  const then = observations(known, (few) => ({
    name: index.versioned ? `As known on ${deadline}` : `Up to ${deadline}`,
    mode: few ? "lines+markers" : "lines",
    line: { color: INK, width: 2 },
    marker: { size: 5 },
  }));
  const traces = [
    ...models.flatMap((model) => shaded.map((side) => fanBand(forecasts, model, side))),
    ...[final, then, toComeTrace(toCome.bars)]
      .filter(({ x }) => x.length > 0)
      .map((trace) => ({ ...trace, showlegend: true })),
    ...models.map((model) => fanCentre(forecasts, model)),
  ];
  const layout = {
    xaxis: {
      type: "date",
      hoverformat: "%a %Y-%m-%d",
      ...(Number.isFinite(first + last) && { range: [first - 1, last + 2].map(isoDate) }),
    },
    yaxis: { title: { text: units }, rangemode: "tozero", hoverformat: ",.5~r" },
    shapes: deadline ? [guide({ yref: "paper", y0: 0, y1: 1, x0: deadline, x1: deadline })] : [],
    hovermode: "x unified",
    height: narrowerThan(640) ? 380 : 480,
  };
  const caption = present([
    index.shareColumn ? "Lines are means." : "Lines are medians, or means where a model gives nothing else.",
    shaded.length > 0 && bandsInWords(scene),
    toCome.bars.length > 0 &&
      `Red bars lead from each report to the final value that ${toCome.source} expected at the deadline.`,
    deadline && "The dashed line is the round's deadline; click a date to go to its round.",
    then.x.length > 0 &&
      !index.versioned &&
      "The hub keeps no earlier versions of its data, so revisions do not show.",
  ]).join(" ");
  const onClick = ({ x }) => {
    const round = index.rounds.find(([, closes]) => closes >= x) ?? index.rounds.at(-1);
    if (round) choose({ round: round[0] });
  };
  return { controls: [span, shading], caption, figure: plot("Forecasts", traces, layout, { onClick }) };
}

/** The first and the last day on the chart. */
function datesShown({ forecasts, own, ofRound }, span, due) {
  if (span === "all") return [-Infinity, Infinity];
  const ends = (rows) => rows.map((row) => forecasts.end[row]);
  const [first, last] = extent([due, ...ends(ofRound.length || Number.isFinite(due) ? ofRound : own)]);
  const reach = Math.max(last - first, 14);
  if (span === "") return [first - (narrowerThan(640) ? 1 : 3) * reach, last + Math.ceil(reach / 4)];
  const [earliest, latest] = extent([due, ...ends(own)]);
  return [earliest - reach, latest];
}

/** Day → value as reported by the end of a day. Reports come oldest first, and NaN withdraws one. */
function valuesKnownBy({ reports, series }, day) {
  const rows = rowsWhere(
    reports,
    (row) => reports.series[row] === series && reports.date[row] <= day && reports.as_of[row] <= day,
  );
  return new Map(rows.map((row) => [reports.date[row], reports.value[row]]));
}

/**
 * The `bars` [day, report, expected final value] of a series, and their `source`. That is the first model's
 * own nowcast, or else in the latest round a plugin's. Both knew only what was out on the day `due`.
 */
function stillToCome({ index, forecasts, series, models }, due, known) {
  const { nowcast } = index;
  const changes = (pairs) =>
    pairs.filter(
      ([day, value]) => Math.abs(value - known.get(day)) > LEAST_REVISION * Math.abs(known.get(day)),
    );
  const sources = (index.versioned ? models : []).map(({ id, rows }) => [
    id,
    changes(rows.map((row) => [forecasts.end[row], forecasts.centre[row]])),
  ]);
  if (nowcast) {
    const rows = rowsWhere(nowcast, (row) => nowcast.series[row] === series && nowcast.as_of[row] === due);
    const pairs = rows.map((row) => [nowcast.date[row], nowcast.value[row]]);
    sources.push([`the plugin ${index.nowcastBy}`, pairs]);
  }
  const [source, finals] = sources.find(([, pairs]) => pairs.length > 0) ?? ["", []];
  return { source, bars: finals.map(([day, value]) => [day, known.get(day), value]) };
}

function toComeTrace(bars) {
  return {
    type: "scatter",
    name: "Still to come",
    mode: "lines",
    x: bars.flatMap(([day]) => Array(3).fill(isoDate(day))),
    y: bars.flatMap(([, report, final]) => [report, final, NaN]),
    text: bars.flatMap(([, report, final]) => Array(3).fill(`${roughly(report)} → ${roughly(final)}`)),
    hovertemplate: "%{text}",
    line: { color: PALETTE.toCome, width: 6 },
  };
}

/** The latest time series, overlaid with the values that scoring used. */
function finalValues(scene) {
  const { forecasts, own } = scene;
  const values = valuesKnownBy(scene, Infinity);
  for (const row of own)
    if (!Number.isNaN(forecasts.observed[row])) values.set(forecasts.end[row], forecasts.observed[row]);
  return values;
}

function fanBand(forecasts, model, side) {
  const [lows, highs] = [forecasts[`${side}Low`], forecasts[`${side}High`]];
  const rows = model.rows.filter((row) => Number.isFinite(lows[row] + highs[row]));
  const back = [...rows].reverse();
  const shade = translucent(model.colour, 0.17);
  const x = [...rows, ...back].map((row) => isoDate(forecasts.end[row]));
  const y = [...rows.map((row) => lows[row]), ...back.map((row) => highs[row])];
  const line = { color: shade, width: rows.length === 1 ? 12 : 0 }; // one date has no area
  return modelLine(model, x, y, { mode: "lines", line, fill: "toself", fillcolor: shade, hoverinfo: "skip" });
}

function fanCentre(forecasts, model) {
  const { end, centre } = forecasts;
  const text = model.rows.map((row) => describeForecast(forecasts, row));
  const marker = { symbol: model.symbol, size: model.rows.length > 10 ? 5 : 7 };
  return modelLine(
    model,
    model.rows.map((row) => isoDate(end[row])),
    model.rows.map((row) => centre[row]),
    { text, marker, hovertemplate: "%{text}" },
  );
}
