// What the parts of the page share: the run, the view of it, and the way to the server.

export const run = { setup: null, status: null, frame: null, complaint: null, clock: [] };
export const view = {
  endS: null, // Null follows the present.
  spanS: 10,
  columns: [], // Those shown, in the order of the stream.
  rows: [], // The same, in the order of the animals.
  picked: [], // Those that gain, invert and the spectrogram are about.
  filters: { high_pass_hz: 0, low_pass_hz: 0, notch_hz: 0 },
  episode: null,
  selection: null,
};
export const redraw = new EventTarget();

export const $ = (id) => document.getElementById(id);
export const hasEnded = () => ["finished", "failed"].includes(run.status?.stream);
export const changed = () => redraw.dispatchEvent(new Event("view"));
export const columnsOf = (names) => names.map((name) => run.setup.channels.indexOf(name));
export const unitOf = (column) => run.setup.units[column].replace("uV", "µV");

export function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// Leaves unchanged text alone, so that a screen reader does not repeat it.
export function write(node, text, className = node.className) {
  if (node.textContent !== text) node.textContent = text;
  if (node.className !== className) node.className = className;
}

export function roundBelow(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return Number((power * [5, 2, 1].find((step) => step * power <= value * 1.0001)).toPrecision(1));
}

export function colours() {
  const style = getComputedStyle(document.documentElement);
  const names = ["page", "panel", "line", "text", "dim", "trace", "episode", "shade", "stimulus", "sham", "faint", "alarm"];
  return Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
}

export async function ask(path, query = {}, options = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  const response = await fetch(`${path}?${new URLSearchParams(given)}`, { signal: AbortSignal.timeout(3000), ...options });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response;
}

export function complain(text, isMild = false) {
  run.complaint = { text, isMild, until: Date.now() + 6000 };
  changed();
}

export async function act(action) {
  try {
    await ask("action", {}, { method: "POST", body: JSON.stringify(action) });
    return true;
  } catch (error) {
    const cause = error.status ? error.message : "The run did not answer.";
    complain(`“${action.do}” did NOT go through. ${cause}`);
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
  if ($("layout").value === "animals") $("layout").value = "both";
  if (wasPaused !== (endS !== null)) log("paused", endS !== null);
  changed();
}

export function arrange(columns) {
  const { channels, members } = run.setup;
  view.columns = [...new Set(columns)].sort((a, b) => a - b);
  view.picked = view.picked.filter((column) => view.columns.includes(column));
  const rows = view.columns.map((column) => {
    const animal = members.findIndex(([, own]) => own.includes(channels[column]));
    return { column, name: channels[column], animal: animal < 0 ? members.length : animal, subject: members[animal]?.[0] ?? null };
  });
  view.rows = rows.sort((a, b) => a.animal - b.animal);
}

export function choose(columns) {
  arrange(columns);
  if ($("layout").value === "animals") $("layout").value = "both";
  log("channels", view.columns.map((column) => column + 1));
}
