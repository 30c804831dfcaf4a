// A row for each animal, with a timeline of the last 24 hours or of the whole run.
import { goTo } from "./episodes.js";
import { $, add, choose, colours, columnsOf, hasEnded, run, view, write } from "./shared.js";
import { duration, moment, ticks } from "./time.js";

const SIGNS = { watching: "●", "warming up": "◌", onset: "△", discharge: "▲", "no signal": "✕", ended: "■" };
let rows = [];
let timeline = null;

const figure = (number) => number.toFixed(number && number < 10 ? 1 : 0);
const shareOf = (timeS) => (timeS - timeline.start_s) / (timeline.total_s - timeline.start_s);

export function buildAnimals() {
  rows = run.setup.members.map(([name, channels]) => {
    const row = add($("rows"), "tr");
    const cells = ["", "", "", "n", "n", "n", "n stimuli", ""].map((className) => add(row, "td", { className }));
    const own = columnsOf(channels);
    add(cells[0], "button", { textContent: name, title: `Show the channels of ${name}`, onclick: () => choose(own) });
    const canvas = add(cells[7], "canvas");
    const timeAt = (event) => timeline.start_s + (event.offsetX / canvas.clientWidth) * (timeline.total_s - timeline.start_s);
    canvas.onpointermove = (event) => timeline && (canvas.title = `Go to ${moment(timeAt(event))}`);
    canvas.onclick = (event) => {
      if (!own.some((column) => view.columns.includes(column))) choose(own);
      if (timeline) goTo(timeAt(event));
    };
    return { cells, canvas, size: channels.length };
  });
}

export function showAnimals({ animals }) {
  animals.forEach((animal, index) => {
    const { cells, size } = rows[index];
    const state = hasEnded() ? "ended" : run.status.stream === "receiving" ? animal.state : "no signal";
    const faults = Object.values(animal.bad);
    write(cells[1], `${SIGNS[state]} ${state}`, state === "no signal" ? "bad" : state);
    const share = size > 1 ? `${faults.length} of ${size} ` : "";
    write(cells[2], faults.length ? `${share}${[...new Set(faults)].join(", ")}` : "good", faults.length ? "bad" : "");
    if (!timeline) return;
    const { confirmed, retracted, brief, delivered, sham, failed, in_discharge_s, unusable_s } = timeline.sums[index];
    const usableS = timeline.now_s - timeline.start_s - unusable_s;
    write(cells[3], `${confirmed}${brief ? ` +${brief} brief` : ""}`);
    cells[3].title = `${retracted} more onsets were retracted`;
    write(cells[4], usableS < 1 ? "–" : figure((confirmed * 3600) / usableS));
    cells[4].title = `Of ${duration(usableS)} of usable signal`;
    write(cells[5], `${duration(in_discharge_s)}${usableS < 1 ? "" : ` (${figure((100 * in_discharge_s) / usableS)}%)`}`);
    const arming = animal.armed ? (animal.off_schedule ? "armed, outside hours · " : "armed · ") : "";
    write(cells[6], `${arming}${delivered} / ${sham}${failed ? ` · ${failed} FAILED` : ""}`);
  });
}

function showTicks() {
  const marks = ticks(timeline.start_s, timeline.total_s, $("ticks").clientWidth / 62).filter(([at]) => shareOf(at) > 0.06 && shareOf(at) < 0.94);
  $("ticks").replaceChildren();
  for (const [at, textContent] of marks) add($("ticks"), "span", { textContent }).style.left = `${100 * shareOf(at)}%`;
}

// Bars show the share of the time in discharge, on one scale for all animals.
export function showTimeline(latest = timeline) {
  if (!(timeline = latest) || !$("ticks").clientWidth) return;
  const [colour, most] = [colours(), Math.max(0.01, ...timeline.shares.map((shares) => Math.max(...shares)))];
  const height = rows[0].canvas.clientHeight;
  $("ticks").title = `A full bar is ${Math.round(100 * most)}% of the time in discharge. Red is without usable signal.`;
  showTicks();
  timeline.rows.forEach((digits, index) => {
    const pen = Object.assign(rows[index].canvas, { width: digits.length, height }).getContext("2d", { willReadFrequently: true });
    const fill = (style, ...box) => Object.assign(pen, { fillStyle: style }).fillRect(...box);
    const [place, tall] = [(timeS) => shareOf(timeS) * digits.length, height - 3];
    fill(colour.line, 0, 3, place(timeline.now_s), tall);
    for (let bin = 0; bin < digits.length; bin++) {
      const [bar, lost] = [Math.ceil((tall * timeline.shares[index][bin]) / most), Math.ceil(tall * timeline.unusable[index][bin])];
      if (lost) fill(colour.alarm, bin, 3, 1, lost);
      if (bar) fill(colour.episode, bin, height - bar, 1, bar);
      if (digits[bin] & 2) fill(colour.stimulus, bin - 1, 1, 2, 2);
    }
    if (view.endS !== null) fill(`${colour.text}90`, place(view.endS - view.spanS), 0, Math.max(2, place(view.endS) - place(view.endS - view.spanS)), height);
  });
}
