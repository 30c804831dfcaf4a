// What is drawn below the traces, on their time axis: the spectrogram and the evidence.
import { block, curve, label, line, pen, rgb } from "./drawing.js";
import { gainOf } from "./gains.js";
import { run, unitOf, view } from "./shared.js";

const MOST_EVIDENCE = 2.5;
const RANGE_DB = 40;
const STOPS = ["#000004", "#420a68", "#932667", "#dd513a", "#fca50a", "#fcffa4"].map(rgb);
const SHADES = Array.from({ length: 100 }, (_, index) => {
  const [at, share] = [Math.floor(index / 20), (index % 20) / 20];
  return Uint8ClampedArray.of(...STOPS[at].map((value, part) => value + share * (STOPS[at + 1][part] - value)), 255);
});
const sheet = document.createElement("canvas").getContext("2d", { willReadFrequently: true });

function clipped(box, top, bottom, draw) {
  pen.save();
  pen.beginPath();
  pen.rect(box.left, top, box.width, bottom - top);
  pen.clip();
  draw();
  pen.restore();
}

// Its colours follow the channel's gain, so that they too keep still.
export function drawSpectrogram({ spectrogram, spectra }, box, colour) {
  const { column, first_s, every_s, step_hz, shape } = spectrogram;
  const [[windows, bands], top, bottom] = [shape, box.floor + 4, box.evidence];
  const mostDb = Math.round(20 * Math.log10((gainOf(column).rowSize ?? 1000) / 8));
  Object.assign(sheet.canvas, { width: windows, height: bands });
  const image = sheet.createImageData(windows, bands);
  spectra.forEach((db, index) => {
    const shade = SHADES[Math.max(0, Math.min(99, Math.floor(100 * (1 + (db - mostDb) / RANGE_DB))))];
    if (shade) image.data.set(shade, 4 * ((bands - 1 - (index % bands)) * windows + Math.floor(index / bands)));
  });
  sheet.putImageData(image, 0, 0);
  const left = box.x(first_s - every_s / 2);
  clipped(box, top, bottom, () => pen.drawImage(sheet.canvas, left, top, box.x(first_s + (windows - 0.5) * every_s) - left, bottom - top));
  for (let hz = 10; hz < (bands - 1) * step_hz; hz += 10) {
    label(`${hz} Hz`, box.left - 6, bottom - ((hz / step_hz + 0.5) / bands) * (bottom - top), colour.dim, "right");
  }
  const [keyLeft, tall] = [box.left + box.width + 6, (bottom - top) / 20];
  for (let step = 0; step < 20; step++) block(`rgb(${SHADES[97 - 5 * step].slice(0, 3)})`, keyLeft, top + step * tall, 6, tall + 0.5);
  label(`${mostDb} dB`, keyLeft + 10, top + 7, colour.dim);
  label(`${unitOf(column)}²/Hz`, keyLeft + 10, (top + bottom) / 2, colour.dim);
  label(`${mostDb - RANGE_DB} dB`, keyLeft + 10, bottom - 7, colour.dim);
  const { subject, name } = view.rows.find((row) => row.column === column) ?? { name: run.setup.channels[column] };
  label(subject && subject !== name && run.setup.members.length > 1 ? `${subject}, ${name}` : name, box.left + 6, top + 10, "#fff");
}

export function drawEvidence(frame, box, colour) {
  const { animals, first_s, every_s } = frame.evidence;
  const y = (value) => box.bottom - (Math.min(value, MOST_EVIDENCE) / MOST_EVIDENCE) * (box.bottom - box.evidence - 6);
  const peaks = frame.curves.map((values) => values.reduce((most, value) => (value > most ? value : most), 0));
  const picked = view.rows.find(({ column }) => column === view.picked[0])?.subject;
  const inView = frame.episodes.filter(({ subject }) => box.bands.has(subject)).sort((a, b) => a.id - b.id);
  const chosen = picked ?? (inView.find(({ id }) => id === view.episode) ?? inView.at(-1))?.subject;
  let lead = animals.findIndex((index) => run.setup.members[index][0] === chosen);
  if (lead < 0) lead = peaks.indexOf(Math.max(...peaks));
  const xOf = (i) => box.x(first_s + i * every_s);
  clipped(box, box.evidence, box.bottom, () => {
    frame.curves.forEach((values, index) => index === lead || curve(values, xOf, y, colour.line));
    if (lead >= 0) curve(frame.curves[lead], xOf, y, colour.stimulus, 1.5);
  });
  line([[box.left, y(1)], [box.left + box.width, y(1)]], colour.episode, [6, 4]);
  label("threshold", box.left + box.width + 6, y(1), colour.episode);
  const [middle, name] = [(box.evidence + box.bottom) / 2, animals.length > 1 && run.setup.members[animals[lead]][0]];
  label("Evidence", box.left - 6, middle - (name ? 7 : 0), colour.stimulus, "right");
  if (name) label(name, box.left - 6, middle + 8, colour.stimulus, "right", box.left - 10);
}
