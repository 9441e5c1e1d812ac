// This week's forecasts that run along dates, and which way each heads.
// `trendParts` gives the parts of the page that view-week.js describes.
"use strict";

const DAYS_AHEAD = 14; // after the last report: the date that the page opens on
const STALE_DAYS = 35; // a report that is this much older than the forecast is nothing to compare with
const DIRECTIONS = [
  { name: "Very likely up", glyph: "▲", tone: "up-sure", side: "outer", sign: 1 },
  { name: "Likely up", glyph: "△", tone: "up", side: "inner", sign: 1 },
  { name: "Unclear", glyph: "◇", tone: "level", sign: 0 },
  { name: "Likely down", glyph: "▽", tone: "down", side: "inner", sign: -1 },
  { name: "Very likely down", glyph: "▼", tone: "down-sure", side: "outer", sign: -1 },
];

/** A choice among the forecast dates after `after`, which starts nearest to the day `wanted`. */
function dateChoice({ forecasts, rows }, wanted, after = -Infinity) {
  const all = distinct(rows.map((row) => forecasts.end[row])).sort(ascending);
  const days = all.at(-1) > after ? all.filter((day) => day > after) : all;
  const nearest = [...days].sort((a, b) => Math.abs(a - wanted) - Math.abs(b - wanted))[0];
  const control = choice(
    "date",
    "Forecast for",
    days.map((day) => [isoDate(day), longDate(day)]),
    isoDate(nearest),
  );
  const day = dayNumber(control.value);
  return { control, day, find: (some) => some.find((row) => forecasts.end[row] === day) };
}

/**
 * What a series showed `before` the deadline, the values `since`, and its `last` report as [day, value].
 * In a daily series that value is the mean of a week, as one day is too noisy to compare with.
 */
function reportsOf({ forecasts, reportsBySeries, reports, due }, { series, rows }) {
  const log = reportsBySeries.get(series) ?? [];
  const valuesOf = (some) => new Map(some.map((row) => [reports.date[row], reports.value[row]]));
  const before = valuesOf(log.filter((row) => reports.date[row] <= due && reports.as_of[row] <= due));
  const known = [...before].filter(([, value]) => Number.isFinite(value)).sort(([a], [b]) => a - b);
  const lastWeek = known.filter(([day]) => day > known.at(-1)[0] - 7).map(([, value]) => value);
  const last = known.length ? [known.at(-1)[0], lastWeek.reduce((a, b) => a + b) / lastWeek.length] : null;
  const scored = along(forecasts, rows, "observed").filter(([, value]) => Number.isFinite(value));
  const since = new Map([...valuesOf(log), ...scored].filter(([day]) => !last || day > last[0]));
  return { before, last, since, isDaily: lastWeek.length > 1 };
}

/** The last report as it is expected to end up. Against an incomplete one, a flat forecast would head up. */
function completed({ last, before, toCome }) {
  const days = [...before].filter(([day, value]) => day > last[0] - 7 && Number.isFinite(value));
  const added = toCome.bars.filter(([day]) => day > last[0] - 7).map(([, report, final]) => final - report);
  return [last[0], last[1] + added.reduce((a, b) => a + b, 0) / days.length];
}

/** Where the last report lies among the forecast's intervals. That bounds the chance, with nothing interpolated. */
function directionOf(forecasts, row, last) {
  if (!last || forecasts.end[row] <= last[0] || !bandsOf(forecasts, row).length) return null;
  const clears = ({ side, sign }) =>
    sign * (forecasts[side + (sign > 0 ? "Low" : "High")][row] - last[1]) > 0;
  const [surest] = ["outer", "inner"].flatMap((side) =>
    DIRECTIONS.filter((one) => one.side === side && clears(one)),
  );
  return surest ?? DIRECTIONS.find(({ sign }) => sign === 0);
}

/** The chance that the value ends on the median's side of `level`, interpolated between the quantiles in log odds. */
function chanceBeyond(forecasts, row, level) {
  const sign = Math.sign(forecasts.centre[row] - level);
  const points = ["inner", "outer"]
    .map((side) => [forecasts[side + (sign > 0 ? "Low" : "High")][row], forecasts[`${side}Tail`][row]])
    .filter(([value]) => !Number.isNaN(value))
    .map(([value, tail]) => ({ distance: sign * (value - level), odds: Math.log((1 - tail) / tail) }));
  points.unshift({ distance: Math.abs(forecasts.centre[row] - level), odds: 0 });
  const beyond = points.findIndex(({ distance }) => distance <= 0);
  if (beyond < 1) return NaN; // it lies at the median, or outside every interval
  const [near, far] = points.slice(beyond - 1);
  const odds = near.odds + ((far.odds - near.odds) * near.distance) / (near.distance - far.distance);
  return 1 / (1 + Math.exp(-odds));
}

/** A line's direction, with its chance rounded down to 5%. */
function outlookLabel(forecasts, { direction, row, last }) {
  if (!direction) return null;
  const chance = Math.floor(20 * chanceBeyond(forecasts, row, last[1])) / 20;
  const leaning = direction.sign ? "" : forecasts.centre[row] > last[1] ? " up" : " down";
  const aside = chance > 0.5 && chance < 1 && h("small", {}, ` ${percent()(chance)}${leaning}`);
  return directionLabel(direction, [direction.name, aside]);
}

function directionLabel(direction, text = direction?.name) {
  return (
    direction &&
    h(
      "span",
      { class: `direction ${direction.tone}` },
      h("i", { "aria-hidden": "true" }, direction.glyph),
      text,
    )
  );
}

function trendParts(week) {
  const { forecasts } = week;
  const lines = week.places.map((place) => ({
    place,
    ...place.lines[0],
    ...reportsOf(week, place.lines[0]),
  }));
  const lastDays = lines.flatMap(({ last }) => last?.[0] ?? []).sort(ascending);
  const reported = lastDays[Math.floor(lastDays.length / 2)];
  const { control, day, find } = dateChoice(week, (reported ?? week.due) + DAYS_AHEAD, reported);
  for (const line of lines) {
    const models = [{ id: week.index.models[week.model], rows: line.rows }];
    line.toCome = stillToCome({ ...week, series: line.series, models }, week.due, line.before);
    line.lastReport = line.last;
    line.last &&= completed(line);
    line.row = find(line.rows);
    const isFresh = line.last && forecasts.end[line.rows[0]] - line.last[0] <= STALE_DAYS;
    line.direction = line.row !== undefined && isFresh ? directionOf(forecasts, line.row, line.last) : null;
  }
  const byPlace = new Map(lines.map((line) => [line.place, line]));
  const isDaily = lines.some((line) => line.isDaily);
  const judged = lines.filter(({ direction }) => direction);
  const sources = distinct(lines.flatMap(({ toCome }) => toCome.source || []));
  const steepness = ({ direction, row, last }) =>
    direction
      ? DIRECTIONS.indexOf(direction) - Math.tanh(forecasts.centre[row] / (last[1] || 1) - 1) / 2
      : NaN;
  const tile = (place) => {
    const { rows, row, last, direction, before, since, toCome } = byPlace.get(place);
    const marks = { before, since, toCome: toCome.bars, marked: day, sides: ["outer", "inner"] };
    return {
      headline: outlookLabel(forecasts, byPlace.get(place)),
      detail:
        row === undefined
          ? "No forecast for this date"
          : [direction && `${roughly(last[1])} → `, centreAndRange(forecasts, row)],
      chart: smallFans(forecasts, [{ rows }], marks),
    };
  };
  return {
    controls: [control],
    title: `for ${longDate(day)}`,
    summary: judged.length > 0 && directionSummary(forecasts, judged, lines.length, isDaily),
    key: [
      lastDays.length > 0 && keyEntry("reported", "Reported by the deadline"),
      sources.length > 0 &&
        keyEntry("to-come", `Still to come, as expected by ${sources.join(" or ")}`, PALETTE.toCome),
      lines.some(({ since }) => since.size > 0) && keyEntry("since", "Reported since"),
      keyEntry("centre", "Median"),
      bandsOf(forecasts, week.rows[0]).map(({ name }, at) =>
        keyEntry(at ? "outer" : "inner", `${name} interval`),
      ),
    ],
    tile,
    risingFirst: judged.length > 0 && ((place) => steepness(byPlace.get(place))),
    lines: lines.filter(({ row }) => row !== undefined),
    columns: [
      judged.length > 0 && {
        key: "direction",
        label: "Direction",
        text: true,
        value: steepness,
        cell: (line) => outlookLabel(forecasts, line),
      },
      lastDays.length > 0 && {
        key: "last",
        label: isDaily ? "Mean of the last 7 days" : "Last report",
        descending: true,
        value: ({ lastReport }) => lastReport?.[1],
        cell: ({ lastReport: last }) => last && [h("small", {}, `${shortDate(last[0])} `), roughly(last[1])],
      },
      bandColumns(forecasts, week.rows),
    ],
  };
}

/** How many locations head which way, as a bar with its legend, and what the words mean. */
function directionSummary(forecasts, judged, total, isDaily) {
  const counts = DIRECTIONS.map((one) => [one, judged.filter(({ direction }) => direction === one).length]);
  const heading = (sign) => judged.filter(({ direction }) => direction.sign === sign).length;
  const chance = (side) =>
    numberFormat({ style: "percent", maximumFractionDigits: 1 })(1 - forecasts[`${side}Tail`][judged[0].row]);
  const meanings = [
    ["Likely", "inner"],
    ["very likely", "outer"],
  ].filter(([, side]) => chance(side) !== "–");
  return [
    h(
      "p",
      { class: "verdict" },
      `Up in ${heading(1)}, down in ${heading(-1)} and unclear in ${heading(0)} of ${counted(total, "location")}.`,
    ),
    h(
      "div",
      { class: "tally", "aria-hidden": "true" },
      counts.map(([{ tone }, count]) => count > 0 && h("i", { class: tone, style: `flex:${count}` })),
    ),
    h(
      "p",
      { class: "key" },
      counts.map(([direction, count]) => directionLabel(direction, `${direction.name}: ${count}`)),
    ),
    h(
      "p",
      { class: "lead" },
      `Up and down compare the forecast with the ${isDaily ? "mean of the last 7 days reported" : "last report"}`,
      judged.some(({ toCome }) => toCome.bars.length)
        ? ", plus what is still to come. "
        : ", which may still be revised. ",
      `${meanings.map(([word, side]) => `${word}: a chance of at least ${chance(side)}`).join("; ")}. Other chances are approximate.`,
      judged.length < total && ` ${counted(total - judged.length, "location")} had nothing to compare.`,
    ),
  ];
}
