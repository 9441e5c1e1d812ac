// The latest round: one model's forecast for every location, its numbers, and who submitted.
// forecasts.py describes the data. For each form of forecast, a function gives the page's *parts*:
// `controls`, a `title`, a `summary`, the charts' `key`, `tile(place)`, and the table's `lines` and `columns`.
"use strict";

const MOST_TILES = 72;

async function weekView(page) {
  const { contents } = page;
  const outlooks = outlooksInOrder(contents).filter(({ submitted }) => submitted);
  if (!outlooks.length) return page.show([], card("No forecasts yet", "The latest round will show here."));
  const target = targetChoice(outlooks);
  const week = await loadWeek(
    contents,
    outlooks.find((entry) => entry.target === target.value),
  );
  const parts = weekParts(week);
  const roster = await load("roster");
  const id = week.index.models[week.model];
  const orders = [
    ["", "By name"],
    ["rising", "Rising first"],
  ];
  const order = choice("order", "Order", parts.risingFirst ? orders : []);
  const { units } = contents.targets.find((entry) => entry.id === target.value);
  page.show(
    [target, ...week.controls, ...parts.controls, order],
    [
      card(
        present([targetTitle(contents, target.value), parts.title]).join(" "),
        [
          contents.ensembles.includes(id) ? "The hub's ensemble, " : "The model ",
          modelLink(id),
          `, in the round of ${week.round}.${units && week.forecasts.centre ? ` Unit: ${units}.` : ""}`,
        ],
        weekNotices(contents, week, roster).map(notice),
        parts.summary,
        h("p", { class: "key" }, parts.key),
        tiles(week, parts, order.value === "rising", target.value),
      ),
      weekTable(week, parts),
      whoSubmitted(contents, roster, week.round),
    ],
  );
}

/** The chosen model's rows, as `places` that each have `lines`: one, or one for each scenario or share. */
async function loadWeek(contents, { file }) {
  const [index, first] = await Promise.all([load(file), load(`${file}-week`)]);
  const ids = index.week.models.map((model) => [index.models[model], index.models[model]]);
  const source = choice("of", "Model", ids, index.models[index.week.model]);
  const model = index.models.indexOf(source.value);
  const { forecasts, totals } = model === index.week.model ? first : await load(`${file}-week-others`);
  const cellOf = (row, name) => index.series[forecasts.series[row]][2][index.taskIds.indexOf(name)] ?? "";
  const { location } = contents.columns;
  const overlay = index.form === "fan" ? (index.shareColumn ?? index.scenarioColumn) : null;
  let rows = rowsWhere(forecasts, (row) => forecasts.model[row] === model);
  const controls = [source];
  for (const name of index.taskIds.filter((other) => other !== location && other !== overlay)) {
    // The group with the most is the likeliest to be everyone, as with the ages 0-130.
    const groups = [...groupBy(rows, (row) => cellOf(row, name))].sort(([a], [b]) =>
      a.localeCompare(b, "en", { numeric: true }),
    );
    const size = ([, some]) => some.reduce((sum, row) => sum + (forecasts.centre?.[row] || 0), 0);
    const options = groups.map(([cell]) => [cell, cell]);
    const facet = choice(
      `facet-${name}`,
      columnLabel(name),
      options,
      groups.sort((a, b) => size(b) - size(a))[0][0],
    );
    rows = rows.filter((row) => cellOf(row, name) === facet.value);
    controls.push(facet);
  }
  rows.sort((a, b) => forecasts.end[a] - forecasts.end[b]);
  const names = new Map(index.placeNames);
  const whole = index.largestIsWhole ? index.series[index.largest][2][0] : null;
  const places = [...groupBy(rows, (row) => cellOf(row, location))].map(([code, ofPlace]) => ({
    name: names.get(code) ?? "All",
    isWhole: code === whole,
    lines: [...groupBy(ofPlace, (row) => forecasts.series[row])].map(([series, some]) => ({
      series,
      label: cellOf(some[0], overlay),
      rows: some,
    })),
  }));
  places.sort((a, b) => b.isWhole - a.isWhole || a.name.localeCompare(b.name, "en", { numeric: true }));
  const [round, deadline] = index.rounds[index.week.round];
  const { reports } = first;
  const reportsBySeries = groupBy(range(reports.rows), (row) => reports.series[row]);
  const due = deadline ? dayNumber(deadline) : forecasts.end[rows[0]];
  return {
    index,
    forecasts,
    totals,
    reports,
    reportsBySeries,
    model,
    rows,
    places,
    location,
    overlay,
    round,
    due,
    controls,
  };
}

function weekParts(week) {
  const { form, shareColumn, scenarioColumn } = week.index;
  if (form === "fan") return (shareColumn ? shareParts : scenarioColumn ? scenarioParts : trendParts)(week);
  return (form === "intervals" ? intervalParts : probabilityParts)(week);
}

function weekNotices(contents, { index, model, round }, roster) {
  const hasEnsemble = index.week.models.some((other) => contents.ensembles.includes(index.models[other]));
  return present([
    !hasEnsemble &&
      index.week.models.length > 1 &&
      "This round has no ensemble of this target, so one model is shown. The switch above has the others.",
    isBacktest(roster, index.models[model], round) && `This forecast is a backtest. ${BACKTEST_MEANING}`,
    round !== contents.rounds.at(-1) &&
      `The hub's latest round, ${contents.rounds.at(-1)}, has no team's forecast of this target.`,
  ]);
}

function tiles(week, parts, risingFirst, target) {
  const places = [...week.places];
  if (risingFirst)
    places.sort(
      (a, b) => b.isWhole - a.isWhole || compareCells(parts.risingFirst(a), parts.risingFirst(b), 1),
    );
  const shown = chosen("tiles") === "all" ? places : places.slice(0, MOST_TILES);
  const tile = (place) => {
    const { headline, detail, chart } = parts.tile(place);
    const link = {
      target,
      location: week.index.series[place.lines[0].series][0],
      round: week.round,
      model: week.index.models[week.model],
    };
    return h(
      "a",
      { class: place.isWhole ? "tile whole" : "tile", href: address("forecasts", link) },
      h("h3", {}, place.name),
      headline,
      detail && h("span", { class: "detail" }, detail),
      chart,
    );
  };
  return [
    h("div", { class: `tiles${week.overlay || places.length <= 8 ? " roomy" : ""}` }, shown.map(tile)),
    shown.length < places.length &&
      h(
        "button",
        { class: "action more", id: "all-tiles", onclick: () => choose({ tiles: "all" }) },
        `Show all ${counted(places.length, "location")}`,
      ),
  ];
}

function keyEntry(look, text, colour) {
  return h("span", {}, h("i", { class: `sample ${look}`, style: colour && `color:${colour}` }), text);
}

/** The median in bold, and the widest interval. */
function centreAndRange(forecasts, row) {
  const widest = bandsOf(forecasts, row).at(-1);
  return [
    h("b", {}, roughly(forecasts.centre[row])),
    widest && h("small", {}, ` (${roughly(widest.low)}–${roughly(widest.high)})`),
  ];
}

function whoSubmitted(contents, roster, round) {
  const at = roster.rounds.indexOf(round);
  const submitted = roster.models.filter(({ places }) => places[at] !== null);
  const missing = roster.models.filter(({ places }) => places[at] === null && places[at - 1] > 0);
  const entry = ({ id, places, backtests }) =>
    h(
      "li",
      {},
      modelLink(id),
      contents.ensembles.includes(id) && tag("ensemble"),
      contents.baselines.includes(id) && tag("baseline"),
      backtests.includes(at) && backtestTag(),
      h("small", { class: "below" }, places[at] ? counted(places[at], "location") : "no usable forecast"),
    );
  return card(
    "Who submitted",
    `${counted(submitted.length, "model")} in the round of ${round}, for any target.`,
    h("ul", { id: "submitted", class: "roll" }, submitted.map(entry)),
    missing.length > 0 &&
      h(
        "p",
        { class: "lead" },
        `In the round before, but not in this one: ${missing.map(({ id }) => id).join(", ")}.`,
      ),
  );
}
