// The episodes of one recording, and what a person can do to them. Nothing here waits.

import { save } from "./server.js";

const SHORTEST_S = 0.05;

export const review = { number: 0, part: null, items: [], listed: [], current: null, order: "time", showsNear: false };
let history = [];

const byTime = (a, b) => a.start_s - b.start_s;
const overlap = (a, b) => a.start_s < b.end_s && b.start_s < a.end_s;
const rounded = (time) => Math.round(Math.max(0, Math.min(time, review.part.duration_s)) * 1000) / 1000;
export const counts = (item) => item.verdict === "accepted" || item.verdict === "added";
export const isOpen = (item) => !item.verdict && !item.is_near_miss;
const kept = (item) => ({ ...item, verdict: item.is_detected ? "accepted" : "added" });

export function list() {
  const isShown = (item) => review.showsNear || !item.is_near_miss || counts(item) || item === review.current;
  review.listed = review.items.filter(isShown);
  if (review.order === "confidence") {
    // An episode is doubtful if its confidence is low, and a near miss if it is high.
    const doubt = (item) => (item.is_near_miss ? 2 - (item.confidence ?? 0) : (item.confidence ?? 1));
    review.listed.sort((a, b) => doubt(a) - doubt(b));
  }
}

export function load(number, part) {
  Object.assign(review, { number, part, items: part.items, current: null });
  history = [];
  list();
  toFirstOpen();
}

export function toFirstOpen() {
  review.current = review.listed.find((item) => !item.verdict) ?? null;
}

function swap(before, after) {
  const gone = new Set(before);
  review.items = [...review.items.filter((item) => !gone.has(item)), ...after].sort(byTime);
  save(review.number, before, after);
}

function edit(before, after, current) {
  history.push({ before, after, current: review.current });
  swap(before, after);
  review.current = current;
  list();
}

export function undo() {
  const last = history.pop();
  if (!last) return;
  swap(last.after, last.before);
  review.current = last.current;
  list();
}

const judged = (item, accept) => (accept ? kept(item) : { ...item, verdict: "rejected" });

// After a first verdict comes the next episode without one; after a changed verdict, simply the next.
export function judge(accept) {
  const { current, listed } = review;
  if (!current) return;
  const place = listed.indexOf(current);
  const others = [...listed.slice(place + 1), ...listed.slice(0, place)];
  const next = (current.verdict && listed[place + 1]) || others.find((item) => !item.verdict);
  edit([current], [judged(current, accept)], next ?? null);
}

export function toggle(item) {
  const changed = judged(item, item.verdict === "rejected");
  edit([item], [changed], changed);
}

export function acceptAll(items) {
  const open = new Set(items.filter(isOpen));
  const later = review.listed.slice(review.listed.indexOf(items.at(-1)) + 1);
  const next = later.find((item) => !item.verdict && !open.has(item)) ?? null;
  if (open.size) edit([...open], [...open].map(kept), next);
  else review.current = next;
}

export function step(by) {
  const { current, listed } = review;
  const place = current ? listed.indexOf(current) + by : by > 0 ? 0 : listed.length - 1;
  review.current = listed[place] ?? current;
}

// Gives an episode, or a new one, these bounds. It takes in each episode that it then overlaps.
export function stretch(item, fromS, toS) {
  const bounds = { start_s: rounded(Math.min(fromS, toS)), end_s: rounded(Math.max(fromS, toS)) };
  if (bounds.end_s - bounds.start_s < SHORTEST_S) return;
  const others = review.items.filter((other) => other !== item && overlap(other, bounds));
  for (const other of others.filter((each) => counts(each) || isOpen(each))) {
    bounds.start_s = Math.min(bounds.start_s, other.start_s);
    bounds.end_s = Math.max(bounds.end_s, other.end_s);
  }
  const model = item ?? others[0] ?? { channel: review.current?.channel ?? 0, is_detected: false };
  const changed = kept({ ...model, ...bounds });
  edit(item ? [item, ...others] : others, [changed], changed);
}

export function following() {
  const { current, items } = review;
  return current && items.slice(items.indexOf(current) + 1).find((item) => counts(item) || isOpen(item));
}

export function split(atS) {
  const item = review.current;
  if (!item) return;
  const isInside = (time) => item.start_s + SHORTEST_S <= time && time <= item.end_s - SHORTEST_S;
  const cut = [atS ?? NaN, (item.start_s + item.end_s) / 2].map(rounded).find(isInside);
  if (cut === undefined) return;
  const halves = [{ ...item, end_s: cut }, { ...item, start_s: cut }].map(kept);
  edit([item], halves, halves[0]);
}
