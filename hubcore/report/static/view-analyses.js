// The figures, notes and tables of the hub's analyses, whoever wrote them.
"use strict";

const MOST_ROWS_SHOWN = 100;

async function analysesView(page) {
  const { analyses } = page.contents;
  const which = choice(
    "analysis",
    "Analysis",
    analyses.map(({ name, problem }) => [name, problem ? `${name} (failed)` : name]),
    analyses.find(({ file }) => file)?.name,
  );
  const { name, file, problem } = analyses.find((entry) => entry.name === which.value);
  if (problem) return page.show([which], notice(problem));
  const failed = analyses.filter((entry) => entry.problem).map((entry) => entry.name);
  const { summary, figures, notes, tables } = await load(file);
  page.show(
    [which],
    [
      failed.length > 0 &&
        notice(`Failed, and so missing here: ${failed.join(", ")}. Choose one above to see why.`),
      card(capitalised(name.replaceAll("_", " ")), summary, notes.length > 0 && bulletList(notes)),
      figures.map(({ title, caption, data, layout }, at) =>
        card(title, caption, plot(`${name}, figure ${at + 1}: ${title}`, data, layout, { minWidth: 560 })),
      ),
      tables.map((table, at) => analysisTable(`${file}-table-${at}`, name, table)),
    ],
  );
}

function analysisTable(id, analysis, { title, columns, rows, total }) {
  const described = columns.map((label, at) => {
    const cells = rows.map((row) => row[at]).filter((cell) => cell !== null);
    const text = cells.some((cell) => typeof cell === "string");
    const format = text
      ? (cell) => cell ?? "–"
      : cells.every(Number.isInteger)
        ? decimals(0)
        : formatFor(cells);
    return { key: String(at), label, text, value: (row) => row[at], cell: (row) => format(row[at]) };
  });
  const lead = present([
    `${counted(total, "row")}.`,
    rows.length > MOST_ROWS_SHOWN && `The first ${MOST_ROWS_SHOWN} in this order are shown.`,
    total > rows.length &&
      `Sorting and the download cover the first ${counted(rows.length, "row")}; hubcore analyze gives all.`,
  ]).join(" ");
  return downloadCard(
    `Table: ${title.replaceAll("_", " ")}`,
    lead,
    `${analysis}-${title}`,
    () => [columns, ...rows],
    sortableTable(id, described, rows, { most: MOST_ROWS_SHOWN }),
  );
}
