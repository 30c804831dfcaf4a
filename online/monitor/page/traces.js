// Draws the traces, with episodes and triggers on them and the evidence below.
import { $, clock, colours, roundBelow, run, view } from "./shared.js";

const [LEFT, RIGHT, TOP, AXIS] = [92, 74, 20, 22];
const SIGNS = { delivered: "▼", sham: "○", suppressed: "✕", disarmed: "−", failed: "!" };
const MOST_EVIDENCE = 2.5;
const canvas = $("traces");
const pen = canvas.getContext("2d", { alpha: false });
let box, colour;

export function binsWanted() {
  const width = (canvas.clientWidth - LEFT - RIGHT) * Math.min(devicePixelRatio, 1.5);
  return Math.max(50, Math.min(2500, Math.round(width), Math.round(32000 / (view.columns.length || 1))));
}

export function pointAt(event) {
  const { start_s, end_s, columns } = run.frame;
  const share = Math.min(1, Math.max(0, (event.offsetX - LEFT) / box.width));
  const row = Math.min(columns.length - 1, Math.max(0, Math.floor((event.offsetY - TOP) / box.row)));
  return { timeS: start_s + share * (end_s - start_s), channel: run.setup.channels[columns[row]] };
}

// The level of a trace, the distance from it of the background, and that of the spikes.
function measure(trace) {
  const some = trace.filter((value, index) => index % 3 === 0 && !Number.isNaN(value)).sort();
  const at = (share) => some[Math.floor(share * some.length)] ?? 0;
  if (some.length < trace.length / 20) return { level: at(0.5), size: 0, peak: 0 };
  return { level: at(0.5), size: (at(0.84) - at(0.16)) / 2, peak: Math.max(at(0.5) - at(0.005), at(0.995) - at(0.5)) };
}

// Until the gain is set by hand, it only falls, as far as it takes for discharges to fit.
function fit(measures) {
  const sizes = measures.map(({ size }) => size).filter(Boolean).sort((a, b) => a - b);
  if (!sizes.length || !view.isFitted) return;
  if (view.rowSize === null) view.rowSize = view.leastRowSize = sizes[sizes.length >> 1] * 20;
  const needed = Math.max(...measures.map(({ peak }) => peak)) * (measures.length > 2 ? 1.4 : 2.2);
  if (needed > view.rowSize) view.rowSize = Math.min(1.1 * needed, 3 * view.leastRowSize);
}

function line(points, style, dash = [], width = 1) {
  Object.assign(pen, { strokeStyle: style, lineWidth: width });
  pen.setLineDash(dash);
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(Math.round(x) + 0.5, Math.round(y) + 0.5);
  pen.stroke();
  pen.setLineDash([]);
}

function label(text, x, y, style = colour.dim, align = "left", most = undefined) {
  Object.assign(pen, { fillStyle: style, textAlign: align });
  while (most && text.length > 2 && pen.measureText(text).width > most) text = `${text.slice(0, -2)}…`;
  pen.fillText(text, x, y);
}

function curve(values, xOf, yOf, style, width = 1) {
  Object.assign(pen, { strokeStyle: style, lineWidth: width, lineJoin: "bevel" });
  pen.beginPath();
  let isDown = false;
  for (let i = 0; i < values.length; i++) {
    const known = !Number.isNaN(values[i]);
    if (known) pen[isDown ? "lineTo" : "moveTo"](xOf(i), yOf(values[i]));
    isDown = known;
  }
  pen.stroke();
}

// The stretches of rows, as [top, height], that are of one animal.
function bandsOf(frame, subject) {
  const own = new Set(run.setup.members.find(([name]) => name === subject)?.[1]);
  const bands = [];
  frame.columns.forEach((column, row) => {
    if (!own.has(run.setup.channels[column])) return;
    const [top, last] = [TOP + row * box.row, bands.at(-1)];
    if (last && Math.abs(last[0] + last[1] - top) < 0.5) last[1] += box.row;
    else bands.push([top, box.row]);
  });
  return bands;
}

function drawSpans(frame, x) {
  for (const [start, end] of frame.gaps) {
    pen.fillStyle = colour.panel;
    pen.fillRect(x(start), TOP, Math.max(2, x(end) - x(start)), box.floor - TOP);
    label("gap", Math.max(LEFT + 16, (x(start) + x(end)) / 2), TOP + 10, colour.dim, "center");
  }
  for (const episode of frame.episodes) {
    const [left, right] = [x(episode.start_s), x(episode.end_s ?? frame.status.now_s)];
    for (const [top, height] of bandsOf(frame, episode.subject)) {
      if (["confirmed", "offset"].includes(episode.step)) {
        pen.fillStyle = colour.shade;
        pen.fillRect(left, top, right - left, height);
        line([[left, top], [right, top]], colour.episode, [], height > 16 ? 2 : 1);
      } else {
        line([[left, top], [right, top], [right, top + height], [left, top + height], [left, top]], colour.episode, [4, 4]);
      }
      const reach = frame.evidence.animals.length === 1 || episode.id === view.episode ? box.bottom : top + height;
      line([[x(episode.decided_s), top], [x(episode.decided_s), reach]], colour.episode, [2, 3]);
      const sure = episode.confidence === null || right - left < 130 ? "" : ` · confidence ${episode.confidence.toFixed(2)}`;
      if (height > 60) label(`#${episode.id}${sure}`, Math.max(LEFT + 24, right - 4), top + 11, colour.episode, "right");
    }
  }
  const spans = [...frame.missed.map((each) => [...each, "missed"]), ...(view.selection ? [[...view.selection, ""]] : [])];
  for (const [subject, start, end, text] of spans) {
    for (const [top, height] of bandsOf(frame, subject)) {
      line([[x(start), top], [x(start), top + height - 2], [x(end), top + height - 2], [x(end), top]], colour.stimulus, [], 2);
      label(text, x(start) + 4, top + 9, colour.stimulus);
    }
  }
}

function drawMarks(frame, x) {
  for (const [at, text] of frame.notes) {
    line([[x(at), TOP], [x(at), box.floor]], colour.dim, [8, 4]);
    label(`✎ ${text}`, x(at) + 4, box.floor - 8, colour.text, "left", 220);
  }
  pen.font = "bold 14px system-ui, sans-serif";
  for (const [at, subject, action] of frame.triggers) {
    const style = { delivered: colour.stimulus, sham: colour.sham, failed: colour.episode }[action] ?? colour.text;
    for (const [top, height] of bandsOf(frame, subject).slice(0, 1)) {
      if (action === "delivered") line([[x(at), top], [x(at), top + height]], style, [], 2);
      label(SIGNS[action], x(at), top === TOP ? top - 8 : top + 4, style, "center");
    }
  }
}

function drawEvidence(frame, x) {
  const { animals, first_s, every_s } = frame.evidence;
  const y = (value) => box.bottom - (Math.min(value, MOST_EVIDENCE) / MOST_EVIDENCE) * (box.bottom - box.floor - 8);
  const peaks = frame.curves.map((values) => values.reduce((most, value) => (value > most ? value : most), 0));
  const chosen = frame.episodes.find(({ id }) => id === view.episode)?.subject;
  let lead = animals.findIndex((index) => run.setup.members[index][0] === chosen);
  if (lead < 0) lead = peaks.indexOf(Math.max(...peaks));
  const xOf = (i) => x(first_s + i * every_s);
  frame.curves.forEach((values, index) => index === lead || curve(values, xOf, y, peaks[index] > 0.8 ? colour.dim : colour.line));
  if (lead >= 0) curve(frame.curves[lead], xOf, y, colour.stimulus, 1.5);
  line([[LEFT, y(1)], [LEFT + box.width, y(1)]], colour.episode, [6, 4]);
  return { thresholdY: y(1), name: animals.length > 1 ? run.setup.members[animals[lead]][0] : "" };
}

function drawMargins(frame, x, evidence) {
  const { channels, units } = run.setup;
  const bad = Object.assign(Object.create(null), ...frame.status.animals.map((animal) => animal.bad));
  const every = Math.ceil(11 / box.row);
  frame.columns.forEach((column, row) => {
    const [name, y] = [channels[column], TOP + (row + 0.5) * box.row];
    const fault = view.endS === null && bad[name];
    if (row % every === 0) label(name, LEFT - 8, y, fault ? colour.episode : colour.text, "right", LEFT - 12);
    if (fault) label(fault, LEFT + box.width + 6, y, colour.episode);
  });
  const middle = (box.floor + box.bottom) / 2;
  label("Evidence", LEFT - 8, middle - 7, colour.stimulus, "right");
  label(evidence.name, LEFT - 8, middle + 8, colour.stimulus, "right", LEFT - 12);
  label("threshold", LEFT + box.width + 6, evidence.thresholdY, colour.episode);
  const step = roundBelow((frame.end_s - frame.start_s) / 5);
  for (let tick = Math.max(0, Math.ceil(frame.start_s / step)); tick * step <= frame.end_s; tick++) {
    line([[x(tick * step), box.bottom], [x(tick * step), box.bottom + 4]], colour.dim);
    label(clock(tick * step, step < 1 ? 1 : 0), x(tick * step), box.bottom + 13, colour.dim, "center");
  }
  for (const y of [box.floor, box.bottom]) line([[LEFT, y], [LEFT + box.width, y]], colour.line);
  if (!view.rowSize || !frame.columns.length) return;
  const [size, seconds] = [roundBelow((view.rowSize * 60) / box.row), roundBelow(55 / (x(1) - x(0)))];
  const [left, foot] = [LEFT + box.width + 8, box.floor - 18];
  line([[left, foot - (size / view.rowSize) * box.row], [left, foot], [left + x(seconds) - x(0), foot]], colour.text, [], 2);
  label(`${size} ${units[frame.columns[0]].replace("uV", "µV")}`, left + 5, foot - 12, colour.text, "left", RIGHT - 14);
  label(seconds < 1 ? `${seconds * 1000} ms` : `${seconds} s`, left + 5, foot + 10, colour.text);
}

export function drawTraces(frame) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  const pixels = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  const floor = height - AXIS - Math.min(130, height / 5);
  box = { width: width - LEFT - RIGHT, floor, bottom: height - AXIS, row: (floor - TOP) / (frame.columns.length || 1) };
  colour = colours();
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  Object.assign(pen, { fillStyle: colour.page, font: "12px system-ui, sans-serif", textBaseline: "middle" });
  pen.fillRect(0, 0, width, height);
  const x = (time) => LEFT + ((time - frame.start_s) / (frame.end_s - frame.start_s)) * box.width;
  const measures = frame.traces.map(measure);
  fit(measures);

  pen.save();
  pen.beginPath();
  pen.rect(LEFT, 0, box.width, height);
  pen.clip();
  drawSpans(frame, x);
  frame.traces.forEach((trace, row) => {
    // Each bin is a least and a greatest value. They are joined in the order that the trace runs.
    const path = trace.slice();
    for (let i = 2; i < path.length; i += 2) {
      if (Math.abs(path[i + 1] - path[i - 1]) < Math.abs(path[i] - path[i - 1])) [path[i], path[i + 1]] = [path[i + 1], path[i]];
    }
    const [middle, scale] = [TOP + (row + 0.5) * box.row, box.row / (view.rowSize ?? 1)];
    const [highest, lowest] = [Math.max(TOP, middle - 1.5 * box.row), Math.min(floor, middle + 1.5 * box.row)];
    const yOf = (value) => Math.min(lowest, Math.max(highest, middle - (value - measures[row].level) * scale));
    curve(path, (i) => LEFT + (i / path.length) * box.width, yOf, colour.trace, ratio < 1.5 ? 1 / ratio : 0.75);
  });
  const evidence = drawEvidence(frame, x);
  drawMarks(frame, x);
  pen.restore();
  drawMargins(frame, x, evidence);
}
