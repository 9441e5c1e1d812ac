// Load data files on demand. They are scripts, because a page opened from disk may not fetch.
"use strict";

const NO_DATE = -(2 ** 31);
const ARRAY_TYPES = { u1: Uint8Array, i4: Int32Array, f4: Float32Array, f8: Float64Array };
const received = new Map();
const loading = new Map();

/** Every data file is one call of this. */
function receive(name, content) {
  received.set(name, content);
}

function runScript(name) {
  return new Promise((resolve, reject) => {
    const src = `${document.body.dataset.files}/${name}.js`;
    const onerror = () => {
      loading.delete(name);
      reject(new Error(`${src} is missing. Reload the page: the report may have been rebuilt.`));
    };
    document.head.append(h("script", { src, onload: resolve, onerror }));
  });
}

/** The content of a file, with its packed tables as columns of typed arrays. */
function load(name) {
  if (!loading.has(name))
    loading.set(
      name,
      runScript(name).then(() => unpackAll(received.get(name) ?? {})),
    );
  return loading.get(name);
}

async function unpackAll(content) {
  for (const [key, value] of Object.entries(content)) {
    if (value?.packed) content[key] = await unpack(value);
  }
  return content;
}

/** The reverse of `pack` in encoding.py. */
async function unpack({ rows, types, packed }) {
  const text = atob(packed);
  const deflated = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) deflated[at] = text.charCodeAt(at);
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate-raw"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const table = { rows };
  let read = 0;
  for (const [name, type] of Object.entries(types)) {
    const [wanted, stored = wanted] = type.split(" in ");
    const column = new ARRAY_TYPES[stored](rows);
    const bytes = new Uint8Array(column.buffer);
    const width = column.BYTES_PER_ELEMENT;
    for (let plane = 0; plane < width; plane++) {
      for (let row = 0; row < rows; row++) bytes[row * width + plane] = planes[read++];
    }
    table[name] = stored === wanted ? column : new ARRAY_TYPES[wanted](column);
  }
  return table;
}

function range(length) {
  return Array.from({ length }, (_, at) => at);
}

function rowsWhere(table, test) {
  const rows = [];
  for (let row = 0; row < table.rows; row++) if (test(row)) rows.push(row);
  return rows;
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

function distinct(values) {
  return [...new Set(values)];
}

function ascending(a, b) {
  return a === b ? 0 : a < b ? -1 : 1;
}

/** The smallest and the largest finite value. Spreading a long array into Math.min would overflow the stack. */
function extent(values) {
  const finite = values.filter(Number.isFinite);
  return [
    finite.reduce((a, b) => Math.min(a, b), Infinity),
    finite.reduce((a, b) => Math.max(a, b), -Infinity),
  ];
}

/**
 * Ascending days, with one more inside each gap. That day has no value, so a line breaks there.
 * The usual step is the lower quartile of the steps, which a stray date does not shorten.
 */
function withBreaks(days) {
  const steps = days.slice(1).map((day, at) => day - days[at]);
  const usual = [...steps].sort(ascending)[Math.floor(steps.length / 4)];
  return days.flatMap((day, at) => (steps[at] > 1.5 * usual ? [day, day + usual] : [day]));
}
