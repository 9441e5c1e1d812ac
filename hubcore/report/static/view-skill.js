// Skill by horizon, over time and by location.
"use strict";

const MOST_MAPPED_PLACES = 70;

async function skillView(page) {
  const selection = await selectScores(page.contents);
  const { board } = selection;
  const names = [
    ...(board.main ? [["", relativeLabel(board)]] : []),
    ...board.metrics.map(({ name }) => [name, metricLabel(name)]),
  ];
  const measure = choice("metric", "Metric", names);
  const controls = [...selection.controls, measure];
  const rows = selectRows(selection);
  if (!rows.models.length) return page.show(controls, nothingSelected());
  const metric = board.metrics.find(({ name }) => name === measure.value);
  const { picked, legend } = scoredModelPicker(selection, rows);
  const everyHorizon = selectRows({ ...selection, horizon: -1 });
  page.show(controls, [
    card(selectionInWords(selection), metric?.summary ?? baselineInWords(rows), legend),
    h(
      "div",
      { class: "pair" },
      board.horizons.length > 1 &&
        skillByHorizon(everyHorizon, scoredModelPicker(selection, everyHorizon).picked, metric),
      board.slots.round[0] !== NO_DATE && skillOverTime(rows, picked, metric),
    ),
    board.main && board.places.length > 1 && (await skillByPlace(selection, picked)),
  ]);
}

/** Lines of a metric, or else of relative skill, along a column of the slots. */
function skillLines(name, rows, column, picked, metric, { label, xaxis }) {
  const parts = splitRows(rows, column).filter(([key]) => !Number.isNaN(key));
  const values = parts.map(([, part]) => (metric ? summaryOf(part, metric) : relativeSkill(part).scaled));
  const drawn = range(parts.length).filter((at) =>
    picked.some((model) => Number.isFinite(values[at][model.at])),
  );
  const keys = drawn.map((at) => parts[at][0]);
  const valueAt = new Map(drawn.map((at) => [parts[at][0], values[at]]));
  const steps = column === "round" ? withBreaks(keys) : keys;
  const lines = picked.map((model) =>
    modelLine(
      model,
      steps.map(label),
      steps.map((key) => valueAt.get(key)?.[model.at] ?? NaN),
    ),
  );
  const nominal = /^interval_coverage_(\d+)$/.exec(metric?.name)?.[1] / 100;
  const best = metric ? (metric.name === "bias" ? 0 : nominal) : 1;
  const scale = metric ? { rangemode: "tozero", tickformat: nominal ? ".0%" : "" } : ratioAxis(lines);
  return plot(name, lines, {
    xaxis,
    yaxis: {
      title: { text: metric ? metricLabel(metric.name) : relativeLabel(rows.board) },
      hoverformat: ".3~r",
      ...scale,
    },
    shapes: Number.isNaN(best) ? [] : [levelGuide(best)],
    hovermode: "x unified",
    height: 340,
  });
}

function skillByHorizon(rows, picked, metric) {
  const xaxis = {
    title: { text: "Horizon" },
    ...(rows.board.horizons.length < 15 && { tickvals: rows.board.horizons }),
  };
  return card(
    "By horizon",
    null,
    skillLines("Skill by horizon", rows, "horizon", picked, metric, { label: Number, xaxis }),
  );
}

function skillOverTime(rows, picked, metric) {
  const xaxis = { title: { text: "Round" }, type: "date", hoverformat: "%Y-%m-%d" };
  return card(
    "Over time",
    null,
    skillLines("Skill over time", rows, "round", picked, metric, { label: isoDate, xaxis }),
  );
}

async function skillByPlace(selection, picked) {
  const { board, entry, period, horizon, realTime } = selection;
  const { skills } = await load(`${entry.file}-places-${period + 1}${realTime ? "-real-time" : ""}`);
  const { baseline, models } = selectRows({ ...selection, sums: board, place: -1 });
  const n = board.models.length;
  const places = board.places
    .map(([code, name], place) => {
      const start = ((horizon + 1) * board.places.length + place) * n;
      const ofPlace = Array.from(skills.value.subarray(start, start + n));
      const scale = baseline < 0 ? 1 : ofPlace[models[baseline]];
      return { code, name, skills: ofPlace.map((skill) => skill / scale) };
    })
    .sort((a, b) => a.name.localeCompare(b.name));
  const compared = picked.filter(({ id }) => id !== board.baseline || picked.length === 1);
  const skillOf = (place, { id }) => place.skills[board.models.indexOf(id)];
  const csv = () => [
    ["location", "model_id", `${board.main}${baseline < 0 ? "" : "_scaled"}_relative_skill`],
    ...places.flatMap((place) =>
      board.models.flatMap((id, model) =>
        Number.isNaN(place.skills[model])
          ? []
          : [[place.code, id, Number(place.skills[model].toPrecision(6))]],
      ),
    ),
  ];
  const mapped = places.length <= MOST_MAPPED_PLACES;
  const lead = mapped
    ? "Blue is better, orange worse."
    : "Each line runs from the model's best location to its worst.";
  return downloadCard(
    "By location",
    `${relativeLabel(board)} in each location. ${lead} Click one to select it.`,
    "locations",
    csv,
    compared.length > 0 && (mapped ? placeMap : placeCurves)(places, compared, skillOf, board),
  );
}

function placeMap(places, models, skillOf) {
  const format = decimals(2);
  const across = places.length > 12 && !narrowerThan(900);
  const turned = (y, x) => (across ? [places[x], models[y]] : [places[y], models[x]]);
  const names = [places.map(({ name }) => name), models.map(({ id }) => id)];
  const [rows, columns] = across ? names.reverse() : names;
  return ratioMap("Skill by location", {
    ratios: rows.map((_, y) => columns.map((_, x) => skillOf(...turned(y, x)))),
    rows,
    columns,
    describe: (y, x, ratio) => `${turned(y, x)[1].id}<br>${turned(y, x)[0].name}: ${format(ratio)}`,
    onClick: ({ x, y }) => choose({ location: turned(y, x)[0].code }),
  });
}

function placeCurves(places, models, skillOf, board) {
  const lines = models.map((model) => {
    const own = places
      .filter((place) => !Number.isNaN(skillOf(place, model)))
      .sort((a, b) => skillOf(a, model) - skillOf(b, model));
    const extra = {
      text: own.map(({ name }) => name),
      customdata: own.map(({ code }) => code),
      mode: own.length > 1 ? "lines" : "markers", // thousands of markers are slow to draw
      hovertemplate: "%{text}: %{y:.2f}",
    };
    return modelLine(
      model,
      own.map((_, at) => (at + 1) / own.length),
      own.map((place) => skillOf(place, model)),
      extra,
    );
  });
  const layout = {
    xaxis: { title: { text: "Share of locations" }, tickformat: ".0%" },
    yaxis: { title: { text: relativeLabel(board) }, ...ratioAxis(lines) },
    shapes: [levelGuide(1)],
  };
  return plot("Skill by location", lines, layout, {
    onClick: ({ customdata }) => choose({ location: customdata }),
  });
}
