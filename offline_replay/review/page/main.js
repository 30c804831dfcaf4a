// The keys, the mouse and the words on the page. An action changes the state at once; drawing follows.

import { clock, stateOf } from "./drawing.js";
import * as episodes from "./episodes.js";
import { allSaved, ask, news, saving } from "./server.js";
import { filters, reading } from "./signal.js";
import { $, centre, draw, lookAt, view } from "./views.js";

const { review } = episodes;
const EDGE_PX = 8;
const FARTHEST_MERGE_S = 10;
const HINTS = {
  one: "Drag an edge to move it, or drag elsewhere to add an episode. S splits at the pointer. The wheel, or , and . go back and on in time. N opens the next recording.",
  gallery: "Click an episode to reject it, and again to accept it. Enter accepts the others on this page, and turns it. G shows the framed one in full.",
};
let [parts, pointerS, frame, failure, remark] = [[], null, null, null, ""];
let waitingKeys = []; // Those pressed while a recording opens. It is null once that is done.

function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

function describe() {
  const { current: item, listed } = review;
  if (!item) {
    const others = parts.some((each) => each.left) ? " Press N for the next recording." : " You can close this page.";
    const isDone = !review.items.some(episodes.isOpen);
    return !isDone ? "Press → to go on." : `${listed.length ? "All are reviewed." : "No episode was detected."}${others}`;
  }
  const words = [`${listed.indexOf(item) + 1} of ${listed.length}`, stateOf(item), `at ${clock(item.start_s, 1)}`];
  words.push(`${(item.end_s - item.start_s).toFixed(2)} s long`);
  if (item.frequency_hz) words.push(`${item.frequency_hz.toFixed(1)} Hz`);
  if (item.confidence != null) words.push(`confidence ${item.confidence.toFixed(2)}`);
  if (item.trigger) words.push(`trigger ${item.trigger}`);
  return words.join(" · ");
}

function show() {
  frame = null;
  const unsaved = saving.failure && `${saving.waiting()} decisions are NOT saved yet. ${saving.failure} Keep this page open: it tries again.`;
  write("warning", unsaved || failure || reading.failure || "");
  $("warning").hidden = !$("warning").textContent;
  write("saved", saving.waiting() ? "Saving…" : "All saved");
  if (!review.part) return;
  const count = (test) => review.items.filter(test).length;
  const [left, kept, rejected] = [episodes.isOpen, episodes.counts, (item) => item.verdict === "rejected"].map(count);
  parts[review.number].left = left;
  parts.forEach(({ title, left }, number) => {
    const [option, text] = [$("part").options[number], `${title} (${left ? `${left} left` : "done"})`];
    if (option.text !== text) option.text = text;
  });
  Object.assign($("bar"), { max: left + kept + rejected || 1, value: left ? kept + rejected : kept + rejected || 1 });
  write("counts", `${kept} accepted or added, ${rejected} rejected, ${left} left`);
  write("near-name", `Retracted onsets (${count((item) => item.is_near_miss && !item.verdict)})`);
  write("about", remark || describe());
  write("hint", HINTS[view.isGallery ? "gallery" : "one"]);
  $("switch").firstChild.textContent = view.isGallery ? "One by one " : "Gallery ";
  draw();
}

function changed() {
  frame ??= requestAnimationFrame(show);
}

async function open(number) {
  waitingKeys ??= [];
  try {
    await allSaved();
    episodes.load(number, await (await ask("part", { part: number })).json());
    [view.reach, view.window, failure] = [null, [0, view.leastS], null];
    centre();
  } catch (error) {
    [failure, waitingKeys] = [error.message, []];
  }
  $("part").value = review.number;
  const keys = waitingKeys ?? [];
  waitingKeys = null;
  keys.forEach(press);
  changed();
}

function merge() {
  const [item, next] = [review.current, episodes.following()];
  if (next && next.start_s - item.end_s <= FARTHEST_MERGE_S) episodes.stretch(item, item.start_s, next.end_s);
  else remark = `No episode follows within ${FARTHEST_MERGE_S} s. Drag the edge to join a later one.`;
}

const middleS = () => (view.window[0] + view.window[1]) / 2;
const spanS = () => view.window[1] - view.window[0];

function zoom(factor) {
  lookAt(middleS(), spanS() * factor);
  view.leastS = spanS();
}

function nextRecording() {
  const later = parts.map((_, step) => (review.number + 1 + step) % parts.length);
  if (parts.length > 1) open(later.slice(0, -1).find((number) => parts[number].left) ?? later[0]);
}

const MOVES = {
  a: () => episodes.judge(true),
  r: () => episodes.judge(false),
  z: episodes.undo,
  m: merge,
  arrowleft: () => episodes.step(-1),
  arrowright: () => episodes.step(1),
  enter: () => view.isGallery && episodes.acceptAll(view.tiles.filter((item) => review.items.includes(item))),
  g: () => (view.isGallery = !view.isGallery),
};
const KEYS = {
  ...MOVES,
  s: () => episodes.split(pointerS),
  n: nextRecording,
  "+": () => (view.reach /= 1.4),
  "=": () => (view.reach /= 1.4),
  "-": () => (view.reach *= 1.4),
  f: () => (view.reach = null),
  i: () => zoom(0.5),
  o: () => zoom(2),
  ",": () => lookAt(middleS() - spanS() / 2),
  ".": () => lookAt(middleS() + spanS() / 2),
};

function act(action, moves = true) {
  if (!review.part) return;
  remark = "";
  action();
  if (moves) centre();
  changed();
}

function press(key) {
  if (waitingKeys) waitingKeys.push(key);
  else act(KEYS[key], key in MOVES);
}

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  const isForControl = (key === "enter" || key.startsWith("arrow")) && event.target.matches("button, select");
  if (!Object.hasOwn(KEYS, key) || isForControl || event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z")) return;
  event.preventDefault();
  // A key that is held down must not judge episodes that nobody has seen.
  if (!(event.repeat && ["a", "r", "m", "s", "n", "enter"].includes(key))) press(key);
});
addEventListener("click", (event) => event.detail && event.target.closest("button, input")?.blur());
addEventListener("change", (event) => event.target.blur());
addEventListener("resize", changed);
news.addEventListener("change", changed);

for (const button of document.querySelectorAll("[data-key]")) button.onclick = () => press(button.dataset.key);
for (const name in filters) $(name).onchange = () => act(() => (filters[name] = Number($(name).value)), false);
$("rest").onclick = () => act(() => episodes.acceptAll(review.listed));
$("part").onchange = () => open(Number($("part").value));
$("order").onchange = $("near").onchange = () =>
  act(() => {
    Object.assign(review, { order: $("order").value, showsNear: $("near").checked, current: null });
    episodes.list();
    episodes.toFirstOpen();
  });
$("gallery").onclick = ({ target }) => {
  const item = view.tiles[[...$("gallery").children].indexOf(target)];
  if (review.items.includes(item)) act(() => episodes.toggle(item));
};
$("timeline").onclick = ({ offsetX }) =>
  act(() => {
    const atS = (offsetX / $("timeline").clientWidth) * review.part.duration_s;
    const distance = (item) => Math.abs(item.start_s - atS);
    if (view.isGallery) review.current = review.listed.toSorted((a, b) => distance(a) - distance(b))[0] ?? null;
    else review.current = null;
    lookAt(atS);
  });

function wireTraces(canvas) {
  const timeOf = (event) => view.window[0] + (event.offsetX / canvas.clientWidth) * spanS();
  const isNear = (a, b) => (Math.abs(a - b) / spanS()) * canvas.clientWidth <= EDGE_PX;
  const edgeAt = (atS) => [review.current, ...review.items].find((item) => item && (isNear(item.start_s, atS) || isNear(item.end_s, atS)));
  let grip = null;
  canvas.onpointerdown = (event) => {
    if (!review.part || event.button) return;
    const atS = timeOf(event);
    const item = edgeAt(atS);
    const fixedS = !item ? atS : atS - item.start_s < item.end_s - atS ? item.end_s : item.start_s;
    grip = { item, fixedS, atS };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    pointerS = timeOf(event);
    canvas.style.cursor = grip || edgeAt(pointerS) ? "ew-resize" : "crosshair";
    if (!grip || (!view.dragged && isNear(grip.atS, pointerS))) return;
    view.dragged = { item: grip.item, start_s: Math.min(grip.fixedS, pointerS), end_s: Math.max(grip.fixedS, pointerS) };
    changed();
  };
  canvas.onpointerup = () => {
    const [{ dragged }, held] = [view, grip];
    [grip, view.dragged] = [null, null];
    if (!held || (held.item && !review.items.includes(held.item))) return changed();
    const clicked = held.item ?? review.items.find((item) => item.start_s <= held.atS && held.atS <= item.end_s);
    act(() => {
      if (dragged) episodes.stretch(held.item, dragged.start_s, dragged.end_s);
      else review.current = clicked ?? review.current;
      episodes.list();
    }, false);
  };
  canvas.onpointerleave = () => (pointerS = null);
  canvas.onwheel = (event) => {
    event.preventDefault();
    act(() => lookAt(middleS() + (Math.sign(event.deltaX + event.deltaY) * spanS()) / 10), false);
  };
}

wireTraces($("traces"));
try {
  view.limits = await (await ask("parts")).json();
  parts = view.limits.parts;
  $("part").append(...parts.map(({ title }, number) => new Option(title, number)));
  await open(Math.max(0, parts.findIndex((each) => each.left)));
} catch (error) {
  failure = error.message;
  changed();
}
