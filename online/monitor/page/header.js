// What must be seen at a glance: the stream's health, the latency, the loop and any warning.
import { $, clock, hasEnded, run, write } from "./shared.js";

const NEWS_S = 20;

function warning(fault) {
  const { setup, status, complaint } = run;
  const wasArmed = status?.animals.some((animal) => animal.armed);
  if (complaint?.until > Date.now()) return [complaint.text, ""];
  if (status?.stream === "failed") return [`The run FAILED. ${status.news.message}`, ""];
  if (fault && hasEnded()) return ["The run has ended. This is its last picture.", "mild"];
  if (fault?.status === 503 && !setup) return [fault.message, "mild"];
  if (fault?.status === 403) return ["This page is of an earlier run. Open the address that the new run printed.", ""];
  if (fault) {
    const danger = wasArmed ? " The stimulator may still be ARMED: disarm it in the terminal." : "";
    return [`This page has lost the run, and shows old data. Trying again.${danger}${fault.status ? ` ${fault.message}` : ""}`, ""];
  }
  if (["stalled", "lost"].includes(status.stream)) return [`NO SIGNAL: nothing is being detected. ${status.news.message}`, ""];
  if (status.animals.some((animal) => animal.counts.failed) && !hasEnded()) {
    const failed = status.animals.reduce((sum, animal) => sum + (animal.counts.failed ?? 0), 0);
    return [`Triggers that FAILED to reach the stimulator: ${failed}. The episode list says why.`, ""];
  }
  const withheld = status.animals.flatMap((animal) => animal.withheld ?? []);
  if (withheld.length && !hasEnded()) return [withheld[0] + (withheld.length > 1 ? ` So are ${withheld.length - 1} more.` : ""), ""];
  const bad = status.animals.flatMap((animal) => Object.entries(animal.bad).map((pair) => pair.join(" is ")));
  if (bad.length && !hasEnded()) return [`Bad signal: ${bad.slice(0, 6).join(", ")}${bad.length > 6 ? ` and ${bad.length - 6} more` : ""}.`, "mild"];
  if (!setup.can_act) return ["View only. To disarm, mark or write notes, open the whole address that the run printed.", "mild"];
  if (status.news && !hasEnded() && status.now_s - status.news.decided_s < NEWS_S) return [status.news.message, "mild"];
  return ["", ""];
}

function showHealth({ setup, status }, fault) {
  const isReplay = setup.duration_s !== null;
  const going = isReplay ? "▶ Replaying" : "● Receiving";
  const state = hasEnded() ? `■ ${isReplay ? "Replayed" : "Ended"}` : fault ? "? Unknown" : status.stream === "receiving" ? going : "✕ No signal";
  const gaps = status.gaps ? `${status.gaps} gap${status.gaps > 1 ? "s" : ""} (${status.gap_s.toFixed(1)} s)` : "no gaps";
  const kept = setup.is_recorded ? "recording" : isReplay ? null : "not recorded";
  const parts = [state, clock(status.now_s), `${setup.channels.length} ch, ${+setup.rate_hz.toFixed(2)} Hz`, gaps, kept];
  write($("health"), parts.filter(Boolean).join(" · "));
  const { processing, transport_age: age } = status.latency ?? {};
  const figures = (name, spread) => (spread ? ` · ${name} ${spread.p50_ms.toFixed(1)} ms (p99 ${spread.p99_ms.toFixed(1)})` : "");
  write($("latency"), figures("processing", processing) + figures("transport", age));
}

export function showHeader(fault) {
  const { setup, status } = run;
  const [text, kind] = warning(fault);
  write($("warning"), text, kind);
  $("warning").hidden = !text;
  document.body.classList.toggle("lost", Boolean(fault) && !hasEnded());
  if (!status) return;
  showHealth(run, fault);
  const [armed, all] = [status.animals.filter((animal) => animal.armed).length, status.animals.length];
  const known = armed ? (armed < all ? `ARMED: ${armed} of ${all}` : "ARMED") : "Disarmed";
  const isUnknown = fault && !hasEnded();
  write($("armed"), setup.can_arm ? known + (isUnknown ? "?" : "") : "No stimulator", armed && setup.can_arm ? "on" : "");
  const canSwitch = setup.can_arm && setup.can_act && !hasEnded();
  $("arm").disabled = !canSwitch || armed === all || Boolean(fault);
  $("disarm").disabled = !canSwitch;
  document.title = `${text && !kind ? "⚠ " : ""}${armed ? "ARMED · " : ""}${setup.title} · spikewave`;
}
