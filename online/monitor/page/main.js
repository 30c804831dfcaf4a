// Asks the run for what is in view, again and again. Reconnecting is just the next question.
import { buildAnimals, showAnimals, showTimeline } from "./animals.js";
import { beep, showControls, wireControls } from "./controls.js";
import { refreshList, showChosen } from "./episodes.js";
import { showHeader } from "./header.js";
import { $, ask, hasEnded, lookAt, redraw, run, view, write } from "./shared.js";
import { binsWanted, drawTraces } from "./traces.js";

const [QUICKEST_MS, AT_REST_MS, RETRY_MS, TIMELINE_MS] = [60, 200, 400, 2000];
const seen = { revision: -1, onsets: null, timelineAt: -Infinity };
let [isStale, wake] = [true, () => {}];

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

async function fetchFrame() {
  const [columns, bins] = [document.hidden ? [] : view.columns, binsWanted()];
  const query = { end_s: view.endS, span_s: view.spanS, bins, columns: columns.join() };
  const data = await (await ask("frame", query)).arrayBuffer();
  const length = new DataView(data).getUint32(0, true);
  const frame = JSON.parse(new TextDecoder().decode(new Uint8Array(data, 4, length)));
  const values = new Float32Array(data, 4 + length);
  const slices = (items, first, size) => items.map((_, i) => values.subarray(first + i * size, first + (i + 1) * size));
  const curves = slices(frame.evidence.animals, columns.length * 2 * bins, frame.evidence.count);
  return { ...frame, columns, traces: slices(columns, 0, 2 * bins), curves };
}

async function update() {
  if (!run.setup) await begin();
  const [wasStale, hadEnded] = [isStale, hasEnded()];
  isStale = false;
  const { status } = (run.frame = await fetchFrame());
  run.status = status;
  if (hasEnded() && !hadEnded && run.setup.duration_s && view.endS === null) lookAt(view.spanS);
  const onsets = status.animals.reduce((sum, { counts }) => sum + (counts.confirmed ?? 0), 0);
  if (onsets > (seen.onsets ?? onsets)) beep();
  seen.onsets = onsets;
  const hasTriggers = status.animals.some(({ counts }) => counts.delivered || counts.sham);
  document.body.classList.toggle("open-loop", !run.setup.can_arm && !hasTriggers);
  showHeader(null);
  showAnimals(status);
  showControls();
  showChosen();
  if (!document.hidden) drawTraces(run.frame);
  if (wasStale) showTimeline();
  if (status.revision !== seen.revision) {
    await refreshList();
    seen.revision = status.revision;
  }
  if (performance.now() - seen.timelineAt > TIMELINE_MS || hasEnded() !== hadEnded) {
    showTimeline(await (await ask("timeline")).json());
    seen.timelineAt = performance.now();
  }
}

for (;;) {
  const began = performance.now();
  let waitMs = RETRY_MS;
  try {
    await update();
    // The page takes at most a third of a core, since it may share the machine with the detector.
    const isMoving = view.endS === null && !document.hidden && !hasEnded();
    waitMs = isStale ? 0 : Math.max(isMoving ? QUICKEST_MS : AT_REST_MS, Math.min(500, 2 * (performance.now() - began)));
  } catch (fault) {
    showHeader(fault);
    // Without a token, whatever answers next may be another run.
    if (run.setup && !run.setup.can_act) ask("setup").then(() => location.reload(), () => {});
  }
  await new Promise((resolve) => setTimeout((wake = resolve), waitMs));
}
