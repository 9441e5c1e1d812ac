// Each model's mean scores over selected rows, as scoring/summary.py works them out.
"use strict";

const METRIC_LABELS = {
  wis: "WIS",
  crps: "CRPS",
  rps: "RPS",
  dss: "DSS",
  ae_median: "MAE",
  ae_point: "MAE",
  se_mean: "MSE",
  se_point: "MSE",
  mad: "Spread",
  overprediction: "Over",
  underprediction: "Under",
  medape: "MedAPE",
  multinomial_energy: "Energy score",
};

function metricLabel(name) {
  const coverage = /^interval_coverage_(\d+)$/.exec(name);
  if (coverage) return `${coverage[1]}% coverage`;
  return Object.hasOwn(METRIC_LABELS, name) ? METRIC_LABELS[name] : capitalised(name.replaceAll("_", " "));
}

function relativeLabel(board) {
  return `Relative ${metricLabel(board.main)}`;
}

/** For each of `rows.models`, the sum of a column of the cells. */
function totalsOf({ board, sums, cells, models }, column) {
  const totals = new Float64Array(board.models.length);
  for (const cell of cells) totals[sums.cells.model[cell]] += column[cell];
  return models.map((model) => totals[model]);
}

/** For each of `rows.models`, how many of its forecasts have the metric. */
function countsOf(rows, name) {
  return totalsOf(rows, rows.sums.cells[`count ${name}`] ?? rows.sums.cells.count);
}

/** For each of `rows.models`, the mean of a metric, or the quantile that it is summarised by. */
function summaryOf(rows, { name, quantile }) {
  const { cells, singles } = rows.sums;
  if (quantile == null) {
    const counts = countsOf(rows, name);
    return totalsOf(rows, cells[`sum ${name}`]).map((total, at) => total / counts[at]);
  }
  const wanted = new Set(rows.cells);
  const known = rowsWhere(
    singles,
    (row) => wanted.has(singles.cell[row]) && !Number.isNaN(singles[name][row]),
  );
  const byModel = groupBy(known, (row) => cells.model[singles.cell[row]]);
  return rows.models.map((model) =>
    quantileOf(
      (byModel.get(model) ?? []).map((row) => singles[name][row]),
      quantile,
    ),
  );
}

function quantileOf(values, level) {
  const sorted = Float64Array.from(values).sort();
  const at = level * (sorted.length - 1);
  const [below, above] = [sorted[Math.floor(at)], sorted[Math.ceil(at)]];
  return below === above ? (below ?? NaN) : below + (above - below) * (at % 1);
}

/** A record for each model: those with a `rank` first, each part by skill. `at` is its position in `rows.models`. */
function standings(rows) {
  const { skills, scaled, isAlone } = relativeSkill(rows);
  const { count, backtest } = rows.sums.cells;
  const counts = totalsOf(rows, count);
  const backtests = totalsOf({ ...rows, cells: rows.cells.filter((cell) => backtest[cell]) }, count);
  const records = rows.models.map((model, at) => ({
    at,
    id: rows.board.models[model],
    skill: skills[at],
    relative: scaled[at],
    alone: isAlone(at),
    count: counts[at],
    backtests: backtests[at],
    participation: rows.participation[at],
    ranked: at === rows.baseline || rows.participation[at] >= rows.rankingShare,
  }));
  records.sort((a, b) => b.ranked - a.ranked || compareCells(a.skill, b.skill, 1));
  return records.map((record, place) => ({ ...record, rank: record.ranked ? place + 1 : null }));
}

function overallStandings(contents, board) {
  board.standings ??= standings(
    selectRows({ contents, board, sums: board, period: -1, horizon: -1, place: -1 }),
  );
  return board.standings;
}

/** The models that a chart starts with: the hub's ensemble, the best of the others, and the baseline. */
function featuredModels({ contents, board }, count, usable = () => true) {
  const ids = overallStandings(contents, board)
    .map(({ id }) => id)
    .filter(usable);
  const ensemble = contents.ensembles.filter((id) => ids.includes(id)).slice(0, 1);
  const best = distinct([...ensemble, ...ids.filter((id) => id !== board.baseline)]).slice(0, count);
  return ids.includes(board.baseline) ? distinct([...best, board.baseline]) : best;
}

/** The picker of a view of scores. Each picked model has `at`, its position in `rows.models`, or -1. */
function scoredModelPicker(selection, rows) {
  const { models } = selection.board;
  const { picked, legend } = modelPicker(models, featuredModels(selection, 4));
  const positions = picked.map((model) => ({ ...model, at: rows.models.indexOf(models.indexOf(model.id)) }));
  return { picked: positions.filter(({ at }) => at >= 0), legend };
}
