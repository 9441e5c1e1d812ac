// The list of models, and a page for each from its metadata.
"use strict";

const FIELDS_IN_HEADING = ["model_name", "team_name", "team_abbr", "model_abbr", "model_id", "methods"];

/** The positions of the rounds in which a model has a file. */
function roundsOf({ places }) {
  return range(places.length).filter((at) => places[at] !== null);
}

function isBacktest({ rounds, models }, id, round) {
  return models.find((model) => model.id === id).backtests.includes(rounds.indexOf(round));
}

function fieldOf({ fields }, name) {
  return fields.find(([own]) => own === name)?.[1] ?? "";
}

async function modelsView(page) {
  const { models } = await load("roster");
  if (!models.length)
    return page.show([], card("No models yet", "Each model with metadata or a submission gets a page here."));
  const field = (key, label) => ({
    key,
    label,
    text: true,
    value: (model) => fieldOf(model, key) || null,
    cell: (model) => h("span", { class: "prose" }, fieldOf(model, key)),
  });
  const columns = [
    { key: "model_id", label: "Model", text: true, value: ({ id }) => id, cell: ({ id }) => modelLink(id) },
    { key: "rounds", label: "Rounds", descending: true, value: (model) => roundsOf(model).length },
    ...[field("team_name", "Team"), field("methods", "Methods")].filter(({ value }) => models.some(value)),
  ];
  page.show(
    [],
    card(
      counted(models.length, "model"),
      "As their teams describe them.",
      sortableTable("models", columns, models, { order: "model_id" }),
    ),
  );
}

async function modelView(page) {
  const { rounds, models } = await load("roster");
  const model = models.find(({ id }) => id === chosen("id"));
  if (!model) return page.show([], notice("This hub has no such model."));
  const own = roundsOf(model).map((at) => rounds[at]);
  const link = (view, text) => h("a", { class: "action", href: address(view, { model: model.id }) }, text);
  const results = await modelResults(page.contents, model.id);
  const details = model.fields.filter(([name]) => !FIELDS_IN_HEADING.includes(name));
  page.show(
    [],
    [
      card(
        model.id,
        distinct(present([fieldOf(model, "model_name"), fieldOf(model, "team_name")])).join(" · "),
        h("p", {}, fieldOf(model, "methods")),
        h(
          "p",
          {},
          own.length
            ? `Submitted in ${own.length} of ${counted(rounds.length, "round")}, from ${own[0]} to ${own.at(-1)}.`
            : "No submissions yet.",
          model.backtests.length > 0 && ` Backtests: ${model.backtests.length} of these. ${BACKTEST_MEANING}`,
        ),
        own.length > 0 &&
          h(
            "p",
            { class: "actions" },
            link("forecasts", "Forecasts"),
            results.length > 0 && link("skill", "Skill"),
          ),
      ),
      results.length > 0 &&
        card("Results", "Over all rounds, horizons and locations. Lower is better.", resultsTable(results)),
      details.length > 0
        ? card(
            "Metadata",
            null,
            definitions(
              details.map(([name, text]) => [
                capitalised(name.replaceAll("_", " ")).replace(/\burl\b/, "URL"),
                linkedIfAddress(text),
              ]),
            ),
          )
        : !model.fields.length && notice("This model has no readable metadata file."),
    ],
  );
}

function linkedIfAddress(text) {
  return /^https?:\/\/\S+$/i.test(text)
    ? h("a", { href: text, rel: "noopener noreferrer nofollow" }, text)
    : text;
}

async function modelResults(contents, id) {
  const results = await Promise.all(
    contents.boards.map(async (entry) => {
      const board = await load(entry.file);
      const records = overallStandings(contents, board);
      const place = records.findIndex((record) => record.id === id);
      const of = records.filter(({ ranked }) => ranked).length;
      return board.main && place >= 0 && { entry, board, place, of, ...records[place] };
    }),
  );
  return results.filter(Boolean);
}

function resultsTable(results) {
  const boardLink = ({ entry: { target, type, scale, levels } }) =>
    h(
      "a",
      {
        href: address("leaderboard", {
          target,
          type,
          scale,
          levels,
          period: null,
          horizon: null,
          location: null,
        }),
      },
      target,
    );
  const typeName = ({ entry: { type, levels } }) =>
    TYPE_NAMES[type] + (levels === "own" ? "" : `, ${LEVEL_RULE_NAMES[levels].toLowerCase()} levels`);
  return sortableTable(
    "results",
    [
      { key: "target", label: "Target", text: true, value: ({ entry }) => entry.target, cell: boardLink },
      { key: "type", label: "Forecast type", text: true, value: typeName },
      { key: "scale", label: "Scale", text: true, value: ({ entry }) => SCALE_NAMES[entry.scale] },
      {
        key: "rank",
        label: "Place",
        value: ({ place }) => place,
        cell: ({ rank, of }) => (rank ? `${rank} of ${of}` : "not ranked"),
      },
      {
        key: "relative",
        label: "Relative score",
        value: (r) => r.relative,
        cell: (r) => [h("small", {}, `${metricLabel(r.board.main)} `), decimals(2)(r.relative)],
      },
      {
        key: "participation",
        label: "Participation",
        descending: true,
        value: (r) => r.participation,
        cell: participationCell,
      },
    ],
    results,
  );
}
