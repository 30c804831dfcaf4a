// Draws a page of traces at a time, so that thousands of episodes cost nothing until they are seen.
"use strict";
const PER_PAGE = 12;
const [WIDTH, TOP, HEIGHT, BELOW, RIGHT] = [1020, 14, 84, 18, 80];
const SIGNS = { delivered: "▼", sham: "○", disarmed: "□", suppressed: "✕", failed: "!" };
const counts = (card) => card.confirmed && card.review !== "rejected";
const cards = JSON.parse(document.getElementById("cards").textContent);

function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const node = inSvg
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function roundBelow(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return Number((power * [5, 2, 1].find((step) => step * power <= value * 1.0001)).toPrecision(1));
}

function caption(card) {
  const name = card.id ? `#${card.id} ${card.kind}` : card.kind;
  const parts = [`${name}${card.confirmed === false ? ", retracted" : ""}`];
  parts.push(`${card.subject}, ${card.channel}`);
  parts.push(`${card.start.toFixed(2)} to ${card.end.toFixed(2)} s (${(card.end - card.start).toFixed(1)} s)`);
  if (card.hz) parts.push(`${card.hz.toFixed(1)} Hz`);
  if (card.confidence != null) parts.push(`confidence ${card.confidence.toFixed(2)}`);
  if (card.id && card.label) parts.push(`called ${(card.decided - card.label[0]).toFixed(2)} s after the label's start`);
  else if (card.id) parts.push(`called at ${card.decided.toFixed(2)} s`);
  if (card.review) parts.push(`${card.review} in the review`);
  if (card.unscored) parts.push("not scored");
  if (card.triggers?.length) parts.push(`trigger ${card.triggers[0][1]}`);
  return parts.join(" · ");
}

function outline(card) {
  const bytes = Uint8Array.from(atob(card.trace), (letter) => letter.charCodeAt(0));
  let [path, last] = ["", null];
  for (let i = 0; i < bytes.length; i += 2) {
    const pair = [bytes[i], bytes[i + 1]];
    if (pair[0] === 255) {
      last = null;
      continue;
    }
    if (last !== null && Math.abs(pair[1] - last) < Math.abs(pair[0] - last)) pair.reverse();
    pair.forEach((value, half) => {
      const [x, y] = [((i + half) / bytes.length) * WIDTH, TOP + HEIGHT * (1 - value / 254)];
      path += `${last === null ? "M" : "L"}${x.toFixed(1)} ${y.toFixed(1)}`;
      last = value;
    });
  }
  return path;
}

function draw(parent, card) {
  const figure = add(parent, "figure");
  const title = add(figure, "figcaption");
  if (card.verdict && card.verdict !== "hit") add(title, "strong", {}, card.verdict);
  if (card.confidence != null) add(title, "meter", { value: card.confidence, "aria-label": "Confidence" });
  title.append(caption(card));
  if (!card.trace) return add(figure, "p", { class: "note" }, "This report holds no trace for it.");
  const [from, to] = card.window;
  const x = (time) => Math.min(1, Math.max(0, (time - from) / (to - from))) * WIDTH;
  const floor = TOP + HEIGHT;
  const svg = add(figure, "svg", { viewBox: `0 0 ${WIDTH + RIGHT} ${floor + BELOW}`, role: "img", "aria-label": "Its trace" });
  const box = (name, [start, end], y, height) =>
    add(svg, "rect", { class: name, x: x(start), width: Math.max(2, x(end) - x(start)), y, height });
  if (card.id || card.review) box(counts(card) ? "episode" : "retracted", [card.start, card.end], TOP, HEIGHT);
  if (card.label) box("label", card.label, TOP - 5, 4);
  add(svg, "path", { class: "trace", d: outline(card) });
  if (card.id) add(svg, "path", { class: "decision", d: `M${x(card.decided)} ${TOP - 5}V${floor}` });
  for (const [time, action] of card.triggers ?? []) {
    add(svg, "text", { class: `trigger ${action}`, x: x(time), y: 11 }, SIGNS[action]);
  }
  const step = roundBelow((to - from) / 5);
  for (let tick = Math.ceil(Math.max(0, from) / step); tick * step < to; tick++) {
    add(svg, "path", { class: "rule", d: `M${x(tick * step)} ${floor}v5` });
    add(svg, "text", { x: x(tick * step) + 3, y: floor + 13 }, `${Number((tick * step).toFixed(2))} s`);
  }
  const bar = roundBelow(card.size * 0.7);
  add(svg, "path", { class: "rule", "stroke-width": 2, d: `M${WIDTH + 10} ${floor}v${(-HEIGHT * bar) / card.size}` });
  add(svg, "text", { x: WIDTH + 15, y: floor - 4 }, `${bar} ${card.unit.replace("uV", "µV")}`);
}

function gallery(section, choices) {
  const lists = Object.entries(choices).filter(([, list]) => list.length);
  if (!lists.length) return add(section, "p", {}, "There are none.");
  const nav = add(section, "nav");
  const choice = add(nav, "select", { "aria-label": "What to show" });
  for (const [name, list] of lists) add(choice, "option", {}, `${name} (${list.length})`);
  const back = add(nav, "button", {}, "Earlier");
  const page = add(nav, "input", { type: "number", min: 1, value: 1, "aria-label": "Page" });
  const pages = add(nav, "span");
  const on = add(nav, "button", {}, "Later");
  const shown = add(section, "div");
  function show(number) {
    const list = lists[choice.selectedIndex][1];
    const last = Math.ceil(list.length / PER_PAGE);
    number = Math.min(last, Math.max(1, Math.round(number) || 1));
    [page.value, pages.textContent] = [number, `of ${last}`];
    [back.disabled, on.disabled] = [number === 1, number === last];
    shown.replaceChildren();
    for (const card of list.slice((number - 1) * PER_PAGE, number * PER_PAGE)) draw(shown, card);
  }
  choice.onchange = () => show(1);
  page.onchange = () => show(page.valueAsNumber);
  back.onclick = () => show(page.valueAsNumber - 1);
  on.onclick = () => show(page.valueAsNumber + 1);
  show(1);
}

function sorted(list, name) {
  const lists = Object.create(null);
  for (const card of list) (lists[name(card)] ??= []).push(card);
  return Object.keys(lists).length > 1 ? lists : {};
}

const confirmed = cards.filter(counts);
gallery(document.getElementById("episodes"), {
  Confirmed: confirmed,
  ...sorted(confirmed, (card) => `${card.subject}: ${card.kind} by ${card.detector}`),
  "Confirmed, least confident first": confirmed.filter((card) => card.confidence != null).sort((a, b) => a.confidence - b.confidence),
  Retracted: cards.filter((card) => card.confirmed === false),
  Rejected: cards.filter((card) => card.review === "rejected"),
  ...Object.fromEntries(Object.keys(SIGNS).map((action) => [
    `Trigger ${action}`, cards.filter((card) => card.triggers?.[0]?.[1] === action),
  ])),
});
if (document.getElementById("errors")) {
  const errors = cards.filter((card) => card.verdict && card.verdict !== "hit");
  gallery(document.getElementById("errors"), { "All errors": errors, ...sorted(errors, (card) => card.verdict) });
}
