// This week's numbers, as a table and as a download.
"use strict";

const MOST_TABLE_ROWS = 600;

/** The names of the central intervals that some rows have, such as 50%, the narrowest first. */
function bandNames(forecasts, rows) {
  return distinct(rows.flatMap((row) => bandsOf(forecasts, row).map(({ name }) => name))).sort();
}

function bandColumns(forecasts, rows, { centre = "Median", format = roughly } = {}) {
  const interval = (name) => {
    const band = ({ row }) => bandsOf(forecasts, row).find((other) => other.name === name);
    return {
      key: `interval${name}`,
      label: `${name} interval`,
      descending: true,
      value: (line) => band(line)?.high,
      cell: (line) => band(line) && `${format(band(line).low)}–${format(band(line).high)}`,
    };
  };
  const value = ({ row }) => forecasts.centre[row];
  return [
    { key: "centre", label: centre, descending: true, value, cell: (line) => format(value(line)) },
    bandNames(forecasts, rows).map(interval),
  ];
}

function weekTable(week, { lines, columns, title, extraCsv }) {
  const all = present([
    { key: "location", label: "Location", text: true, value: ({ place }) => place.name },
    week.overlay && {
      key: "line",
      label: columnLabel(week.overlay),
      text: true,
      value: ({ label }) => label,
    },
    columns,
  ]);
  const cut =
    lines.length > MOST_TABLE_ROWS
      ? ` The table shows ${MOST_TABLE_ROWS} of ${counted(lines.length, "row")}.`
      : "";
  return downloadCard(
    present(["The numbers", title]).join(" "),
    `The download has every date of this model's forecast.${cut}`,
    "forecast",
    () => weekCsv(week, extraCsv),
    sortableTable("week", all, lines, { most: MOST_TABLE_ROWS }),
  );
}

/** A row for each series and date, and for probabilities one for each category too. */
function weekCsv(week, extra) {
  const { index, forecasts } = week;
  const rows = rowsWhere(forecasts, (row) => forecasts.model[row] === week.model);
  const names = new Map(index.placeNames);
  const cellsOf = (row) => index.series[forecasts.series[row]][2];
  const keys = [
    ["model_id", () => index.models[week.model]],
    ["round_id", () => week.round],
    ...index.taskIds.map((name, at) => [name, (row) => cellsOf(row)[at]]),
    week.location && ["location_name", (row) => names.get(cellsOf(row)[0])],
    ["horizon", (row) => forecasts.horizon[row]],
    ["date", (row) => (forecasts.end[row] === NO_DATE ? null : isoDate(forecasts.end[row]))],
  ].filter(Boolean);
  const [header, keysOf] = [keys.map(([name]) => name), (row) => keys.map(([, cell]) => cell(row))];
  const rounded = (value = NaN) => Number(value.toPrecision(6));
  if (!forecasts.centre) {
    const lines = rows.flatMap((row) =>
      chancesOf(week, row).map(([id, chance]) => [...keysOf(row), id, rounded(chance)]),
    );
    return [
      [...header, "output_type_id", index.form === "cdf" ? "cumulative_probability" : "probability"],
      ...lines,
    ];
  }
  const bound = (name, word, end) => [
    `${word}_${Number.parseInt(name, 10)}`,
    (row) => bandsOf(forecasts, row).find((band) => band.name === name)?.[end],
  ];
  const values = [
    [index.shareColumn ? "mean" : "median", (row) => forecasts.centre[row]],
    ...bandNames(forecasts, rows).flatMap((name) => [
      bound(name, "lower", "low"),
      bound(name, "upper", "high"),
    ]),
    ...(extra ? [extra] : []),
  ];
  return [
    [...header, ...values.map(([name]) => name)],
    ...rows.map((row) => [...keysOf(row), ...values.map(([, value]) => rounded(value(row)))]),
  ];
}
