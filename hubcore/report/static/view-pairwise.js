// The matrix of score ratios between every two models.
"use strict";

const MOST_PAIRED_MODELS = 60;

async function pairwiseView(page) {
  const selection = await selectScores(page.contents);
  const rows = selectRows(selection);
  if (!rows.models.length) return page.show(selection.controls, nothingSelected());
  if (!selection.board.main)
    return page.show(selection.controls, notice("These scores cannot be compared as ratios."));
  const [matrices, n] = [pairSums(rows), rows.models.length];
  const all = standings(rows);
  const models = all.slice(0, MOST_PAIRED_MODELS);
  const ids = models.map(({ id }) => id);
  const pair = (a, b) => [scoreRatio(matrices, n, a.at, b.at), sharedTasks(matrices, n, a.at, b.at)];
  const format = decimals(2);
  const csv = () => [
    ["model_id", "compare_against", "mean_scores_ratio", "count"],
    ...all.flatMap((a) => all.map((b) => [a.id, b.id, Number(pair(a, b)[0].toPrecision(6)), pair(a, b)[1]])),
  ];
  const lead =
    `The row's mean ${metricLabel(selection.board.main)} divided by the column's, on the tasks that both forecast. ` +
    `Blue means that the row did better.${all.length > models.length ? ` These are the best ${models.length} of ${all.length} models.` : ""}`;
  const matrix = ratioMap("Pairwise score ratios", {
    ratios: models.map((a) => models.map((b) => pair(a, b)[0])),
    rows: ids,
    columns: ids,
    describe: (y, x, ratio) =>
      `${ids[y]} ÷ ${ids[x]}<br>${format(ratio)} on ${counted(pair(models[y], models[x])[1], "task")}`,
  });
  page.show(selection.controls, downloadCard(selectionInWords(selection), lead, "pairwise", csv, matrix));
}
