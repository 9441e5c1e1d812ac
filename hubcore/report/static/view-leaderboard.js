// The leaderboard. It draws its intervals with CSS, and so needs no Plotly.
"use strict";

const SCORE_PARTS = ["overprediction", "underprediction", "dispersion"]; // worded like their sum
const PARTICIPATION_MEANING =
  "The share that the model forecast of the tasks that the hub evaluates: those with a real-time forecast, " +
  "at the horizons of its ensemble and baseline. With a small share, its scores say little.";
const BACKTEST_MEANING =
  "A backtest was made after its round had closed, when the outcome may have been known.";
const COUNT_MEANING =
  "How many of the model's forecasts were scored. Means over different forecasts cannot be compared; the relative score can.";

async function leaderboardView(page) {
  if (!page.contents.boards.length) return page.show([], nothingScored(page.contents));
  const selection = await selectScores(page.contents);
  const rows = selectRows(selection);
  if (!rows.models.length) return page.show(selection.controls, nothingSelected());
  const records = standings(rows).map((record) => ({
    ...record,
    highlight: record.at === rows.baseline ? "baseline" : record.id === page.contents.ensembles[0] && "hub",
  }));
  const metrics = selection.board.metrics
    .map((metric) => ({ ...metric, values: summaryOf(rows, metric), counts: countsOf(rows, metric.name) }))
    .filter(({ counts }) => counts.some((count) => count > 0));
  const show = (intervals) =>
    page.show(selection.controls, leaderboard(selection, rows, records, metrics, intervals));
  if (!selection.board.main) return show(null);
  const key = scoreCommand(selection, rows, metrics) ?? location.hash;
  selection.board.intervals ??= new Map();
  const known = selection.board.intervals;
  if (!known.has(key)) {
    const pending = skillIntervals(rows, page.contents.bootstrap, page.isCurrent);
    show(undefined); // the table need not wait for the bootstrap
    const intervals = await pending;
    if (!page.isCurrent()) return;
    known.set(key, intervals);
  }
  show(known.get(key));
}

function nothingScored({ rounds }) {
  const cause = rounds.length
    ? [
        "No forecast can be matched with an observed value yet. See the ",
        h("a", { href: address("forecasts") }, "forecasts"),
        " meanwhile.",
      ]
    : "This hub has no submissions yet.";
  return card("Nothing to score yet", cause);
}

/** `intervals` is undefined while they are worked out, and null if there are none. */
function leaderboard(selection, rows, records, metrics, intervals) {
  const { board, contents } = selection;
  const columns = present([
    {
      key: "model_id",
      label: "Model",
      text: true,
      value: ({ id }) => id,
      cell: (record) => modelCell(record, selection),
    },
    board.main && relativeColumn(selection, rows, records, intervals),
    {
      key: "participation",
      label: "Participation",
      hint: PARTICIPATION_MEANING,
      descending: true,
      value: (r) => r.participation,
      cell: participationCell,
    },
    metrics.map((metric) => metricColumn(metric, metrics)),
    {
      key: "count",
      label: "Forecasts",
      hint: COUNT_MEANING,
      descending: true,
      value: (r) => r.count,
      cell: (r) => decimals(0)(r.count),
    },
  ]);
  const command = scoreCommand(selection, rows, metrics);
  const alone = board.main ? records.filter((record) => record.alone).map(({ id }) => id) : [];
  const ownLevels = selection.entry.levels !== "own" && (selection.place >= 0 || selection.horizon >= 0);
  const least = percent()(contents.minParticipation);
  const unranked = `Not ranked: these forecast under ${percent()(contents.rankingShare)} of the tasks`;
  return [
    downloadCard(
      selectionInWords(selection),
      board.main && [
        baselineInWords(rows),
        intervals === null && " There are too few rounds for an interval.",
      ],
      "leaderboard",
      () => leaderboardCsv(rows, records, metrics, intervals),
      board.rules.length > 0 &&
        h("p", { class: "lead", id: "rules" }, h("b", {}, "The hub's rules: "), `${board.rules.join("; ")}.`),
      board.notices.map(notice),
      board.absent.length > 0 &&
        notice(`Not on this leaderboard: ${board.absent.join(", ")}. The notes under the table say why.`),
      board.fromSamples.length > 0 &&
        notice(`Scored by the quantiles of their samples: ${board.fromSamples.join(", ")}.`),
      board.scenarioColumn &&
        notice(
          "Every scenario is scored against what happened, though at most one came about. " +
            `\`hubcore score --by ${board.scenarioColumn}\` tells them apart.`,
        ),
      alone.length > 0 &&
        notice(
          `No other model forecast the same tasks as ${alone.join(" or ")}, so that relative score compares nothing.`,
        ),
      rows.leftOut.length > 0 &&
        notice(`Left out for forecasting under ${least} of the tasks: ${rows.leftOut.join(", ")}.`),
      sortableTable("leaderboard", columns, records, {
        order: board.main ? "relative" : "model_id",
        apart: { heading: unranked, test: ({ ranked }) => !ranked },
      }),
      records.some(({ backtests }) => backtests > 0) &&
        h("p", { class: "lead" }, `${BACKTEST_MEANING} The switch above leaves them out.`),
      boardNotes(board.omissions),
    ),
    card(
      "What the columns mean",
      selection.entry.scale === "log" &&
        "On the log scale every value x is first replaced by ln(x + 1), so that small and large locations count alike.",
      definitions(columns.filter(({ hint }) => hint).map(({ label, hint }) => [label, hint])),
      command &&
        h(
          "p",
          { class: "lead" },
          `This command prints the same numbers${ownLevels ? ", unless its filters leave it another set of quantile levels" : ""}:`,
        ),
      command && h("pre", { id: "command" }, command),
    ),
  ];
}

function boardNotes(notes) {
  return (
    notes.length > 0 && folded(`${counted(notes.length, "note")} on what was not scored`, bulletList(notes))
  );
}

function baselineInWords({ board, baseline }) {
  if (baseline >= 0) {
    const why = board.baselineGuessed ? " (picked as the baseline by its name)" : "";
    return `Lower is better: a relative ${metricLabel(board.main)} under 1 beats ${board.baseline}${why}.`;
  }
  const cause = board.baseline ? `${board.baseline} has no forecast here` : "There is no baseline model";
  return `Lower is better. ${cause}, so a relative ${metricLabel(board.main)} of 1 is the average model.`;
}

function modelCell({ id, rank, highlight, backtests, count }, { board }) {
  const backtested = backtests === count ? "backtest" : `${roughPercent(backtests / count)} backtest`;
  return h(
    "span",
    { class: "model" },
    board.main && h("span", { class: "rank" }, String(rank ?? "")),
    h(
      "span",
      {},
      modelLink(id),
      highlight && tag(highlight === "hub" ? "hub ensemble" : "baseline"),
      backtests > 0 && backtestTag(backtested),
    ),
  );
}

function backtestTag(text = "backtest") {
  return tag(text, { class: "tag backtest", title: BACKTEST_MEANING });
}

function participationCell({ participation, ranked }) {
  return h("span", { class: !ranked && "low" }, roughPercent(participation));
}

function metricColumn({ name, summary, lowerIsBetter, values, counts }, metrics) {
  const whole = SCORE_PARTS.includes(name) && metrics.find((metric) => ["wis", "crps"].includes(metric.name));
  const format = name.includes("coverage")
    ? percent()
    : name === "bias"
      ? decimals(2)
      : formatFor(whole ? whole.values : values);
  const cell = ({ at, count }) => {
    const partial = counts[at] > 0 && counts[at] < count;
    return [format(values[at]), partial && h("small", { class: "below" }, ` (n=${decimals(0)(counts[at])})`)];
  };
  return {
    key: name,
    label: metricLabel(name),
    hint: summary,
    descending: lowerIsBetter === false,
    value: ({ at }) => values[at],
    cell,
  };
}

function relativeColumn({ board, contents }, rows, records, intervals) {
  const format = decimals(2);
  const [low, high] = extent([0.8, 1.25, ...records.map(({ relative }) => relative)]);
  const [left, right] = [Math.max(low / 1.2, 1 / 4), Math.min(high * 1.2, 3)].map(Math.log);
  const position = (value) => 100 * Math.min(1, Math.max(0, (Math.log(value) - left) / (right - left)));
  const cell = ({ at, relative }) => {
    const [lower, upper] = (at !== rows.baseline && intervals?.[at]) || [NaN, NaN];
    const marks = !Number.isNaN(relative) && [
      h("i", { class: "one", style: `left:${position(1)}%` }),
      !Number.isNaN(lower) &&
        h("i", { class: "span", style: `left:${position(lower)}%;right:${100 - position(upper)}%` }),
      h("i", { class: "dot", style: `left:${position(relative)}%` }),
    ];
    return h(
      "span",
      { class: `relative ${relative === 1 ? "" : relative < 1 ? "better" : "worse"}` },
      h("b", {}, format(relative)),
      h("small", {}, !Number.isNaN(lower) && `${format(lower)}–${format(upper)}`),
      h("span", { class: "track", "aria-hidden": "true" }, marks),
    );
  };
  const hint =
    `The model's ${metricLabel(board.main)} compared with every other model's on the tasks that both forecast` +
    `${rows.baseline < 0 ? "" : ", scaled so that the baseline is 1"}, with a ${percent()(contents.bootstrap.share)} interval from resampling rounds.`;
  return {
    key: "relative",
    label: relativeLabel(board),
    hint,
    text: true,
    value: ({ relative }) => relative,
    cell,
  };
}

/** With the column names of `hubcore score`. Scores are stored in single precision, which is good for six digits. */
function leaderboardCsv({ board, baseline }, records, metrics, intervals) {
  const relative = `${board.main}${baseline < 0 ? "" : "_scaled"}_relative_skill`;
  const columns = [
    ...metrics.map(({ name, values }) => [name, ({ at }) => values[at]]),
    ["count", ({ count }) => count],
    ...metrics
      .filter(({ counts }) => records.some(({ at, count }) => counts[at] < count))
      .map(({ name, counts }) => [`${name}_count`, ({ at }) => counts[at]]),
    board.main && baseline >= 0 && [`${board.main}_relative_skill`, ({ skill }) => skill],
    board.main && [relative, (record) => record.relative],
    ...(board.main ? ["lower", "upper"] : []).map((side, end) => [
      `${relative}_${side}`,
      ({ at }) => intervals?.[at][end] ?? NaN,
    ]),
    records.some(({ backtests }) => backtests > 0) && ["backtest_count", ({ backtests }) => backtests],
    ["participation", ({ participation }) => participation],
    board.main && ["rank", ({ rank }) => rank ?? NaN],
  ].filter(Boolean);
  const rounded = (value) => (Number.isInteger(value) ? value : Number(value.toPrecision(6)));
  return [
    ["model_id", ...columns.map(([name]) => name)],
    ...records.map((record) => [record.id, ...columns.map(([, value]) => rounded(value(record)))]),
  ];
}
