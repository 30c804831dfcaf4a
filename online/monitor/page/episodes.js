// The list of episodes with their marks, and the notes.
import { $, act, add, ask, choose, columnsOf, log, lookAt, run, view, write } from "./shared.js";
import { moment, usesClock } from "./time.js";

const SPANS = [5, 10, 20, 30, 60, 120];
const RETRACTED = {
  ended: "too brief or faint",
  no_rhythm: "no steady rhythm",
  bad_signal: "the signal went bad",
  gap: "cut off by a gap",
  end_of_stream: "the signal ended",
};
const items = new Map();
let [listed, page, notesShown, asked, turningToS] = [[], 0, "", 0, null];

export function whyRetracted({ reason, trigger }) {
  return reason === "ended" && trigger === "delivered" ? "ended after the stimulus" : (RETRACTED[reason] ?? reason ?? "not confirmed");
}

// The list turns to that time too: after some days it has thousands of pages.
export function goTo(timeS) {
  view.episode = null;
  lookAt(timeS + view.spanS / 2);
  turningToS = Math.max(0, timeS);
  refreshList().catch(() => {});
}

function open(episode) {
  const lengthS = (episode.end_s ?? run.status.now_s) - episode.start_s;
  const spanS = SPANS.find((span) => span >= lengthS + 3) ?? SPANS.at(-1);
  if (spanS !== view.spanS) log("span_s", ($("span").value = view.spanS = spanS));
  const [lead] = columnsOf([episode.channel]);
  if (!view.columns.includes(lead)) {
    const own = columnsOf(run.setup.members.find(([name]) => name === episode.subject)[1]);
    choose([lead, ...own.slice(0, 15)]);
  }
  view.episode = episode.id;
  lookAt(episode.start_s + spanS - Math.max(1.5, (spanS - lengthS) / 2));
  items.get(episode.id)?.scrollIntoView({ block: "nearest" });
}

export function mark(verdict, id = view.episode) {
  const episode = listed.find((each) => each.id === id);
  if (episode) act({ do: "mark", id, verdict: episode.verdict === verdict ? "none" : verdict });
}

export async function step(by) {
  let index = listed.findIndex(({ id }) => id === view.episode);
  index = index < 0 ? 0 : index + by;
  if (!listed[index] && !$(by > 0 ? "older" : "newer").disabled) {
    await turn(by);
    index = by > 0 ? 0 : listed.length - 1;
  }
  if (listed[index]) open(listed[index]);
}

export async function turn(by) {
  page = by ? Math.max(0, page + by) : 0;
  await refreshList().catch(() => {});
}

function newItem(id) {
  const item = document.createElement("li");
  const button = add(item, "button", { className: "open", onclick: () => open(listed.find((each) => each.id === id)) });
  add(button, "span");
  add(button, "meter", { ariaLabel: "Confidence" });
  add(button, "small");
  for (const [verdict, textContent] of [["right", "✓"], ["wrong", "✗"]]) {
    const ariaLabel = `Mark #${id} ${verdict}`;
    add(item, "button", { textContent, ariaLabel, title: ariaLabel, disabled: !run.setup.can_act, onclick: () => mark(verdict, id) });
  }
  return item;
}

function fill(item, episode) {
  const [button, right, wrong] = item.children;
  const length = episode.end_s === null ? "under way" : `${(episode.end_s - episode.start_s).toFixed(1)} s`;
  const what = episode.step === "retracted" ? `retracted: ${whyRetracted(episode)}` : `${episode.kind}, ${length}`;
  const where = run.setup.members.length > 1 && episode.subject !== episode.channel ? `${episode.subject}, ` : "";
  const by = episode.detector === "swd" ? null : episode.detector;
  write(button.firstChild, `#${episode.id} ${what}`);
  const meter = button.children[1];
  [meter.hidden, meter.value] = [episode.confidence === null, episode.confidence ?? 0];
  meter.title = `Confidence ${meter.value.toFixed(2)}`;
  write(button.lastChild, [moment(episode.start_s, 1), where + episode.channel, by, episode.trigger].filter(Boolean).join(" · "));
  button.title = `${button.firstChild.textContent}\n${button.lastChild.textContent}`;
  right.ariaPressed = episode.verdict === "right";
  wrong.ariaPressed = episode.verdict === "wrong";
}

export function showChosen() {
  for (const [id, item] of items) item.ariaCurrent = id === view.episode;
}

function showNotes({ notes, missed }) {
  if (notesShown === (notesShown = JSON.stringify([notes, missed, usesClock() && moment(0)]))) return;
  const entries = [...notes, ...missed.map(([subject, start_s, end_s]) => [start_s, `missed, ${subject}`, { subject, start_s, end_s }])];
  $("notes").replaceChildren();
  for (const [at, text, span] of entries.sort((a, b) => b[0] - a[0])) {
    const item = add($("notes"), "li");
    add(item, "button", { textContent: moment(at), onclick: () => lookAt(at + view.spanS / 2) });
    item.append(` ${text} `);
    if (span) add(item, "button", { textContent: "Undo", onclick: () => act({ do: "missed", ...span, undo: true }) });
  }
}

// Rows are kept and updated in place, so that the keyboard's focus stays where it is.
export async function refreshList() {
  const number = ++asked;
  const list = await (await ask("episodes", { show: $("show").value, subject: $("subject").value || null, page, at_s: turningToS })).json();
  if (number !== asked) return;
  [listed, page] = [list.episodes, list.page];
  for (const [id, item] of items) {
    if (!listed.some((each) => each.id === id) && items.delete(id)) item.remove();
  }
  listed.forEach((episode, index) => {
    if (!items.has(episode.id)) {
      items.set(episode.id, $("episodes").insertBefore(newItem(episode.id), $("episodes").children[index] ?? null));
    }
    fill(items.get(episode.id), episode);
  });
  write($("total"), `${list.total} listed, ${list.marks} marked`);
  [$("newer").disabled, $("older").disabled] = [page === 0, page + 1 >= list.pages];
  if (turningToS !== null) items.get(listed.find(({ decided_s }) => decided_s <= turningToS)?.id)?.scrollIntoView({ block: "center" });
  turningToS = null;
  showChosen();
  showNotes(list);
}
