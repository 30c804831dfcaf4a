// The way to the server. Edits wait in a queue until they are on disk, so none is lost.

const page = crypto.randomUUID();
const queue = [];
const RETRY_MS = 1000;
let [count, sending] = [0, null];

export const news = new EventTarget();
export const saving = { waiting: () => queue.length, failure: null };

export async function ask(path, query = {}, options = {}) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, options).catch(() => {
    throw new Error("spikewave does not answer. Is the command still running?");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

async function send() {
  while (queue.length) {
    const edits = [...queue];
    try {
      await ask("edits", {}, { method: "POST", body: JSON.stringify({ page, edits }) });
      queue.splice(0, edits.length);
      saving.failure = null;
    } catch (error) {
      saving.failure = error.message;
    }
    news.dispatchEvent(new Event("change"));
    if (saving.failure) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
  sending = null;
}

export function save(part, before, items) {
  const cleared = before.map((item) => [item.start_s, item.end_s]);
  queue.push({ number: ++count, part, cleared, items });
  sending ??= send();
}

export const allSaved = () => sending;

addEventListener("beforeunload", (event) => queue.length && event.preventDefault());
addEventListener("pagehide", () => {
  if (queue.length) navigator.sendBeacon("edits", JSON.stringify({ page, edits: queue }));
});
