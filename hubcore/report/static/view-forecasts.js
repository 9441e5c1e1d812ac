// One round's forecasts for one location. forecasts.py describes the data.
"use strict";

async function forecastsView(page) {
  const { contents } = page;
  if (!contents.outlooks.length)
    return page.show([], card("Nothing to draw yet", "This hub has no forecasts and no observations."));
  const outlooks = outlooksInOrder(contents);
  const target = targetChoice(outlooks);
  const { file } = outlooks.find((entry) => entry.target === target.value);
  const index = await load(file);
  const places = [...index.series].sort((a, b) => a[1].localeCompare(b[1]));
  const location = choice("location", "Location", places, index.series[index.largest][0]);
  const series = index.series.findIndex(([key]) => key === location.value);
  const { forecasts, reports } = await load(`${file}-${Math.floor(series / index.seriesPerFile)}`);
  const own = rowsWhere(forecasts, (row) => forecasts.series[row] === series);
  const latest = index.rounds[extent(own.map((row) => forecasts.round[row]))[1]]?.[0];
  const round = {
    ...choice(
      "round",
      "Round",
      index.rounds.map(([id]) => [id, id]),
      latest,
    ),
    stepped: true,
  };
  const at = index.rounds.findIndex(([id]) => id === round.value);
  const { picked, legend } = modelPicker(
    index.models,
    await firstModels(contents, target.value, index, forecasts, own),
  );
  const ofRound = own
    .filter((row) => forecasts.round[row] === at)
    .sort((a, b) => forecasts.end[a] - forecasts.end[b]);
  const models = picked.map((model) => ({
    ...model,
    rows: ofRound.filter((row) => index.models[forecasts.model[row]] === model.id),
  }));
  const scene = {
    index,
    forecasts,
    reports,
    series,
    own,
    ofRound,
    deadline: index.rounds[at]?.[1],
    models: models.filter(({ rows }) => rows.length > 0),
    units: capitalised(contents.targets.find(({ id }) => id === target.value).units ?? ""),
  };
  const chart = { fan: fanChart, intervals: intervalChart, pmf: probabilityChart, cdf: probabilityChart }[
    index.form
  ](scene);
  const absent = models.filter(({ rows }) => !rows.length).map(({ id }) => id);
  const roster = await load("roster");
  const backtested = scene.models.map(({ id }) => id).filter((id) => isBacktest(roster, id, round.value));
  page.show(
    [target, location, round, ...chart.controls],
    card(
      present([
        targetTitle(contents, target.value),
        index.series[series][1],
        round.value && `round ${round.value}`,
      ]).join(" · "),
      !index.models.length && "No forecasts of this target have been submitted yet.",
      index.models.length > 0 && legend,
      chart.figure,
      absent.length > 0 && notice(`No forecast here in this round: ${absent.join(", ")}.`),
      backtested.length > 0 && notice(`Backtests: ${backtested.join(", ")}. ${BACKTEST_MEANING}`),
      index.models.length > 0 && h("p", { class: "lead" }, chart.caption),
    ),
  );
}

/** The targets with submissions first, in the order of the leaderboards. */
function outlooksInOrder({ outlooks, boards }) {
  const scored = (entry) => boards.findIndex(({ target }) => target === entry.target) + 1 || Infinity;
  return [...outlooks].sort((a, b) => b.submitted - a.submitted || ascending(scored(a), scored(b)));
}

/** The hub's ensemble, or else the best models, of those in this series' last round. They stay as the round changes. */
async function firstModels(contents, target, index, forecasts, rows) {
  const idsOf = (some) => distinct(some.map((row) => index.models[forecasts.model[row]]));
  const last = extent(rows.map((row) => forecasts.round[row]))[1];
  const [ids, ever] = [idsOf(rows.filter((row) => forecasts.round[row] === last)), idsOf(rows)];
  const ensembles = [ever, ids].flatMap((among) => contents.ensembles.find((id) => among.includes(id)) ?? []);
  if (ensembles.some((id) => ids.includes(id))) return distinct(ensembles);
  const entry = contents.boards.find((board) => board.target === target);
  const best = entry
    ? featuredModels({ contents, board: await load(entry.file) }, 2, (id) => ids.includes(id))
    : [];
  return distinct([...ensembles, ...(best.length ? best : ids.slice(0, 3))]);
}

/** The central intervals that a forecast has, the inner one first. */
function bandsOf(forecasts, row) {
  return ["inner", "outer"]
    .map((side) => ({
      name: percent()(1 - 2 * forecasts[`${side}Tail`][row]),
      low: forecasts[`${side}Low`][row],
      high: forecasts[`${side}High`][row],
    }))
    .filter(({ low }) => !Number.isNaN(low));
}

function bandsInWords({ forecasts, models }) {
  const wording = ({ rows }) =>
    bandsOf(forecasts, rows[0])
      .map(({ name }) => name)
      .join(" and ");
  const alike = [...groupBy(models.filter(wording), wording)];
  const parts = alike.map(([names, own]) =>
    alike.length > 1 ? `${names} for ${own.map(({ id }) => id).join(", ")}` : names,
  );
  return parts.length ? `Shaded intervals: ${parts.join("; ")}.` : "";
}

function describeForecast(forecasts, row) {
  const spans = bandsOf(forecasts, row).map(
    ({ name, low, high }) => `${name}: ${roughly(low)}–${roughly(high)}`,
  );
  return roughly(forecasts.centre[row]) + (spans.length ? ` (${spans.join(", ")})` : "");
}

function roughly(value) {
  return numberFormat(
    Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  )(value);
}

/** For targets with no date to draw along: a choice of horizon or date, the row that it selects, and what happened. */
function oneHorizon({ forecasts, ofRound }) {
  const byHorizon = ofRound.some((row) => Number.isFinite(forecasts.horizon[row]));
  const stepOf = (row) => (byHorizon ? forecasts.horizon[row] : forecasts.end[row]);
  const steps = distinct(ofRound.map(stepOf))
    .filter((step) => Number.isFinite(step) && step !== NO_DATE)
    .sort(ascending);
  const option = (step) => {
    const end = forecasts.end[ofRound.find((row) => stepOf(row) === step)];
    if (!byHorizon) return [isoDate(end), isoDate(end)];
    return [String(step), end === NO_DATE ? String(step) : `${step} (${isoDate(end)})`];
  };
  const control = choice(
    byHorizon ? "horizon" : "date",
    byHorizon ? "Horizon" : "Date",
    steps.map(option),
    "1",
  );
  const step = steps[control.options.findIndex(([value]) => value === control.value)];
  const find = (rows) => rows.find((row) => !steps.length || stepOf(row) === step);
  return { control, find, observed: forecasts.observed[find(ofRound)] ?? NaN };
}

/** A line at what happened, or a band behind its category. */
function outcomeMark(x, isCategory = false) {
  const look = isCategory
    ? { type: "rect", x0: x - 0.5, x1: x + 0.5, fillcolor: GRID, line: { width: 0 } }
    : { x0: x, x1: x, layer: "above", line: { color: INK, width: 1.5, dash: "dash" } };
  const shapes = [guide({ yref: "paper", y0: 0, y1: 1, ...look })];
  return {
    shapes,
    annotations: [{ x, yref: "paper", y: 1, yanchor: "bottom", text: "What happened", showarrow: false }],
  };
}

function intervalChart(scene) {
  const { forecasts, units } = scene;
  const { control, find, observed } = oneHorizon(scene);
  const models = scene.models.filter(({ rows }) => find(rows) !== undefined);
  const traces = models.flatMap((model, y) => {
    const row = find(model.rows);
    const bars = bandsOf(forecasts, row).map(({ low, high }, side) => {
      const line = { color: translucent(model.colour, 0.45), width: 16 - 10 * side };
      return modelLine(model, [low, high], [y, y], { mode: "lines", line, hoverinfo: "skip" });
    });
    const centre = {
      marker: { color: INK, size: 9 },
      text: [describeForecast(forecasts, row)],
      hovertemplate: "%{text}",
    };
    return [...bars, modelLine(model, [forecasts.centre[row]], [y], centre)];
  });
  const layout = {
    xaxis: { title: { text: units }, rangemode: "tozero" },
    yaxis: namesDown(models.map(({ id }) => id)),
    height: 110 + 50 * Math.max(2, models.length),
    ...(Number.isFinite(observed) && outcomeMark(observed)),
  };
  const caption = `Dots are medians. ${bandsInWords(scene)}`;
  return { controls: [control], caption, figure: plot("Forecasts", traces, layout) };
}

function probabilityChart(scene) {
  const { index, forecasts, units } = scene;
  const { control, find, observed } = oneHorizon(scene);
  const cumulative = index.form === "cdf";
  const inRound = scene.ofRound.filter((row) => find([row]) !== undefined);
  const ids = index.ids.filter(([, column]) =>
    inRound.some((row) => !Number.isNaN(forecasts[`value${column}`][row])),
  );
  const outcome = ids.findIndex(([, column]) => column === observed);
  const numeric = cumulative && ids.every(([id]) => Number.isFinite(Number(id)));
  const x = ids.map(([id]) => (numeric ? Number(id) : id.replaceAll("_", " ")));
  const traces = scene.models
    .filter(({ rows }) => find(rows) !== undefined)
    .map((model) => {
      const y = ids.map(([, column]) => forecasts[`value${column}`][find(model.rows)]);
      return cumulative
        ? modelLine(model, x, y)
        : { type: "bar", name: model.id, x, y, marker: { color: model.colour }, showlegend: false };
    });
  const layout = {
    xaxis: numeric ? { title: { text: units } } : { type: "category" },
    yaxis: {
      title: { text: cumulative ? "Probability of this value or less" : "Probability" },
      tickformat: ".0%",
      hoverformat: ".1%",
      rangemode: "tozero",
    },
    hovermode: "x unified",
    height: 420,
    ...(outcome >= 0 && outcomeMark(numeric ? x[outcome] : outcome, !cumulative)),
  };
  const caption = cumulative
    ? "Each model's cumulative probabilities. Once the outcome is known, a dashed line marks the first threshold at or above it."
    : "The probability that each model gave to each category.";
  return { controls: [control], caption, figure: plot("Forecasts", traces, layout) };
}
