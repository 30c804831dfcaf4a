// Draws the traces, animal by animal, with episodes and triggers on them.
import { block, canvas, font, ink, label, line, pen, tag } from "./drawing.js";
import { whyRetracted } from "./episodes.js";
import { follow, gainOf } from "./gains.js";
import { drawEvidence, drawSpectrogram } from "./panels.js";
import { colours, roundBelow, run, unitOf, view } from "./shared.js";
import { date, moment, readingAt, ticks, usesClock } from "./time.js";

const [RIGHT, TOP, AXIS, LONGEST_NAME, LEAST_TEXT] = [74, 16, 20, 96, 8];
const SIGNS = { delivered: "▼", sham: "○", suppressed: "✕", disarmed: "−", failed: "!" };
let box = { left: 92 };
let colour;

export function binsWanted() {
  const width = Math.round((canvas.clientWidth - box.left - RIGHT) * devicePixelRatio);
  const most = Math.min(2500, 64000 / (view.columns.length || 1), view.spanS * run.setup.filter_rate_hz);
  return Math.max(50, Math.floor(Math.min(width, most)));
}

// `named` holds the columns whose name, or whose animal's name, is at that point.
export function pointAt({ offsetX, offsetY }) {
  const { start_s, end_s } = run.frame;
  const share = Math.min(1, Math.max(0, (offsetX - box.left) / box.width));
  const row = view.rows[Math.min(view.rows.length - 1, Math.max(0, Math.floor((offsetY - TOP) / box.row)))];
  const isOfAnimal = offsetX < box.names || box.row < LEAST_TEXT;
  const named = offsetX < box.left && offsetY < box.floor ? view.rows.filter((each) => (isOfAnimal ? each.subject === row.subject : each === row)) : [];
  return { ...row, timeS: start_s + share * (end_s - start_s), named: named.map(({ column }) => column) };
}

function layOut(frame) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  const pixels = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.textBaseline = "middle";
  block(colour.page, 0, 0, width, height);
  font(12, "bold");
  const widest = (names) => Math.ceil(Math.min(LONGEST_NAME, Math.max(0, ...names.map((name) => pen.measureText(name).width))));
  const subjects = view.rows.flatMap(({ subject, name }) => (subject && subject !== name && subject !== "animal" ? [subject] : []));
  const names = subjects.length ? widest([...new Set(subjects)]) + 18 : 0;
  font();
  const left = Math.max(72, names + widest(view.rows.map(({ name }) => name)) + 14);
  const bottom = height - AXIS;
  const evidence = bottom - Math.round(Math.min(110, height / (view.rows.length > 8 || frame.spectrogram ? 10 : 5)));
  const floor = evidence - (frame.spectrogram ? Math.round(Math.min(150, height / 4)) : 0);
  const row = (floor - TOP) / (view.rows.length || 1);
  const x = (time) => left + ((time - frame.start_s) / (frame.end_s - frame.start_s)) * (width - left - RIGHT);
  const bands = new Map();
  view.rows.forEach(({ subject }, index) => {
    const [top, tall] = bands.get(subject) ?? [TOP + index * row, 0];
    bands.set(subject, [top, tall + row]);
  });
  box = { left, names, width: width - left - RIGHT, floor, evidence, bottom, row, x, bands };
}

function drawEpisode(episode, frame, [top, height]) {
  const { x } = box;
  const [left, right] = [x(episode.start_s), x(episode.end_s ?? frame.status.now_s)];
  if (["confirmed", "offset"].includes(episode.step)) {
    block(colour.shade, left, top, right - left, height);
    line([[left, top], [right, top]], colour.episode, [], height > 30 ? 2 : 1);
  } else {
    line([[left, top], [right, top], [right, top + height], [left, top + height], [left, top]], colour.episode, [4, 4]);
  }
  const reach = frame.evidence.animals.length === 1 || episode.id === view.episode ? box.bottom : top + height;
  line([[x(episode.decided_s), top], [x(episode.decided_s), reach]], colour.episode, [2, 3]);
  if (height < 60) return;
  const sure = episode.confidence === null || right - left < 200 ? "" : ` · confidence ${episode.confidence.toFixed(2)}`;
  if (episode.step === "retracted") label(`#${episode.id} retracted: ${whyRetracted(episode)}`, Math.max(right, x(episode.decided_s)) + 4, top + 11, colour.episode);
  else label(`#${episode.id}${sure}`, Math.max(box.left + 24, right - 4), top + 11, colour.episode, "right");
}

function drawSpans(frame) {
  const { x, bands } = box;
  for (const [start, end] of frame.gaps) {
    block(colour.panel, x(start), TOP, Math.max(2, x(end) - x(start)), box.floor - TOP);
    label("gap", (x(Math.max(start, frame.start_s)) + x(Math.min(end, frame.end_s))) / 2, TOP - 7, colour.dim, "center");
  }
  for (const episode of frame.episodes) if (bands.has(episode.subject)) drawEpisode(episode, frame, bands.get(episode.subject));
  const spans = [...frame.missed.map((each) => [...each, "missed"]), ...(view.selection ? [[...view.selection, ""]] : [])];
  for (const [subject, start, end, text] of spans.filter(([name]) => bands.has(name))) {
    const [top, height] = bands.get(subject);
    line([[x(start), top], [x(start), top + height - 2], [x(end), top + height - 2], [x(end), top]], colour.stimulus, [], 2);
    label(text, x(start) + 4, top + 9, colour.stimulus);
  }
}

// The faults are those of the present, so they are not shown on the past.
const faultOf = (frame, { animal, name }) => (frame.end_s >= frame.status.now_s - 1 && Object.entries(frame.status.animals[animal]?.bad ?? {}).find(([bad]) => bad === name)?.[1]) || "";

function drawSignal(frame) {
  const ratio = devicePixelRatio;
  const [left, top, width, height] = [box.left, TOP, box.width, box.floor - TOP].map((each) => Math.round(each * ratio));
  const [image, row] = [pen.getImageData(left, top, width, height), box.row * ratio];
  view.rows.forEach((each, index) => {
    const [trace, fault] = [frame.traces.get(each.column), faultOf(frame, each)];
    if (!trace) return;
    const level = follow(each.column, trace, frame.end_s, fault);
    const { rowSize, isInverted } = gainOf(each.column);
    const [middle, reach] = [(index + 0.5) * row, (fault ? 0.5 : 1) * row];
    const scale = ((isInverted ? -1 : 1) * row) / (rowSize ?? Infinity);
    const style = fault ? colour.faint : colour.trace;
    ink(image, trace, { middle, scale, level, highest: middle - reach, lowest: middle + reach, thickness: ratio * (box.row < 12 ? 0.6 : 1), style });
  });
  pen.putImageData(image, left, top);
}

function drawMarks(frame) {
  const { x, bands } = box;
  for (const [at, text] of frame.notes) {
    line([[x(at), TOP], [x(at), box.floor]], colour.dim, [8, 4]);
    label(`✎ ${text}`, x(at) + 4, box.floor - 8, colour.text, "left", 220);
  }
  if (frame.start_s < frame.status.held_from_s) {
    label(`All channels are held only since ${moment(frame.status.held_from_s)}. For earlier signal, replay the recording.`, box.left + 4, TOP - 8, colour.dim);
  }
  font(14, "bold");
  for (const [at, subject, action] of frame.triggers.filter(([, name]) => bands.has(name))) {
    const style = { delivered: colour.stimulus, sham: colour.sham, failed: colour.episode }[action] ?? colour.text;
    const [top, height] = bands.get(subject);
    if (["delivered", "sham"].includes(action)) line([[x(at), top], [x(at), top + height]], style, action === "sham" ? [5, 4] : [], 2);
    label(SIGNS[action], x(at), bands.size === 1 ? top - 7 : top + 5, style, "center");
  }
}

function drawNames(frame) {
  const { left, names, row, bands } = box;
  const right = left + box.width;
  view.rows.forEach((each, index) => {
    const [y, fault, isPicked] = [TOP + (index + 0.5) * row, faultOf(frame, each), view.picked.includes(each.column)];
    const { rowSize, isInverted } = gainOf(each.column);
    const style = isPicked ? colour.page : fault ? colour.episode : colour.text;
    font(Math.min(12, Math.floor(row) + 1));
    if (isPicked) block(colour.stimulus, names, y - row / 2, left - names - 3, row);
    if (row >= LEAST_TEXT || (!names && index % Math.ceil(LEAST_TEXT / row) === 0)) {
      if (row < LEAST_TEXT) font(10);
      label(each.name, left - 6, y, style, "right", left - names - 8);
    }
    if (rowSize && row >= LEAST_TEXT) {
      const size = roundBelow(rowSize * Math.min(0.85, 70 / row));
      block(colour.text, right + 6, y - (size / rowSize / 2) * row, 2, (size / rowSize) * row);
      const unit = unitOf(each.column);
      label(unit === "µV" && size >= 1000 ? `${size / 1000} mV` : `${size} ${unit}`, right + 12, y, colour.dim, "left", RIGHT - 13);
    }
    font(11);
    const remarks = [fault && row < LEAST_TEXT ? `${each.name}: ${fault}` : fault, isInverted && "inverted"].filter(Boolean);
    if (remarks.length) tag(remarks.join(", "), left + 5, y - Math.max(0, row / 2 - 10), fault ? colour.episode : colour.dim, colour.page);
  });
  for (const [subject, [top, height]] of bands) {
    font(Math.max(LEAST_TEXT, Math.min(12, Math.floor(height))), "bold");
    if (names) label(subject ?? "other", 12, top + height / 2, subject ? colour.text : colour.dim, "left", names - 16);
  }
  font();
}

function drawAxis(frame) {
  const { x, left, bottom } = box;
  for (const [at, text] of ticks(frame.start_s, frame.end_s, box.width / 110)) {
    line([[x(at), bottom], [x(at), bottom + 4]], colour.dim);
    if (x(at) > left + 28 || !usesClock()) label(text, x(at), bottom + 13, colour.dim, "center");
  }
  if (usesClock()) label(date(readingAt(Math.max(0, frame.start_s))), left - 6, bottom + 13, colour.text, "right");
  for (const y of [box.floor, bottom]) line([[left, y], [left + box.width, y]], colour.line);
}

export function drawTraces(frame) {
  if (canvas.clientWidth < 320 || canvas.clientHeight < 60) return;
  colour = colours();
  layOut(frame);
  const borders = view.rows.length > box.bands.size ? [...box.bands.values()].slice(1) : [];
  for (const [top] of borders) line([[4, top], [box.left + box.width, top]], colour.line);
  pen.save();
  pen.beginPath();
  pen.rect(box.left, 0, box.width, box.bottom);
  pen.clip();
  drawSpans(frame);
  drawSignal(frame);
  drawMarks(frame);
  pen.restore();
  if (frame.spectrogram) drawSpectrogram(frame, box, colour);
  drawEvidence(frame, box, colour);
  drawNames(frame);
  drawAxis(frame);
}
