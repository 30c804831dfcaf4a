// What the parts of the page share: the run, the view of it, and the way to the server.

export const run = { setup: null, status: null, frame: null, complaint: null };
export const view = { endS: null, spanS: 10, rowSize: null, isFitted: true, columns: [], episode: null, selection: null };
export const redraw = new EventTarget();

export const $ = (id) => document.getElementById(id);
export const hasEnded = () => ["finished", "failed"].includes(run.status?.stream);
export const changed = () => redraw.dispatchEvent(new Event("view"));

export function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// Leaves unchanged text alone, so that a screen reader does not repeat it.
export function write(node, text, className = node.className) {
  if (node.textContent !== text) node.textContent = text;
  if (node.className !== className) node.className = className;
}

export function clock(seconds, digits = 0) {
  const rounded = Math.floor(Math.max(0, seconds) * 10 ** digits + 1e-6) / 10 ** digits;
  const [hours, minutes] = [Math.floor(rounded / 3600), Math.floor(rounded / 60) % 60];
  const rest = (rounded % 60).toFixed(digits).padStart(digits ? 3 + digits : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

export function roundBelow(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return Number((power * [5, 2, 1].find((step) => step * power <= value * 1.0001)).toPrecision(1));
}

export function colours() {
  const style = getComputedStyle(document.documentElement);
  const names = ["page", "panel", "line", "text", "dim", "trace", "episode", "shade", "stimulus", "sham"];
  return Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
}

export async function ask(path, query = {}, options = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  const response = await fetch(`${path}?${new URLSearchParams(given)}`, { signal: AbortSignal.timeout(3000), ...options });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response;
}

export async function act(action) {
  try {
    await ask("action", {}, { method: "POST", body: JSON.stringify(action) });
    return true;
  } catch (error) {
    const cause = error.status ? error.message : "The run did not answer.";
    run.complaint = { text: `“${action.do}” did NOT go through. ${cause}`, until: Date.now() + 6000 };
    changed();
    return false;
  }
}

const logging = {};
export function log(setting, value) {
  clearTimeout(logging[setting]);
  if (run.setup.can_act && !document.body.classList.contains("lost")) {
    logging[setting] = setTimeout(() => act({ do: "view", setting, value }), 250);
  }
  changed();
}

export function lookAt(endS) {
  const wasPaused = view.endS !== null;
  const last = Math.max(view.spanS, run.setup.duration_s ?? run.status.now_s) + view.spanS / 2;
  view.endS = endS === null ? null : Math.min(last, Math.max(view.spanS / 2, endS));
  view.selection = null;
  if (endS === null) view.episode = null;
  if (wasPaused !== (endS !== null)) log("paused", endS !== null);
  changed();
}

export function choose(columns) {
  view.columns = [...new Set(columns)].sort((a, b) => a - b);
  log("channels", view.columns.map((column) => column + 1));
}
