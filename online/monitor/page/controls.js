// The buttons and keys.
import { columnsOf } from "./animals.js";
import { mark, step, turn } from "./episodes.js";
import { $, act, add, changed, choose, log, lookAt, run, view, write } from "./shared.js";
import { pointAt } from "./traces.js";

const AT_FIRST = 16;
let sounds = null;

export function beep() {
  if (!$("sound").checked) return;
  const tone = new OscillatorNode(sounds, { frequency: 880 });
  tone.connect(new GainNode(sounds, { gain: 0.15 })).connect(sounds.destination);
  tone.start();
  tone.stop(sounds.currentTime + 0.12);
}

const shownEnd = () => view.endS ?? run.frame?.end_s ?? 0;
const shift = (by) => lookAt(shownEnd() + (by * view.spanS) / 2);
const pause = () => lookAt(view.endS === null ? shownEnd() : null);
const subjectOf = (channel) => run.setup.members.find(([, own]) => own.includes(channel))?.[0];

function gain(factor) {
  view.isFitted = !factor || !view.rowSize;
  view.rowSize = view.isFitted ? null : Number((view.rowSize / factor).toPrecision(3));
  log("row_size", view.rowSize ?? 0);
}

function disarm() {
  $("confirm").hidden = true;
  if (run.setup.can_arm) act({ do: "disarm" });
}

function select(subject, one, other) {
  view.selection = subject ? [subject, Math.max(0, Math.min(one, other)), Math.max(0, one, other)] : null;
  changed();
}

function selectByKey(isEnd) {
  if (view.endS === null) return;
  const middle = view.endS - view.spanS / 2;
  if (!isEnd) selectByKey.start = middle;
  select(subjectOf(run.setup.channels[view.columns[0]]), selectByKey.start ?? middle, middle);
  if (isEnd) setTimeout(() => $("missed").focus(), 200);
}

function wireLoop() {
  $("disarm").onclick = disarm;
  $("arm").onclick = () => {
    const { members, policies } = run.setup;
    const subject = $("subject").value || null;
    const chosen = policies.filter((_, index) => subject === null || members[index][0] === subject);
    write($("question"), `Stimulate ${subject ?? (members.length > 1 ? `all ${members.length} animals` : members[0][0])}?`);
    write($("policies"), chosen.join("\n"));
    $("confirm").hidden = false;
    $("cancel").focus();
    $("yes").onclick = () => {
      $("confirm").hidden = true;
      $("disarm").focus();
      act({ do: "arm", confirmed: true, subject });
    };
  };
  $("cancel").onclick = () => ($("confirm").hidden = true);
}

function wireChannels() {
  const { channels, members } = run.setup;
  const searched = columnsOf(members.flatMap(([, own]) => own));
  view.columns = [...new Set(searched)].sort((a, b) => a - b).slice(0, AT_FIRST);
  channels.forEach((name, column) => {
    const label = add($("channels"), "label", { title: name });
    const box = add(label, "input", { type: "checkbox" });
    box.onchange = () => choose(box.checked ? [...view.columns, column] : view.columns.filter((each) => each !== column));
    label.append(` ${name}`);
  });
  const every = channels.map((_, column) => column);
  $("all").onclick = () => choose(every);
  $("none").onclick = () => choose([]);
  $("next").hidden = channels.length <= AT_FIRST;
  $("next").onclick = () => choose(every.slice(((view.columns.at(-1) ?? -1) + 1) % every.length).slice(0, AT_FIRST));
}

function wireMarks() {
  let from = null;
  $("traces").onpointerdown = (event) => (from = run.frame && run.setup.can_act ? pointAt(event) : null);
  $("traces").onpointermove = (event) => {
    if (!from || !event.buttons || Math.abs(pointAt(event).timeS - from.timeS) < 0.2) return;
    if (view.endS === null) pause();
    select(subjectOf(from.channel), from.timeS, pointAt(event).timeS);
  };
  $("missed").onclick = async () => {
    const [subject, start, end] = view.selection;
    if (await act({ do: "missed", subject, start_s: +start.toFixed(2), end_s: +end.toFixed(2) })) select(null);
  };
  $("write").onsubmit = async (event) => {
    event.preventDefault();
    const [text, at_s] = [$("note").value.trim(), view.endS === null ? null : view.endS - view.spanS / 2];
    if (text && (await act({ do: "note", text, at_s }))) $("note").value = "";
    $("note").blur();
  };
  $("show").onchange = $("subject").onchange = () => turn(0);
  $("newer").onclick = () => turn(-1);
  $("older").onclick = () => turn(1);
  $("subject").hidden = run.setup.members.length < 2;
  for (const [name] of run.setup.members) add($("subject"), "option", { textContent: name, value: name });
}

const KEYS = {
  d: disarm,
  p: pause,
  arrowleft: () => shift(-0.2),
  arrowright: () => shift(0.2),
  "+": () => gain(1.4),
  "=": () => gain(1.4),
  "-": () => gain(1 / 1.4),
  j: () => step(1),
  k: () => step(-1),
  r: () => mark("right"),
  w: () => mark("wrong"),
  n: () => $("note").focus(),
  "[": () => selectByKey(false),
  "]": () => selectByKey(true),
  escape() {
    $("confirm").hidden = true;
    for (const menu of document.querySelectorAll("details")) menu.open = false;
    select(null);
  },
};

export function wireControls() {
  wireLoop();
  wireChannels();
  wireMarks();
  $("pause").onclick = pause;
  $("back").onclick = () => shift(-1);
  $("forward").onclick = () => shift(1);
  $("span").onchange = () => log("span_s", (view.spanS = Number($("span").value)));
  $("larger").onclick = () => gain(1.4);
  $("smaller").onclick = () => gain(1 / 1.4);
  $("fit").onclick = () => gain(null);
  $("light").onchange = changed;
  $("sound").onchange = () => {
    sounds ??= new AudioContext();
    log("sound", $("sound").checked);
    beep();
  };
  addEventListener("resize", changed);
  addEventListener("keydown", (event) => {
    const key = event.key.toLowerCase();
    if (event.target === $("note") && key === "escape") $("note").blur();
    const isTyping = event.target === $("note") || (event.target.tagName === "SELECT" && key.startsWith("arrow"));
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(KEYS, key)) return;
    event.preventDefault();
    KEYS[key]();
  });
}

export function showControls() {
  const isPaused = view.endS !== null;
  write($("pause"), isPaused ? (run.setup.duration_s ? "To the latest" : "Back to live") : "Pause", isPaused ? "on" : "");
  write($("chosen"), `Channels: ${view.columns.length} of ${run.setup.channels.length}`);
  $("channels").querySelectorAll("input").forEach((box, column) => (box.checked = view.columns.includes(column)));
  $("missed").hidden = !view.selection || view.selection[1] === view.selection[2];
}
