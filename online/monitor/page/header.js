// What must be seen at a glance: the stream's health, the latency, the loop and any warning.
import { showBanner } from "./banner.js";
import { $, hasEnded, run, write } from "./shared.js";
import { date, duration, readingAt, timeOfDay } from "./time.js";

function showHealth({ setup, status }, fault) {
  const isReplay = setup.duration_s !== null;
  const going = isReplay ? "▶ Replaying" : "● Receiving";
  const state = hasEnded() ? `■ ${isReplay ? "Replayed" : "Ended"}` : fault ? "? Unknown" : status.stream === "receiving" ? going : "✕ No signal";
  const gaps = status.gaps ? `${status.gaps} gap${status.gaps > 1 ? "s" : ""} (${status.gap_s.toFixed(1)} s)` : "no gaps";
  const kept = setup.is_recorded ? "recording" : isReplay ? null : "not recorded";
  const parts = [state, duration(status.now_s), `${setup.channels.length} ch, ${+setup.rate_hz.toFixed(2)} Hz`, gaps, kept];
  write($("health"), parts.filter(Boolean).join(" · "));
  const reading = isReplay ? run.clock.length && readingAt(0) : status.clock_s;
  write($("now"), reading ? `${isReplay ? "Recorded from " : ""}${date(reading, true)}, ${timeOfDay(reading)}` : "");
  const { processing, transport_age: age } = status.latency ?? {};
  const figures = (name, spread) => (spread ? ` · ${name} ${spread.p50_ms.toFixed(1)} ms (p99 ${spread.p99_ms.toFixed(1)})` : "");
  write($("latency"), figures("processing", processing) + figures("transport", age));
}

export function showHeader(fault) {
  const { setup, status } = run;
  const isGrave = showBanner(fault);
  document.body.classList.toggle("lost", Boolean(fault) && !hasEnded());
  if (!status) return;
  showHealth(run, fault);
  const [armed, all] = [status.animals.filter((animal) => animal.armed).length, status.animals.length];
  const hours = status.animals.every((animal) => !animal.armed || animal.off_schedule) ? ", outside hours" : "";
  const dry = setup.in_dry_run.length;
  const dryRun = dry === 0 ? "" : dry < all ? `, dry run for ${dry}` : ", dry run: nothing is sent";
  const known = armed ? (armed < all ? `ARMED: ${armed} of ${all}` : "ARMED") + dryRun + hours : "Disarmed";
  const isUnknown = fault && !hasEnded();
  write($("armed"), setup.can_arm ? known + (isUnknown ? "?" : "") : "No stimulator", armed && setup.can_arm ? "on" : "");
  const canSwitch = setup.can_arm && setup.can_act && !hasEnded();
  $("arm").hidden = $("disarm").hidden = !setup.can_arm;
  $("arm").disabled = !canSwitch || armed === all || Boolean(fault);
  $("disarm").disabled = !canSwitch;
  const title = `${isGrave ? "⚠ " : ""}${armed ? "ARMED · " : ""}${setup.title} · spikewave`;
  if (document.title !== title) document.title = title;
}
