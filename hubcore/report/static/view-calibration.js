// Calibration: how often quantiles and intervals held what happened.
"use strict";

async function calibrationView(page) {
  const boards = page.contents.boards.filter(({ type, scale }) => type === "quantile" && scale === "natural");
  boards.sort((a, b) => (a.levels === "common") - (b.levels === "common")); // the shared level may be the median alone
  if (!boards.length) return page.show([], notice("Calibration needs scored quantile forecasts."));
  const selection = await selectScores(page.contents, boards);
  const rows = selectRows(selection);
  if (!rows.models.length) return page.show(selection.controls, nothingSelected());
  const { picked, legend } = scoredModelPicker(selection, rows);
  const { levels, intervalWidths } = selection.board;
  const below = levels.map((level) => [
    Number(level),
    summaryOf(rows, { name: `quantile_coverage_${level}` }),
  ]);
  const inside = intervalWidths.map((width) => [
    width / 100,
    summaryOf(rows, { name: `interval_coverage_${width}` }),
  ]);
  page.show(selection.controls, [
    card(selectionInWords(selection), "A well-calibrated model follows the diagonal.", legend),
    h(
      "div",
      { class: "pair even" },
      inside.length > 0 &&
        card(
          "Intervals",
          "Below the diagonal, the model's intervals were too narrow; above it, too wide.",
          coveragePlot("Interval coverage", inside, picked, "Central interval", "Outcomes inside it"),
        ),
      card(
        "Quantiles",
        "Below the diagonal, the model's forecasts ran low; above it, high.",
        coveragePlot("Quantile coverage", below, picked, "Quantile level", "Outcomes at or below it"),
      ),
    ),
  ]);
}

/** `points` holds [nominal share, each model's actual share]. */
function coveragePlot(name, points, picked, across, up) {
  const nominal = points.map(([share]) => share);
  const lines = picked.map((model) =>
    modelLine(
      model,
      nominal,
      points.map(([, shares]) => shares[model.at]),
      { connectgaps: true },
    ),
  );
  const axis = (text) => ({ title: { text }, range: [-0.02, 1.02], tickformat: ".0%", hoverformat: ".1~%" });
  const diagonal = guide({ x0: 0, x1: 1, y0: 0, y1: 1 });
  return plot(name, lines, {
    xaxis: axis(across),
    yaxis: axis(up),
    shapes: [diagonal],
    hovermode: "x unified",
    height: 420,
  });
}
