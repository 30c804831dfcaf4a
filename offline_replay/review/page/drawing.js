// Drawing traces, episodes and the timeline on canvases.

import { counts, review } from "./episodes.js";

const COLOURS = { open: "#b35c00", counted: "#0069a5", rejected: "#707070", text: "#16191d", dim: "#555e68" };
const colourOf = (item) => COLOURS[counts(item) ? "counted" : (item.verdict ?? "open")];
export const stateOf = (item) => item.verdict ?? (item.is_near_miss ? "retracted" : "not reviewed");

export function clock(seconds, digits = 0) {
  const rounded = Math.round(Math.max(0, seconds) * 10 ** digits) / 10 ** digits;
  const [hours, minutes] = [Math.floor(rounded / 3600), Math.floor(rounded / 60) % 60];
  const rest = (rounded % 60).toFixed(digits).padStart(digits ? 3 + digits : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

function roundBelow(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return Number((power * [5, 2, 1].find((step) => step * power <= value * 1.0001)).toPrecision(1));
}

// Clears a canvas, and returns its pen with its size and the place of each time.
export function begin(canvas, [fromS, toS]) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  return { pen, width, height, fromS, toS, x: (time) => ((time - fromS) / (toS - fromS)) * width };
}

export function drawEpisode({ pen, height, x }, item, isCurrent) {
  const [left, right] = [x(item.start_s), x(item.end_s)];
  pen.save();
  pen.fillStyle = pen.strokeStyle = colourOf(item);
  pen.globalAlpha = isCurrent ? 0.16 : 0.07;
  pen.fillRect(left, 0, right - left, height);
  pen.globalAlpha = 1;
  pen.lineWidth = isCurrent ? 2 : 1;
  pen.setLineDash(item.verdict === "rejected" || (item.is_near_miss && !item.verdict) ? [5, 4] : []);
  pen.strokeRect(left, -2, right - left, height + 4);
  pen.restore();
}

export function write({ pen }, text, x, y, colour = COLOURS.dim) {
  pen.fillStyle = "#ffffffd0";
  pen.fillRect(x - 2, y - 11, pen.measureText(text).width + 4, 14);
  pen.fillStyle = colour;
  pen.fillText(text, x, y);
}

export function nameEpisode(sheet, item, text = stateOf(item)) {
  write(sheet, text, Math.max(0, sheet.x(item.start_s)) + 5, 14, colourOf(item));
}

// `reach` is the size that fills half of a row.
export function drawRows({ pen, width }, rows, top, rowHeight, reach) {
  pen.strokeStyle = COLOURS.text;
  pen.lineWidth = 0.9;
  pen.lineJoin = "bevel";
  rows.forEach(({ values, middle }, row) => {
    const y = (value) => top + rowHeight * (row + 0.5 - Math.max(-3, Math.min(3, (value - middle) / reach)) / 2);
    let last = null;
    pen.beginPath();
    for (let i = 0; i < values.length; i += 2) {
      const [low, high, x] = [values[i], values[i + 1], ((i + 1) / values.length) * width];
      if (Number.isNaN(low)) {
        last = null;
        continue;
      }
      const [first, second] = last !== null && last > (low + high) / 2 ? [high, low] : [low, high];
      pen[last === null ? "moveTo" : "lineTo"](x, y(first));
      pen.lineTo(x, y(second));
      last = second;
    }
    pen.stroke();
  });
}

export function drawScales(sheet, rowHeight, reach) {
  const { pen, width, height, fromS, toS, x } = sheet;
  const spanS = toS - fromS;
  const stepS = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60].find((each) => spanS / each <= width / 70) ?? 120;
  for (let tick = Math.ceil(Math.max(0, fromS) / stepS); tick * stepS < toS; tick++) {
    write(sheet, clock(tick * stepS, Number(stepS < 1)), x(tick * stepS) + 4, height - 4);
    pen.fillRect(x(tick * stepS), height - 14, 1, 14);
  }
  if (!reach) return;
  const size = roundBelow(reach);
  const text = `${size} ${review.part.unit.replace("uV", "µV")}`;
  write(sheet, text, width - 18 - pen.measureText(text).width, height - 26);
  pen.fillRect(width - 12, height - 24, 2, (-size / reach) * (rowHeight / 2));
}

export function drawUnusable({ pen, height, x }) {
  pen.fillStyle = "#e6e6e6";
  for (const [startS, endS] of review.part.unusable) pen.fillRect(x(startS), 0, x(endS) - x(startS), height);
}

export function drawTimeline(canvas, [fromS, toS]) {
  const sheet = begin(canvas, [0, review.part.duration_s]);
  const { pen, height, x } = sheet;
  drawUnusable(sheet);
  for (const item of review.listed) {
    pen.fillStyle = colourOf(item);
    const top = item.verdict ? height / 2 : 4;
    pen.fillRect(x(item.start_s), top, Math.max(1, x(item.end_s) - x(item.start_s)), height / 2 - 4);
  }
  pen.strokeStyle = COLOURS.text;
  pen.strokeRect(x(fromS), 1, Math.max(2, x(toS) - x(fromS)), height - 2);
}
