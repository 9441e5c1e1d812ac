// From the switches to the part of a board that they select. totals.py explains slots and groups.
"use strict";

const TYPE_NAMES = {
  quantile: "Quantiles",
  sample: "Samples",
  pmf: "Categories",
  cdf: "Thresholds",
  mean: "Mean",
  median: "Median",
};
const SCALE_NAMES = { natural: "Natural", log: "Logarithmic" };
const LEVEL_RULE_NAMES = { own: "Own", common: "Shared", interpolate: "Interpolated" };

/** The selection in the address, among some boards, with its switches in `controls`. */
async function selectScores(contents, boards = contents.boards) {
  const target = targetChoice(boards);
  const narrowed = (among, name, label, names) => {
    const own = choice(
      name,
      label,
      distinct(among.map((entry) => entry[name])).map((value) => [value, names[value]]),
    );
    return [own, among.filter((entry) => entry[name] === own.value)];
  };
  const [type, ofType] = narrowed(
    boards.filter((entry) => entry.target === target.value),
    "type",
    "Forecast type",
    TYPE_NAMES,
  );
  const [scale, ofScale] = narrowed(ofType, "scale", "Scale", SCALE_NAMES);
  const [levels, [entry]] = narrowed(ofScale, "levels", "Quantile levels", LEVEL_RULE_NAMES);
  const board = await load(entry.file);
  const orAll = (name, label, options) => choice(name, label, [["", `All ${name}s`], ...options]);
  const period = orAll(
    "period",
    "Period",
    board.periods.map((name) => [name, name]),
  );
  const horizon = orAll(
    "horizon",
    "Horizon",
    board.horizons.map((steps) => [String(steps), String(steps)]),
  );
  const location = orAll(
    "location",
    "Location",
    [...board.places].sort((a, b) => a[1].localeCompare(b[1])),
  );
  const backtests = choice(
    "backtests",
    "Backtests",
    board.hasBacktests
      ? [
          ["in", "Included"],
          ["out", "Left out"],
        ]
      : [],
    contents.withBacktests ? "in" : "out",
  );
  const place = board.places.findIndex(([code]) => code === location.value);
  return {
    contents,
    entry,
    board,
    controls: [target, type, scale, levels, period, horizon, location, backtests],
    realTime: backtests.value === "out",
    period: board.periods.indexOf(period.value), // for these three, -1 stands for all
    horizon: board.horizons.map(String).indexOf(horizon.value),
    place,
    sums: place < 0 ? board : await load(`${entry.file}-${Math.floor(place / board.placesPerFile)}`),
  };
}

/** The `cells` and `groups` of a selection, as row numbers, and the models that it compares. */
function selectRows(selection) {
  const { board, sums, period, horizon, place, realTime = false } = selection;
  const { slots } = board;
  const wanted = range(slots.rows).map(
    (slot) =>
      (period < 0 || slots[`period${period}`][slot] === 1) &&
      (horizon < 0 || slots.horizon[slot] === Math.fround(board.horizons[horizon])),
  );
  const inside = (table) =>
    rowsWhere(table, (row) => table.place[row] === Math.max(place, 0) && wanted[table.slot[row]]);
  const cells = inside(sums.cells).filter((cell) => !(realTime && sums.cells.backtest[cell]));
  const groups = inside(sums.groups).filter((group) => !realTime || sums.groups.realTime[group]);
  const shares = participationOf(board, sums, cells, groups);
  const baseline = board.models.indexOf(board.baseline);
  const taking = distinct(cells.map((cell) => sums.cells.model[cell])).sort(ascending);
  const models = taking.filter(
    (model) => model === baseline || shares[model] >= selection.contents.minParticipation,
  );
  const kept = new Set(models);
  return {
    board,
    sums,
    cells: cells.filter((cell) => kept.has(sums.cells.model[cell])),
    groups,
    realTime,
    models,
    participation: models.map((model) => shares[model]),
    rankingShare: selection.contents.rankingShare,
    leftOut: taking.filter((model) => !kept.has(model)).map((model) => board.models[model]),
    baseline: models.indexOf(baseline), // a position in `models`, or -1
  };
}

/** Each model's share of the tasks that the hub evaluates; of all tasks, if the selection has none of those. */
function participationOf(board, sums, cells, groups) {
  const evaluated = groups.filter((group) => sums.groups.evaluated[group]);
  const [counting, column] = evaluated.length ? [evaluated, "evaluated"] : [groups, "count"];
  const tasks = counting.reduce((total, group) => total + sums.groups.tasks[group], 0);
  const counts = new Float64Array(board.models.length);
  for (const cell of cells) counts[sums.cells.model[cell]] += sums.cells[column][cell];
  return counts.map((count) => count / tasks);
}

/** The rows split by a column of the slots, as [value, rows] in ascending order. */
function splitRows(rows, column) {
  const values = rows.board.slots[column];
  const split = (name) => groupBy(rows[name], (row) => values[rows.sums[name].slot[row]]);
  const [cells, groups] = [split("cells"), split("groups")];
  return [...cells.keys()]
    .sort(ascending)
    .map((key) => [key, { ...rows, cells: cells.get(key), groups: groups.get(key) }]);
}

function selectionInWords({ contents, entry, board, period, horizon, place, realTime }) {
  return present([
    targetTitle(contents, entry.target),
    entry.scale === "log" && "log scale",
    period >= 0 && `period ${board.periods[period]}`,
    horizon >= 0 && `horizon ${board.horizons[horizon]}`,
    place >= 0 && board.places[place][1],
    realTime && "real-time forecasts only",
  ]).join(" · ");
}

/** The command that prints a selection's numbers; null where no filter can state its horizon. */
function scoreCommand({ contents, entry, board, period, horizon, place }, rows, metrics) {
  const { columns, minParticipation, bootstrap } = contents;
  if (horizon >= 0 && !columns.horizon) return null;
  const options = [
    ["target", entry.target],
    entry.type !== "quantile" && ["output-type", entry.type],
    ...(board.metricsStated
      ? distinct(metrics.map(({ scorer }) => scorer)).map((name) => ["metric", name])
      : []),
    entry.scale === "log" && ["scale", "log"],
    entry.levels !== "own" && ["levels", entry.levels],
    ...board.where.map((filter) => ["where", filter]),
    period >= 0 && ["period", board.periods[period]],
    horizon >= 0 && ["where", `${columns.horizon}=${board.horizons[horizon]}`],
    place >= 0 && ["where", `${columns.location}=${board.places[place][0]}`],
    minParticipation > 0 && ["min-participation", String(minParticipation)],
    board.main && ["relative", board.main],
    board.main && rows.baseline >= 0 && ["baseline", board.baseline],
    board.main && ["interval", String(bootstrap.share)],
  ];
  const quoted = (text) => (/^[\w.=-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
  return [
    "hubcore score",
    ...options.filter(Boolean).map(([name, value]) => `--${name} ${quoted(value)}`),
    ...(board.fromSamples.length ? ["--from-samples"] : []),
    ...(rows.realTime ? ["--no-backtests"] : []),
  ].join(" ");
}

function nothingSelected() {
  return notice("No scored forecast matches these switches. Try others.");
}
