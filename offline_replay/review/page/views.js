// The two views: one episode on all its channels, and a gallery of many.

import { begin, clock, drawEpisode, drawRows, drawScales, drawTimeline, drawUnusable, nameEpisode, stateOf, write } from "./drawing.js";
import { review } from "./episodes.js";
import { signal } from "./signal.js";

const PER_PAGE = 24;
const AHEAD = 3;
const [TOP, BOTTOM, TILE_TOP] = [18, 18, 8];
const TILE_ROOM = 1.3; // A tile cuts off what would only reach into the next row.

export const $ = (id) => document.getElementById(id);
export const view = { isGallery: false, window: [0, 10], leastS: 10, reach: null, dragged: null, limits: null, tiles: [] };

function around(item, leastS, marginS) {
  const spanS = Math.min(view.limits.longest_s, Math.max(leastS, 1.1 * (item.end_s - item.start_s) + 2 * marginS));
  const fromS = Math.min((item.start_s + item.end_s - spanS) / 2, item.start_s - marginS);
  return [fromS, fromS + spanS];
}

export function centre() {
  if (review.current) view.window = around(review.current, view.leastS, 2);
}

export function lookAt(middleS, spanS = view.window[1] - view.window[0]) {
  const at = Math.max(0, Math.min(middleS, review.part.duration_s));
  const half = Math.max(1, Math.min(spanS, view.limits.longest_s)) / 2;
  view.window = [at - half, at + half];
}

function channelsFor(item) {
  const { most_channels: most } = view.limits;
  const count = review.part.channels.length;
  const first = Math.max(0, Math.min(count - most, (item?.channel ?? 0) - most / 2));
  return Array.from({ length: Math.min(count, most) }, (_, row) => first + row);
}

// The gain stays the same from one episode to the next, so that their sizes can be compared.
function fit(rows) {
  view.reach ||= Math.max(...rows.map((row) => row.reach));
}

function drawOne() {
  const { current, items, listed, part } = review;
  const sheet = begin($("traces"), view.window);
  const [channels, bins] = [channelsFor(current), Math.max(10, Math.min(4000, sheet.width))];
  const rows = signal(view.window, channels, bins);
  const rowHeight = (sheet.height - TOP - BOTTOM) / channels.length;
  const visible = items.filter((item) => item.end_s > sheet.fromS && item.start_s < sheet.toS && item !== view.dragged?.item);
  drawUnusable(sheet);
  for (const item of visible) drawEpisode(sheet, item, item === current);
  if (view.dragged) drawEpisode(sheet, { ...view.dragged, verdict: "accepted" }, true);
  if (rows) {
    fit(rows);
    drawRows(sheet, rows, TOP, rowHeight, view.reach || 1);
    const later = listed.slice(listed.indexOf(current) + 1);
    const next = [later[0], ...later.filter((item) => !item.verdict).slice(0, AHEAD)];
    for (const item of next.filter(Boolean)) signal(around(item, view.leastS, 2), channelsFor(item), bins);
  }
  for (const item of visible) nameEpisode(sheet, item);
  channels.forEach((channel, row) => write(sheet, part.channels[channel], 6, TOP + rowHeight * row + 14));
  drawScales(sheet, rowHeight, view.reach);
  return Boolean(rows);
}

function drawGallery() {
  const { current, listed } = review;
  const place = current ? listed.indexOf(current) : Math.max(0, listed.length - 1);
  view.tiles = listed.slice(place - (place % PER_PAGE)).slice(0, PER_PAGE);
  while ($("gallery").children.length < PER_PAGE) $("gallery").append(document.createElement("canvas"));
  const drawn = [...$("gallery").children].map((canvas, number) => {
    const item = view.tiles[number];
    canvas.hidden = !item;
    if (!item) return true;
    const sheet = begin(canvas, around(item, 4, 0.7));
    const rows = signal([sheet.fromS, sheet.toS], [item.channel], Math.max(10, 2 * sheet.width));
    canvas.ariaCurrent = item === current;
    canvas.ariaLabel = `${clock(item.start_s)}, ${(item.end_s - item.start_s).toFixed(1)} s, ${stateOf(item)}`;
    drawEpisode(sheet, item, true);
    if (rows) fit(rows);
    if (rows) drawRows(sheet, rows, TILE_TOP, sheet.height - TILE_TOP, TILE_ROOM * (view.reach || 1));
    nameEpisode({ ...sheet, x: () => 0 }, item, canvas.ariaLabel);
    return Boolean(rows);
  });
  return drawn.every(Boolean);
}

export function draw() {
  [$("traces").hidden, $("gallery").hidden] = [view.isGallery, !view.isGallery];
  document.querySelector("main").ariaBusy = !(view.isGallery ? drawGallery() : drawOne());
  drawTimeline($("timeline"), view.window);
}
