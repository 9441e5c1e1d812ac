// Pairwise relative skill and its block bootstrap, as numerics/skill.py works them out.
"use strict";

const MILLISECONDS_PER_SLICE = 40;

/** Two square matrices end to end: A's summed score over the tasks shared with B, then how many those are. */
function pairSums({ board, sums, groups, models, realTime }) {
  const n = models.length;
  const matrices = new Float64Array(2 * n * n);
  const positions = new Int32Array(board.models.length).fill(-1);
  for (const [at, model] of models.entries()) positions[model] = at;
  const { size, tasks } = sums.groups;
  let end = 0;
  sums.groupEnds ??= size.map((own) => {
    end += own;
    return end;
  });
  for (const group of groups) {
    const present = [];
    const scores = [];
    for (let member = sums.groupEnds[group] - size[group]; member < sums.groupEnds[group]; member++) {
      const [at, score] = [positions[sums.members.model[member]], sums.members.sum[member]];
      if (at >= 0 && !Number.isNaN(score) && !(realTime && sums.members.backtest[member])) {
        present.push(at);
        scores.push(score);
      }
    }
    present.forEach((a, own) => {
      for (const b of present) {
        matrices[a * n + b] += scores[own];
        matrices[(n + a) * n + b] += tasks[group];
      }
    });
  }
  return matrices;
}

function sharedTasks(matrices, n, a, b) {
  return matrices[(n + a) * n + b];
}

/** The ratio of A's mean score to B's on their shared tasks; NaN if they share none. */
function scoreRatio(matrices, n, a, b) {
  if (sharedTasks(matrices, n, a, b) === 0) return NaN;
  const own = matrices[a * n + b];
  const theirs = matrices[b * n + a];
  return own === theirs ? 1 : own / theirs;
}

/** The geometric mean of each model's ratios, its own 1 included. */
function skillsOf(matrices, n) {
  const [logs, pairs] = [new Float64Array(n), new Float64Array(n)];
  for (let a = 0; a < n; a++) {
    for (let b = a; b < n; b++) {
      const log = Math.log(scoreRatio(matrices, n, a, b));
      if (Number.isNaN(log)) continue;
      logs[a] += log;
      logs[b] -= log;
      pairs[a] += 1;
      if (b !== a) pairs[b] += 1;
    }
  }
  return Array.from(logs, (log, at) => Math.exp(log / pairs[at]));
}

/** Skills over the baseline's; NaN for a model that shares no task with it in `matrices`. */
function scaledBy(skills, baseline, matrices) {
  if (baseline < 0) return skills;
  const meetsBaseline = (a) => sharedTasks(matrices, skills.length, a, baseline) > 0;
  return skills.map((skill, a) => (meetsBaseline(a) ? skill / skills[baseline] : NaN));
}

function relativeSkill(rows) {
  const [matrices, n] = [pairSums(rows), rows.models.length];
  const skills = skillsOf(matrices, n);
  const isAlone = (a) => range(n).every((b) => a === b || sharedTasks(matrices, n, a, b) === 0);
  return { skills, scaled: scaledBy(skills, rows.baseline, matrices), isAlone };
}

/** [lower, upper] for each of `rows.models`; null with too few rounds, or once `isCurrent` turns false. */
async function skillIntervals(rows, { draws, rounds: fewest, share }, isCurrent) {
  const n = rows.models.length;
  const byRound = splitRows(rows, "round")
    .map(([, part]) => pairSums(part))
    .filter((matrices) => matrices.subarray(n * n).some((shared) => shared > 0));
  const rounds = byRound.length;
  if (rounds < fewest) return null;
  const length = Math.max(
    1,
    Math.min(Math.max(Math.ceil(rounds ** (1 / 3)), overlappingRounds(rows)), Math.floor(rounds / 3)),
  );
  const blocks = range(rounds).map((start) => addRounds(new Float64Array(2 * n * n), byRound, start, length));
  const allRounds = pairSums(rows);
  const nextStart = randomBelow(rounds, rows.board.random.word);
  const [total, results] = [new Float64Array(2 * n * n), []];
  let sliceBegan = performance.now();
  while (results.length < draws) {
    total.fill(0);
    for (let missing = rounds; missing > 0; missing -= length) {
      if (missing >= length) addRounds(total, blocks, nextStart(), 1);
      else addRounds(total, byRound, nextStart(), missing);
    }
    results.push(scaledBy(skillsOf(total, n), rows.baseline, allRounds));
    if (performance.now() - sliceBegan > MILLISECONDS_PER_SLICE) {
      await new Promise((resume) => setTimeout(resume));
      if (!isCurrent()) return null;
      sliceBegan = performance.now();
    }
  }
  return range(n).map((at) =>
    centralInterval(
      results.map((skills) => skills[at]),
      share,
    ),
  );
}

function addRounds(total, byRound, start, count) {
  for (let step = 0; step < count; step++) {
    const own = byRound[(start + step) % byRound.length];
    for (let at = 0; at < total.length; at++) total[at] += own[at];
  }
  return total;
}

/** How many rounds in a row forecast one date: their errors hang together. */
function overlappingRounds({ board, sums, cells }) {
  const { round, end } = board.slots;
  const slots = distinct(cells.map((cell) => sums.cells.slot[cell])).filter((slot) => end[slot] !== NO_DATE);
  const counts = [...groupBy(slots, (slot) => end[slot]).values()].map(
    (own) => distinct(own.map((slot) => round[slot])).length,
  );
  return counts.length ? Math.ceil(quantileOf(counts, 0.5)) : 1;
}

/** Draws below `limit` from 32-bit words by Lemire's method, which is how NumPy's `integers` does it. */
function randomBelow(limit, words) {
  let used = 0;
  return () => {
    for (;;) {
      const product = (words[used++] >>> 0) * limit;
      if (product % 2 ** 32 >= 2 ** 32 % limit) return Math.floor(product / 2 ** 32);
    }
  };
}

function centralInterval(values, share) {
  const sorted = Float64Array.from(values.filter((value) => !Number.isNaN(value))).sort();
  const halfToEven = (x) => (x % 1 === 0.5 ? 2 * Math.round(x / 2) : Math.round(x));
  return [(1 - share) / 2, (1 + share) / 2].map(
    (level) => sorted[halfToEven(level * (sorted.length - 1))] ?? NaN,
  );
}
