// A row for each animal, with a timeline of the whole run.
import { $, add, choose, clock, colours, hasEnded, lookAt, run, view, write } from "./shared.js";

const SIGNS = { watching: "●", "warming up": "◌", onset: "△", discharge: "▲", "no signal": "✕", ended: "■" };
let rows = [];
let timeline = null;

export const columnsOf = (names) => names.map((name) => run.setup.channels.indexOf(name));

export function buildAnimals() {
  rows = run.setup.members.map(([name, channels]) => {
    const row = add($("rows"), "tr");
    const cells = ["", "", "", "n", "n", "n", "n stimuli", ""].map((className) => add(row, "td", { className }));
    add(cells[0], "button", { textContent: name, title: `Show the channels of ${name}`, onclick: () => choose(columnsOf(channels)) });
    const canvas = add(cells[7], "canvas", { width: 400, height: 16, title: "Click to look at that time" });
    canvas.onclick = (event) => timeline && lookAt((event.offsetX / canvas.clientWidth) * timeline.total_s + view.spanS / 2);
    return { cells, canvas, size: channels.length };
  });
}

export function showAnimals({ animals, now_s, gap_s }) {
  const signalS = Math.max(1e-9, now_s - gap_s);
  animals.forEach((animal, index) => {
    const { cells, size } = rows[index];
    const { confirmed = 0, retracted = 0, brief = 0, delivered = 0, sham = 0, failed = 0 } = animal.counts;
    const state = hasEnded() ? "ended" : animal.state;
    const faults = Object.values(animal.bad);
    write(cells[1], `${SIGNS[state]} ${state}`, state === "no signal" ? "bad" : state);
    const share = size > 1 ? `${faults.length} of ${size} ` : "";
    write(cells[2], faults.length ? `${share}${[...new Set(faults)].join(", ")}` : "good", faults.length ? "bad" : "");
    write(cells[3], `${confirmed}${brief ? ` +${brief} brief` : ""}`);
    cells[3].title = `${retracted} more onsets were retracted`;
    write(cells[4], ((confirmed * 3600) / signalS).toFixed(0));
    write(cells[5], `${clock(animal.in_discharge_s)} (${((100 * animal.in_discharge_s) / signalS).toFixed(0)}%)`);
    write(cells[6], `${animal.armed ? "armed · " : ""}${delivered} / ${sham}${failed ? ` · ${failed} FAILED` : ""}`);
  });
}

export function showTimeline(latest = timeline) {
  if (!(timeline = latest)) return;
  const colour = colours();
  write($("whole"), `Whole run: 0:00 to ${clock(timeline.total_s)}`);
  timeline.rows.forEach((digits, index) => {
    const pen = rows[index].canvas.getContext("2d");
    const place = (time) => (time / timeline.total_s) * digits.length;
    const fill = (style, ...box) => Object.assign(pen, { fillStyle: style }).fillRect(...box);
    fill(colour.page, 0, 0, digits.length, 16);
    fill(colour.line, 0, 4, place(run.status.now_s), 10);
    for (let bin = 0; bin < digits.length; bin++) {
      const flags = Number(digits[bin]);
      if (flags & 4) fill(colour.page, bin, 4, 1, 10);
      if (flags & 1) fill(colour.episode, bin, 4, 1, 10);
      if (flags & 2) fill(colour.stimulus, bin - 1, 0, 3, 3);
    }
    if (view.endS !== null) fill(colour.text, place(view.endS - view.spanS), 14, Math.max(3, place(view.spanS)), 2);
  });
}
