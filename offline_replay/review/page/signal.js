// The signal of a stretch of time. The latest are kept, so that a step can be drawn at once.

import { review } from "./episodes.js";
import { ask, news } from "./server.js";

const MOST_KEPT = 120;
const MOST_AT_ONCE = 2; // A browser has few connections, and the edits must not wait for one.
const kept = new Map();
let asked = 0;

export const filters = { high_pass_hz: 0, low_pass_hz: 0, notch_hz: 0 };
export const reading = { failure: null };

// Returns a row of least and greatest values for each channel, or null until they have come.
export function signal([start_s, end_s], channels, bins) {
  const query = { part: review.number, start_s, end_s, bins, channels: channels.join(), ...filters };
  const key = JSON.stringify(query);
  if (!kept.has(key) && asked < MOST_AT_ONCE) fetchRows(key, query, channels.length);
  return kept.get(key) ?? null;
}

async function fetchRows(key, query, count) {
  asked++;
  kept.set(key, null);
  try {
    const values = new Float32Array(await (await ask("traces", query)).arrayBuffer());
    const size = values.length / count;
    kept.set(key, Array.from({ length: count }, (_, row) => described(values.subarray(row * size, (row + 1) * size))));
    reading.failure = null;
  } catch (error) {
    reading.failure = error.message;
    news.dispatchEvent(new Event("change"));
    await new Promise((resolve) => setTimeout(resolve, 1000));
    kept.delete(key);
  }
  asked--;
  if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value);
  news.dispatchEvent(new Event("change"));
}

function described(values) {
  const sorted = values.filter(Number.isFinite).sort();
  const middle = sorted[sorted.length >> 1] ?? 0;
  return { values, middle, reach: Math.max(middle - sorted[0], sorted.at(-1) - middle) || 0 };
}
