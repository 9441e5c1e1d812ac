// Who submitted when, and what each ensemble was made of.
"use strict";

function shadesUpTo(values) {
  return {
    zmin: 0,
    zmax: extent(values)[1],
    colorscale: [
      [0, "#cfe3f2"],
      [1, "#2a78b8"],
    ],
  };
}

/** A heat map with a row for each name and a column for each round. */
function roundsMap(name, names, rounds, traces) {
  const gap = rounds.length > 100 ? 0 : 1;
  const data = traces.map((trace) => ({
    type: "heatmap",
    x: rounds,
    hoverinfo: "text",
    hoverongaps: false,
    xgap: gap,
    ygap: 1,
    ...trace,
  }));
  const layout = {
    xaxis: { type: "category", side: "top", nticks: 8, tickangle: 0, showgrid: false, fixedrange: true },
    yaxis: namesDown(names),
    height: 70 + Math.max(130, names.length * rowHeight(names.length)),
  };
  return plot(name, data, layout, { minWidth: 760 });
}

async function submissionsView(page) {
  const { rounds, models: all } = await load("roster");
  if (!rounds.length) return page.show([], card("No submissions yet", "Each model's rounds will show here."));
  const models = all
    .filter((model) => roundsOf(model).length > 0)
    .sort((a, b) => roundsOf(b).length - roundsOf(a).length);
  const grid = (cell) =>
    models.map(({ id, places, backtests }) =>
      places.map((count, at) => cell(count, `${id}<br>${rounds[at]}`, backtests.includes(at))),
    );
  const usable = {
    z: grid((count) => count || null),
    text: grid((count, where) => (count ? `${where}: ${counted(count, "location")}` : "")),
    ...shadesUpTo(models.flatMap(({ places }) => places)),
    colorbar: colourBar({ title: { text: "Locations" }, len: 130 }),
  };
  const unusable = {
    z: grid((count) => (count === 0 ? 1 : null)),
    text: grid((count, where) => (count === 0 ? `${where}: skipped` : "")),
    colorscale: [
      [0, "#D55E00"],
      [1, "#D55E00"],
    ],
    showscale: false,
  };
  const backtests = {
    z: grid((count, _, backtest) => (count && backtest ? 1 : null)),
    text: grid((count, where) => `${where}: ${counted(count ?? 0, "location")}, backtest`),
    colorscale: [
      [0, "#b9a8d6"],
      [1, "#b9a8d6"],
    ],
    showscale: false,
  };
  const anyBacktest = models.some((model) => model.backtests.length > 0);
  const skipped = models.flatMap(({ id, places }) =>
    rounds.filter((_, at) => places[at] === 0).map((round) => `${id} (${round})`),
  );
  page.show(
    [],
    card(
      "Who submitted when",
      [
        "A cell for each submission, darker where it covers more locations.",
        anyBacktest && ` Backtests are purple. ${BACKTEST_MEANING}`,
      ],
      skipped.length > 0 &&
        notice(`Skipped, in orange: ${skipped.join(", ")}. The warnings at the foot of the page say why.`),
      roundsMap(
        "Submissions",
        models.map(({ id }) => id),
        rounds,
        present([usable, anyBacktest && backtests, skipped.length > 0 && unusable]),
      ),
    ),
  );
}

async function ensemblesView(page) {
  const { ensembles } = await load("weights");
  const among = (entries, name, label, key, text = String) =>
    choice(
      name,
      label,
      distinct(entries.map((entry) => entry[key])).map((value) => [value, text(value)]),
    );
  const model = among(ensembles, "ensemble", "Ensemble", "model");
  const ofModel = ensembles.filter((entry) => entry.model === model.value);
  const target = targetChoice(ofModel);
  const ofTarget = ofModel.filter((entry) => entry.target === target.value);
  const type = among(ofTarget, "type", "Forecast type", "type", (name) => TYPE_NAMES[name] ?? name);
  const { rounds } = ofTarget.find((entry) => entry.type === type.value);
  const varying = distinct(rounds.flatMap(({ variesBy }) => variesBy));
  const lead = rounds.some(({ weighted }) => weighted)
    ? `Each member's share of the weight in each round${varying.length ? `, averaged over ${varying.join(" and ")}` : ""}.`
    : "This ensemble has no weights of its own: the members of a round count equally.";
  const notes = rounds.flatMap(({ round, notes: own }) => own.map((note) => `${round}, ${note}`));
  page.show(
    [model, target, type],
    card(
      ["Members of ", modelLink(model.value)],
      lead,
      weightsPlot(rounds),
      notes.length > 0 && folded(`${counted(notes.length, "note")} on members`, bulletList(notes)),
    ),
  );
}

function weightsPlot(rounds) {
  const shares = rounds.map((round) => new Map(round.shares));
  const members = distinct(shares.flatMap((own) => [...own.keys()]))
    .map((id) => ({ id, values: shares.map((own) => own.get(id) ?? null) }))
    .map((member) => ({ ...member, total: member.values.reduce((sum, share) => sum + share, 0) }))
    .sort((a, b) => b.total - a.total);
  const x = rounds.map(({ round }) => round);
  if (members.length <= COLOURS.length) {
    const bars = members.map(({ id, values }) => ({
      type: "bar",
      name: id,
      x,
      y: values,
      marker: { line: { color: "#fff", width: x.length > 100 ? 0 : 1 } },
    }));
    const yaxis = { title: { text: "Share of the weight" }, tickformat: ".0%", hoverformat: ".1%" };
    const layout = {
      xaxis: { type: "category", nticks: 8 },
      yaxis,
      barmode: "stack",
      bargap: x.length > 100 ? 0 : 0.1,
      hovermode: "x unified",
      showlegend: true,
    };
    return plot("Ensemble weights", bars, layout);
  }
  const format = numberFormat({ style: "percent", maximumFractionDigits: 1 });
  const trace = {
    z: members.map(({ values }) => values),
    text: members.map(({ id, values }) => values.map((share, at) => `${id}<br>${x[at]}: ${format(share)}`)),
    ...shadesUpTo(members.flatMap(({ values }) => values)),
    colorbar: colourBar({ tickformat: ".0%" }),
  };
  return roundsMap(
    "Ensemble weights",
    members.map(({ id }) => id),
    x,
    [trace],
  );
}
