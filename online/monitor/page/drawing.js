// The canvas of the traces, and the ways of drawing on it.
import { $ } from "./shared.js";

export const canvas = $("traces");
export const pen = canvas.getContext("2d", { alpha: false, willReadFrequently: true });
export const font = (size = 12, weight = "") => (pen.font = `${weight} ${size}px system-ui, sans-serif`);
export const rgb = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));

export function line(points, style, dash = [], width = 1) {
  Object.assign(pen, { strokeStyle: style, lineWidth: width });
  pen.setLineDash(dash);
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(Math.round(x) + 0.5, Math.round(y) + 0.5);
  pen.stroke();
  pen.setLineDash([]);
}

export function block(style, ...box) {
  pen.fillStyle = style;
  pen.fillRect(...box);
}

// A long name keeps its end, where names tend to differ.
export function label(text, x, y, style, align = "left", most = undefined) {
  Object.assign(pen, { fillStyle: style, textAlign: align });
  const [head, tail] = [text.slice(0, -3), text.slice(-3)];
  for (let kept = Math.min(60, head.length - 1); most && kept > 0 && pen.measureText(text).width > most; kept--) text = `${head.slice(0, kept)}…${tail}`;
  pen.fillText(text, x, y);
}

// A label that can be read on top of a trace.
export function tag(text, x, y, style, ground) {
  block(ground, x - 3, y - 6, pen.measureText(text).width + 6, 12);
  label(text, x, y, style);
}

export function curve(values, xOf, yOf, style, width = 1) {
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

// Inks a trace into an image, a column of pixels at a time: strokes are too slow for a rack without a
// graphics card. The trace has a least and a greatest value for each bin. Places are in the image's pixels.
export function ink(image, trace, { middle, scale, level, highest, lowest, thickness, style }) {
  const { data, width } = image;
  const [red, green, blue] = rgb(style);
  const [bins, half] = [trace.length / 2, thickness / 2];
  const [ceiling, floor] = [Math.max(highest, 0) + half, Math.min(lowest, image.height) - half];
  let [lastTop, lastFoot] = [NaN, NaN];
  for (let x = 0; x < width; x++) {
    const place = Math.max(0, ((x + 0.5) * bins) / width - 0.5);
    const at = 2 * Math.floor(place);
    const next = Math.min(at + 2, trace.length - 2);
    const share = place - at / 2;
    const low = share ? trace[at] + share * (trace[next] - trace[at]) : trace[at];
    const high = share ? trace[at + 1] + share * (trace[next + 1] - trace[at + 1]) : trace[at + 1];
    const one = Math.min(floor, Math.max(ceiling, middle - (low - level) * scale));
    const other = Math.min(floor, Math.max(ceiling, middle - (high - level) * scale));
    const ownTop = Math.min(one, other);
    const ownFoot = Math.max(one, other);
    const top = (lastFoot < ownTop ? Math.min(ownTop, lastFoot + half) : ownTop) - half;
    const foot = (lastTop > ownFoot ? Math.max(ownFoot, lastTop - half) : ownFoot) + half;
    for (let y = Math.floor(top); y < foot; y++) {
      const cover = Math.min(foot, y + 1) - Math.max(top, y);
      const pixel = 4 * (y * width + x);
      data[pixel] += cover * (red - data[pixel]);
      data[pixel + 1] += cover * (green - data[pixel + 1]);
      data[pixel + 2] += cover * (blue - data[pixel + 2]);
    }
    lastTop = ownTop;
    lastFoot = ownFoot;
  }
}
