// Sortable tables, and their download as CSV.
"use strict";

/**
 * `columns` have a `key`, a `label`, a `value(row)` to sort by, and perhaps a `cell(row)`, a `hint`,
 * `text: true`, and `descending: true` if the first click puts large values on top.
 * The first column heads its row. `order` is the key to sort by at first; a leading minus reverses it.
 * `apart` is a `heading` and a `test(row)` for rows that stand below the others in that first order.
 */
function sortableTable(name, columns, rows, { order = "", most = Infinity, apart } = {}) {
  const choiceName = `sort-${name}`;
  const keyOf = (text) => text?.replace(/^-/, "");
  const sorting =
    [chosen(choiceName), order].find((text) => columns.some(({ key }) => key === keyOf(text))) ?? "";
  const by = columns.find(({ key }) => key === keyOf(sorting));
  const sign = sorting.startsWith("-") ? -1 : 1;
  const sorted = by ? [...rows].sort((a, b) => compareCells(by.value(a), by.value(b), sign)) : rows;
  const headings = columns.map((column) => {
    const descends = column === by ? sign > 0 : column.descending;
    const onclick = () => choose({ [choiceName]: `${descends ? "-" : ""}${column.key}` });
    const state = column === by && (sign > 0 ? "ascending" : "descending");
    const button = h(
      "button",
      { id: `${choiceName}-${column.key}`, title: column.hint, onclick },
      column.label,
    );
    return h("th", { scope: "col", class: column.text && "text", "aria-sort": state }, button);
  });
  const line = (row) =>
    h(
      "tr",
      { class: row.highlight },
      columns.map((column, at) => {
        const attributes = {
          scope: at === 0 && "row",
          class: column.text && "text",
          "data-column": column.key,
        };
        return h(at === 0 ? "th" : "td", attributes, (column.cell ?? column.value)(row));
      }),
    );
  const parts = groupBy(sorted.slice(0, most), (row) => sorting === order && Boolean(apart?.test(row)));
  const divider = () => h("th", { colspan: columns.length, class: "text" }, h("span", {}, apart.heading));
  const table = h(
    "table",
    { id: name },
    h("thead", {}, h("tr", {}, headings)),
    h("tbody", {}, (parts.get(false) ?? []).map(line)),
    parts.has(true) && [
      h("thead", { class: "divider" }, h("tr", {}, divider())),
      h("tbody", { class: "apart" }, parts.get(true).map(line)),
    ],
  );
  return h(
    "div",
    { class: "scroll", id: `${name}-scroll`, tabindex: 0, role: "region", "aria-label": `Table: ${name}` },
    table,
  );
}

/** Missing values go last in either direction. */
function compareCells(a, b, sign) {
  const [noA, noB] = [a, b].map((value) => value == null || Number.isNaN(value));
  if (noA || noB) return noA - noB;
  return sign * (typeof a === "string" ? a.localeCompare(b) : ascending(a, b));
}

/** A card whose content can be downloaded. `table()` gives the rows of `name`.csv, the header first. */
function downloadCard(title, lead, name, table, ...children) {
  const section = card(title, lead, children);
  section.prepend(downloadButton(name, table));
  return section;
}

function downloadButton(name, table) {
  const onclick = () => {
    const lines = table().map((row) => `${row.map(csvCell).join(",")}\n`);
    // The byte-order mark makes spreadsheets read UTF-8.
    const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
    h("a", { href, download: `${name.replace(/[^\w-]+/g, "-")}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  };
  return h("button", { class: "action download", id: `download-${name}`, onclick }, "Download CSV");
}

function csvCell(value) {
  if (value == null || Number.isNaN(value)) return "NA";
  if (typeof value === "number") return String(value).replace("Infinity", "Inf");
  const text = /^[=+\-@\t\r]/.test(value) && Number.isNaN(Number(value)) ? `'${value}` : value; // not a formula
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
