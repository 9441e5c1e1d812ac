// Draw Plotly figures. Plotly is most of the site's weight, so it loads with the first figure.
"use strict";

const { colours: COLOURS, ink: INK, grid: GRID } = PALETTE; // from style.py
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "star", "cross", "x"];
const GLYPHS = ["●", "■", "◆", "▲", "▼", "★", "✚", "✖"];
const MUTED = "#8793a0";
const RATIO_TICKS = [0.5, 0.7, 1, 1.4, 2];
const plotsByName = new Map();

/** A place for a figure, which `drawPlots` fills once it is in the page. */
function plot(name, data, layout, { onClick, minWidth = 0, maxWidth = 9999 } = {}) {
  if (!plotsByName.has(name))
    plotsByName.set(name, h("div", { class: "plot", role: "figure", "aria-label": name }));
  const element = plotsByName.get(name);
  element.figure = { data, layout: { height: 380, ...layout }, onClick };
  element.style.cssText = `height:${Number(element.figure.layout.height)}px;min-width:${minWidth}px;max-width:${maxWidth}px`;
  return h("div", { class: "scroll" }, element);
}

async function drawPlots(isCurrent) {
  // Plotly would fetch the world's borders for any map. Analyses bring their own outlines.
  window.PlotlyGeoAssets ??= { topojson: { world_110m: { type: "Topology", objects: {}, arcs: [] } } };
  if (plotsByName.size && !window.Plotly) await load("plotly.min");
  for (const [name, element] of [...plotsByName]) {
    if (!isCurrent()) return;
    if (element.isConnected) {
      await draw(element).catch((error) =>
        element.replaceWith(notice(`This figure cannot be drawn: ${error.message}`)),
      );
    } else {
      Plotly.purge(element);
      plotsByName.delete(name);
    }
  }
}

async function draw(element) {
  const { data, layout, onClick } = element.figure;
  const byTouch = matchMedia("(pointer: coarse)").matches; // there, dragging must scroll the page
  const own = { ...asText(layout), width: undefined, template: theme(), ...(byTouch && { dragmode: false }) };
  const tools = { modeBarButtons: [["toImage", "resetScale2d"]], ...(byTouch && { displayModeBar: false }) };
  await Plotly.react(element, asText(data), own, {
    responsive: true,
    displaylogo: false,
    showTips: false,
    ...tools,
  });
  element.removeAllListeners("plotly_click");
  if (onClick) element.on("plotly_click", (event) => onClick(event.points[0]));
}

function theme() {
  const axis = {
    gridcolor: GRID,
    zerolinecolor: GRID,
    tickcolor: "transparent",
    ticklabelstandoff: 3,
    automargin: true,
    title: { standoff: 10 },
  };
  const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK };
  return {
    layout: {
      font,
      colorway: COLOURS,
      xaxis: axis,
      yaxis: axis,
      margin: { l: 10, r: 10, t: 24, b: 10 },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
      hoverlabel: { namelength: -1, font: { family: font.family } },
    },
  };
}

/** Plotly reads links and styles in any text. Disarm every tag but line breaks and those of hover templates. */
function asText(value, key = "") {
  if (typeof value === "string") {
    const tags = key === "hovertemplate" ? /<(?!br>|\/?b>|\/?extra>)(?=[a-z/])/gi : /<(?!br>)(?=[a-z/])/gi;
    return value.replace(/&(?=#?\w+;)/g, "&amp;").replace(tags, "&lt;");
  }
  if (Array.isArray(value)) return value.map((item) => asText(item, key));
  if (value?.constructor !== Object) return value;
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, asText(item, name)]));
}

function translucent(colour, opacity) {
  return `rgba(${[1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16))},${opacity})`;
}

function modelLine({ id, colour, symbol }, x, y, extra = {}) {
  const marker = { symbol, size: x.length > 40 ? 4 : 7 };
  return {
    type: "scatter",
    mode: "lines+markers",
    name: id,
    x,
    y,
    line: { color: colour, width: 2 },
    marker,
    showlegend: false,
    ...extra,
  };
}

function guide(place) {
  return { type: "line", layer: "below", line: { color: MUTED, width: 1, dash: "dash" }, ...place };
}

function levelGuide(y) {
  return guide({ xref: "paper", x0: 0, x1: 1, y0: y, y1: y });
}

/** A logarithmic axis that holds 1, with ticks at round ratios. */
function ratioAxis(lines) {
  const [low, high] = extent([0.9, 1.1, ...lines.flatMap(({ y }) => y)].map(Math.log10));
  const steps =
    high - low < 0.5
      ? [1, 1.1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9]
      : high - low < 1.5
        ? [1, 1.5, 2, 3, 5, 7]
        : high - low < 3
          ? [1, 2, 5]
          : [1];
  const tickvals = range(13).flatMap((power) => steps.map((step) => step * 10 ** (power - 6)));
  const margin = (high - low) / 20;
  return { type: "log", range: [low - margin, high + margin], tickvals, tickformat: ",.2~r" };
}

/** An axis with a row or column for each name. Codes such as 06 stay text, and names may repeat. */
function namesAxis(names, extra = {}) {
  return {
    tickvals: range(names.length),
    ticktext: names,
    tickfont: { size: 11 },
    showgrid: false,
    zeroline: false,
    fixedrange: true,
    ...extra,
  };
}

function namesDown(names) {
  return namesAxis(names, { range: [names.length - 0.5, -0.5] });
}

function rowHeight(rows) {
  return rows > 20 ? 17 : 30;
}

function colourBar(extra) {
  return { thickness: 10, lenmode: "pixels", len: 150, y: 1, yanchor: "top", outlinewidth: 0, ...extra };
}

/** A heat map of ratios around 1: blue for lower, which is better, and orange for higher. */
function ratioMap(name, { ratios, rows, columns, describe, onClick }) {
  const width = Math.min(110, Math.max(16, 760 / columns.length));
  const labelled = width >= 40;
  const trace = {
    type: "heatmap",
    z: ratios.map((row) =>
      row.map((ratio) => (Number.isNaN(ratio) ? null : Math.max(-1, Math.min(1, Math.log2(ratio))))),
    ),
    hovertext: ratios.map((row, y) => row.map((ratio, x) => describe(y, x, ratio))),
    ...(labelled && {
      text: ratios.map((row) => row.map(decimals(2)).map((text) => text.replace("–", ""))),
      texttemplate: "%{text}",
    }),
    hoverinfo: "text",
    hoverongaps: false,
    zmin: -1,
    zmax: 1,
    xgap: 1,
    ygap: 1,
    colorscale: [
      [0, "#0b5fa5"],
      [0.25, "#86b9dd"],
      [0.5, "#f1f1ee"],
      [0.75, "#f3b56f"],
      [1, "#b84a00"],
    ],
    colorbar: colourBar({
      tickvals: RATIO_TICKS.map(Math.log2),
      ticktext: ["≤0.5", "0.7", "1", "1.4", "≥2"],
    }),
  };
  const longest = (names) => 6 * extent(names.map((own) => own.length))[1];
  const slanted = longest(columns) > width || narrowerThan(640);
  const layout = {
    xaxis: namesAxis(columns, { side: "top", tickangle: slanted ? -55 : 0 }),
    yaxis: namesDown(rows),
    height:
      Math.max(150, rows.length * (labelled && rows.length < 12 ? 48 : rowHeight(rows.length))) +
      50 +
      (slanted ? 0.85 * longest(columns) : 0),
  };
  const wide = (cell) => longest(rows) + 100 + columns.length * cell;
  return plot(name, [trace], layout, { onClick, minWidth: wide(labelled ? 36 : 14), maxWidth: wide(130) });
}
