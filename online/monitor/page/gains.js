// Each channel's gain, as the size of signal that fills its row.
import { log, run, view } from "./shared.js";

const [REMEMBERED, LEVEL_EVERY_S] = [300, 0.5];
const [LEAST_ROW, MOST_ROW] = [10, 45]; // In multiples of the background.
const gains = new Map();

export function gainOf(column) {
  if (!gains.has(column)) gains.set(column, { rowSize: null, isFitted: true, isInverted: false, looks: [] });
  return gains.get(column);
}

// The level of a trace, the distance from it of the background, and that of the spikes.
function measure(trace) {
  const some = new Float32Array(trace.length);
  let count = 0;
  for (let i = 0; i < trace.length; i += 3) if (!Number.isNaN(trace[i])) some[count++] = trace[i];
  some.subarray(0, count).sort();
  if (!count) return { size: 0, peak: 0 };
  const at = (share) => some[Math.floor(share * count)];
  if (count < trace.length / 60) return { level: at(0.5), size: 0, peak: 0 };
  return { level: at(0.5), size: (at(0.84) - at(0.16)) / 2, peak: Math.max(at(0.5) - at(0.005), at(0.995) - at(0.5)) };
}

// The gain suits the last minutes that were looked at. It changes seldom, and no artefact flattens it for long.
function fit(gain, look) {
  gain.looks = [...gain.looks.slice(1 - REMEMBERED), look];
  const background = gain.looks.map(({ size }) => size).sort((a, b) => a - b)[gain.looks.length >> 2];
  const peak = Math.max(...gain.looks.map((each) => each.peak));
  const wanted = Math.min(MOST_ROW * background, Math.max((view.rows.length > 4 ? 1.8 : 2.5) * peak, LEAST_ROW * background));
  if (!gain.rowSize || wanted > 1.15 * gain.rowSize || wanted < 0.5 * gain.rowSize) gain.rowSize = Number(wanted.toPrecision(2));
}

// Returns the level on which the trace is centred.
export function follow(column, trace, endS, fault) {
  const gain = gainOf(column);
  const condition = [fault, ...Object.values(run.frame.filters)].join();
  const isRecent = view.endS === null && Math.abs(endS - gain.levelAtS) < LEVEL_EVERY_S;
  if (isRecent && gain.rowSize && gain.level !== undefined && gain.condition === condition) return gain.level;
  const look = measure(trace);
  Object.assign(gain, { level: look.level, levelAtS: endS });
  if (gain.condition !== condition) Object.assign(gain, { condition, looks: [], lookedAtS: null });
  // So great a change is the electrode's or the amplifier's, and what came before it is no guide.
  const { size = look.size } = gain.looks.at(-1) ?? {};
  if (look.size > 25 * size || (look.size && look.size < size / 25)) gain.looks = [];
  if (gain.isFitted && look.size && (!gain.looks.length || Math.abs(endS - gain.lookedAtS) >= 1)) {
    gain.lookedAtS = endS;
    fit(gain, look);
  }
  return look.level;
}

const affected = () => (view.picked.length ? view.picked : run.setup.channels.map((_, column) => column));

// Without a factor, the gain is fitted again.
export function changeGain(factor) {
  const changing = affected().map(gainOf);
  for (const gain of changing) {
    gain.isFitted = !factor || !gain.rowSize;
    Object.assign(gain, { looks: [], rowSize: gain.isFitted ? null : Number((gain.rowSize / factor).toPrecision(3)) });
  }
  log("row_size", changing.find((gain) => gain.rowSize)?.rowSize ?? 0);
}

export const areInverted = () => affected().every((column) => gainOf(column).isInverted);

export function invert() {
  const isInverted = !areInverted();
  for (const column of affected()) gainOf(column).isInverted = isInverted;
  log("inverted", [...gains].flatMap(([column, gain]) => (gain.isInverted ? [column + 1] : [])));
}
