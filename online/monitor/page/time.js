// Times in words, and the way from signal time to the clock and back.
// A clock reading is kept as seconds since that clock read 1970, so this browser's zone plays no part.
import { $, run } from "./shared.js";

const DAY_S = 86400;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const STEPS_S = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const two = (number) => String(number).padStart(2, "0");
const dayOf = (seconds) => Math.floor(seconds / DAY_S);

export const usesClock = () => run.clock.length > 0 && $("times").value === "clock";
export const readingAt = (signalS) => signalS + (run.clock.findLast(([fromS]) => fromS <= signalS) ?? run.clock[0])[1];

// There are none for a time that the clock skipped, and two for one that it repeated.
function signalTimesOf(reading) {
  const found = run.clock.map(([, offsetS]) => reading - offsetS);
  return found.filter((at, index) => at >= run.clock[index][0] - 1 && at < (run.clock[index + 1]?.[0] ?? Infinity) + 1);
}

export function duration(seconds, digits = 0) {
  const rounded = Math.floor(Math.max(0, seconds) * 10 ** digits + 1e-4) / 10 ** digits;
  const [days, hours, minutes] = [dayOf(rounded), Math.floor(rounded / 3600) % 24, Math.floor(rounded / 60) % 60];
  const rest = (rounded % 60).toFixed(digits).padStart(digits ? 3 + digits : 2, "0");
  return days || hours ? `${days ? `${days} d ` : ""}${hours}:${two(minutes)}:${rest}` : `${minutes}:${rest}`;
}

export const timeOfDay = (reading, digits = 0) => new Date(Math.round(reading * 1000)).toISOString().slice(11, digits ? 20 + digits : 19);

export function date(reading, hasYear = false) {
  const day = new Date(reading * 1000);
  return `${day.getUTCDate()} ${MONTHS[day.getUTCMonth()]}${hasYear ? ` ${day.getUTCFullYear()}` : ""}`;
}

// With its date, unless that is the date in the header.
export function moment(signalS, digits = 0) {
  if (!usesClock()) return duration(signalS, digits);
  const reading = readingAt(signalS);
  return (dayOf(reading) === dayOf(run.status.clock_s ?? readingAt(0)) ? "" : `${date(reading)} `) + timeOfDay(reading, digits);
}

function multiples(start, end, most) {
  const step = STEPS_S.find((each) => (end - start) / each <= most) ?? DAY_S * Math.ceil((end - start) / most / DAY_S);
  const first = Math.ceil(start / step);
  return [step, Array.from({ length: Math.max(0, Math.floor(end / step) - first + 1) }, (_, index) => (first + index) * step)];
}

// Returns [signal time, text] for round times.
export function ticks(startS, endS, most) {
  if (!usesClock()) {
    const [step, times] = multiples(Math.max(0, startS), endS, most);
    return times.map((at) => [at, step >= DAY_S ? `${dayOf(at)} d` : duration(at, step < 1 ? 1 : 0)]);
  }
  const offsetS = readingAt(endS) - endS;
  const [step, readings] = multiples(Math.max(0, startS) + offsetS, endS + offsetS, most);
  if (step >= 60) {
    const text = (reading) => (reading % DAY_S ? timeOfDay(reading).slice(0, 5) : date(reading));
    return readings.flatMap((reading) => signalTimesOf(reading).slice(-1).map((at) => [at, text(reading)]));
  }
  // A short axis is even, whatever small corrections the clock had. It follows only a change of the hour.
  const shift = (reading) => 1800 * Math.round((readingAt(reading - offsetS) - reading) / 1800);
  return readings.map((reading) => [reading - offsetS, timeOfDay(reading + shift(reading), step < 1 ? 1 : 0)]);
}

function readingsOf(text, lastS) {
  const [, day, ...parts] = text.match(/^(?:(\d{4}-\d\d-\d\d)[ T]+)?([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$/) ?? [];
  const midnight = Date.parse(day) / 1000;
  if (!parts.length || (day && !(midnight && new Date(midnight * 1000).toISOString().startsWith(day)))) {
    throw new Error("Give a time such as 14:30, 14:30:05 or 2026-03-01 14:30, or the time since the start, such as +1:30.");
  }
  const [first, last] = day ? [dayOf(midnight), dayOf(midnight)] : [dayOf(readingAt(0)), dayOf(readingAt(lastS))];
  const seconds = parts[0] * 3600 + parts[1] * 60 + Number(parts[2] ?? 0);
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * DAY_S + seconds);
}

// Returns the signal time that a person means: of several, the nearest to `nearS`.
export function readTime(text, nearS) {
  const lastS = run.setup.duration_s ?? run.status.now_s;
  const [, days = 0, elapsed] = text.match(/^\+? *(?:(\d+) *d +)?((?:\d+:){0,2}\d+(?:\.\d+)?)(?: *s)?$/) ?? [];
  const isClock = usesClock() && !/^\+|d|^[\d. s]+$/.test(text);
  if (!isClock && !elapsed) throw new Error("Give the time since the start, such as 90, 1:30 or 2:01:30.");
  const sinceStart = () => days * DAY_S + elapsed.split(":").reduce((sum, part) => 60 * sum + Number(part), 0);
  const found = (isClock ? readingsOf(text, lastS).flatMap(signalTimesOf) : [sinceStart()]).filter((at) => at <= lastS);
  if (!found.length) throw new Error(`There is no signal from ${text}. It runs from ${moment(0)} to ${moment(lastS)}.`);
  return found.reduce((best, at) => (Math.abs(at - nearS) < Math.abs(best - nearS) ? at : best));
}
