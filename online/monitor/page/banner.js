// The warnings, the gravest first. Each trouble is told once, whether or not it has raised an alert.
import { $, add, hasEnded, run, write } from "./shared.js";

const [NEWS_S, MOST_LINES, MOST_NAMED] = [20, 3, 6];
const [GRAVE, MILD] = ["", "mild"];
const FAULTS = { noise: "only noise", hum: "only mains hum" };
const SHOWN_ANYWAY = ["source", "signal", "device", "withheld"]; // Kinds of alert.

function aboutThePage(fault) {
  const { setup, status } = run;
  if (status?.stream === "failed") return [`The run FAILED. ${status.news.message}`, GRAVE];
  if (!fault) return null;
  if (hasEnded()) return ["The run has ended. This is its last picture.", MILD];
  if (fault.status === 503 && !setup) return [fault.message, MILD];
  if (fault.status === 403) return ["This page is of an earlier run. Open the address that the new run printed.", GRAVE];
  const danger = status?.animals.some((animal) => animal.armed) ? " The stimulator may still be ARMED: disarm it in the terminal." : "";
  return [`This page has lost the run, and shows old data. Trying again.${danger}${fault.status ? ` ${fault.message}` : ""}`, GRAVE];
}

const firstOf = (messages) => messages[0] + (messages.length > 1 ? ` And ${messages.length - 1} more like it.` : "");

function* troubles({ setup, status }) {
  const animals = status.animals.map((animal, index) => ({ ...animal, name: setup.members[index][0] }));
  const alertsOf = (kind) => status.alerts.filter(({ details }) => details?.kind === kind);
  const [ofSource, ofSignal, ofDevices, ofWithheld] = SHOWN_ANYWAY.map(alertsOf);
  const messages = (among) => among.map(({ message }) => message);

  if (status.stream !== "receiving") yield [`NO SIGNAL: nothing is being detected. ${status.news.message}`, GRAVE];
  else if (ofSource.length) yield [firstOf(messages(ofSource)), GRAVE];

  const failed = animals.reduce((sum, { counts, has_failed }) => sum + (has_failed ? counts.failed : 0), 0);
  const failures = failed ? `Triggers that FAILED to reach the stimulator: ${failed}. ` : "";
  if (failed || ofDevices.length) yield [failures + (ofDevices.length ? firstOf(messages(ofDevices)) : "The episode list says why."), GRAVE];
  for (const kind of new Set(status.alerts.map(({ details }) => details?.kind))) {
    if (!SHOWN_ANYWAY.includes(kind)) yield [messages(alertsOf(kind)).join(" "), GRAVE];
  }
  const withheld = animals.flatMap(({ name, withheld }) => withheld ?? messages(ofWithheld.filter(({ subject }) => subject === name)));
  if (withheld.length) yield [firstOf(withheld), GRAVE];

  const owner = (name, channel) => (animals.length > 1 && name !== channel ? ` (${name})` : "");
  const bad = animals.flatMap(({ name, bad }) => Object.entries(bad).map(([channel, fault]) => `${channel}${owner(name, channel)} is ${FAULTS[fault] ?? fault}`));
  const more = bad.length > MOST_NAMED ? ` and ${bad.length - MOST_NAMED} more` : "";
  if (bad.length) yield [`Bad signal: ${bad.slice(0, MOST_NAMED).join(", ")}${more}.`, ofSignal.length ? GRAVE : MILD];
  else if (ofSignal.length) yield [firstOf(messages(ofSignal)), GRAVE];
}

function warnings(fault) {
  const { setup, status, complaint } = run;
  const lines = complaint?.until > Date.now() ? [[complaint.text, complaint.isMild ? MILD : GRAVE]] : [];
  if (aboutThePage(fault)) return [...lines, aboutThePage(fault)];
  if (!hasEnded()) lines.push(...troubles(run));
  if (!setup.can_act) lines.push(["View only. To disarm, mark or write notes, open the whole address that the run printed.", MILD]);
  if (!lines.length && status.news && !hasEnded() && status.now_s - status.news.decided_s < NEWS_S) lines.push([status.news.message, MILD]);
  if (lines.length <= MOST_LINES) return lines;
  const rest = lines.splice(MOST_LINES - 1);
  return [...lines, [rest.map(([text]) => text).join(" · "), rest.some(([, kind]) => kind === GRAVE) ? GRAVE : MILD]];
}

// Tells whether any is grave.
export function showBanner(fault) {
  const [lines, banner] = [warnings(fault), $("warning")];
  while (banner.children.length > lines.length) banner.lastChild.remove();
  lines.forEach(([text, kind], index) => write(banner.children[index] ?? add(banner, "p"), text, kind));
  banner.hidden = !lines.length;
  return lines.some(([, kind]) => kind === GRAVE);
}
