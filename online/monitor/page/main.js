// Asks the run for what is in view, again and again. Reconnecting is just the next question.
import { buildAnimals, showAnimals, showTimeline } from "./animals.js";
import { beep, showControls, wireControls } from "./controls.js";
import { refreshList, showChosen } from "./episodes.js";
import { showHeader } from "./header.js";
import { $, ask, hasEnded, lookAt, redraw, run, view, write } from "./shared.js";
import { binsWanted, drawTraces } from "./traces.js";

const [FRAME_MS, AT_REST_MS, RETRY_MS, LIST_MS, TIMELINE_MS] = [50, 200, 400, 500, 1000];
const seen = { revision: -1, clock: -1, onsets: null, period: null, listAt: -Infinity, timelineAt: -Infinity };
let [isStale, drawingMs, wake] = [true, 0, () => {}];

redraw.addEventListener("view", () => {
  isStale = true;
  wake();
});

async function begin() {
  run.setup = await (await ask("setup")).json();
  write($("title"), run.setup.title);
  buildAnimals();
  wireControls();
}

function spectrogramColumn(columns) {
  const lead = run.frame?.episodes.find(({ id }) => id === view.episode)?.channel;
  return $("spectrogram").checked && columns.length ? (view.picked[0] ?? (view.rows.find(({ name }) => name === lead) ?? view.rows[0]).column) : null;
}

async function fetchFrame() {
  const [columns, bins] = [document.hidden || $("layout").value === "animals" ? [] : view.columns, binsWanted()];
  const filters = { ...view.filters }; // They may change before the answer comes.
  const query = { end_s: view.endS, span_s: view.spanS, bins, columns: columns.join(), ...filters, spectrogram: spectrogramColumn(columns) };
  const data = await (await ask("frame", query)).arrayBuffer();
  const length = new DataView(data).getUint32(0, true);
  const frame = JSON.parse(new TextDecoder().decode(new Uint8Array(data, 4, length)));
  let rest = new Float32Array(data, 4 + length);
  function next(size) {
    const values = rest.subarray(0, size);
    rest = rest.subarray(size);
    return values;
  }
  const traces = new Map(columns.map((column) => [column, next(2 * bins)]));
  const curves = frame.evidence.animals.map(() => next(frame.evidence.count));
  return { ...frame, filters, traces, curves, spectra: rest };
}

// The list and the timelines are asked for less often than the traces.
async function updateTheRest(isUrgent) {
  const [{ revision }, period, now] = [run.status, $("period").value, performance.now()];
  if (revision !== seen.revision && (isUrgent || view.endS !== null || now - seen.listAt > LIST_MS)) {
    await refreshList();
    Object.assign(seen, { revision, listAt: now });
  }
  if (isUrgent || period !== seen.period || now - seen.timelineAt > TIMELINE_MS) {
    showTimeline(await (await ask("timeline", { of: period })).json());
    showAnimals(run.status);
    Object.assign(seen, { period, timelineAt: now });
  }
}

async function update() {
  if (!run.setup) await begin();
  const [wasStale, hadEnded, hadClock] = [isStale, hasEnded(), run.clock.length > 0];
  isStale = false;
  const frame = await fetchFrame();
  const { status } = frame;
  if (status.clock_revision !== seen.clock) {
    run.clock = await (await ask("clock")).json();
    Object.assign(seen, { clock: status.clock_revision, revision: -1 });
  }
  Object.assign(run, { frame, status });
  if (hasEnded() && !hadEnded && run.setup.duration_s && view.endS === null) lookAt(view.spanS);
  const onsets = status.animals.reduce((sum, { counts }) => sum + (counts.confirmed ?? 0), 0);
  if (onsets > (seen.onsets ?? onsets)) beep();
  seen.onsets = onsets;
  const hasTriggers = status.animals.some(({ counts }) => counts.delivered || counts.sham);
  document.body.classList.toggle("open-loop", !run.setup.can_arm && !hasTriggers);
  showHeader(null);
  showAnimals(status);
  if (wasStale || hadClock !== run.clock.length > 0) showControls();
  if (wasStale) showChosen();
  const began = performance.now();
  if (!document.hidden) drawTraces(run.frame);
  drawingMs += (performance.now() - began - drawingMs) / 8;
  if (wasStale) showTimeline();
  await updateTheRest(hasEnded() !== hadEnded);
}

for (;;) {
  const began = performance.now();
  let waitMs = RETRY_MS;
  try {
    await update();
    const tookMs = performance.now() - began;
    // Drawing takes at most a quarter of a core, since it may share the machine with the detector.
    const isMoving = view.endS === null && !document.hidden && !hasEnded();
    waitMs = isStale ? 0 : Math.max((isMoving ? FRAME_MS : AT_REST_MS) - tookMs, Math.min(500, 3 * drawingMs));
  } catch (fault) {
    isStale = true;
    showHeader(fault);
    // Without a token, whatever answers next may be another run.
    if (run.setup && !run.setup.can_act) ask("setup").then(() => location.reload(), () => {});
  }
  await new Promise((resolve) => setTimeout((wake = resolve), waitMs));
}
