// The buttons and keys.
import { goTo, mark, refreshList, step, turn } from "./episodes.js";
import { areInverted, changeGain, gainOf, invert } from "./gains.js";
import { $, act, add, arrange, changed, choose, columnsOf, complain, log, lookAt, run, unitOf, view, write } from "./shared.js";
import { readTime, usesClock } from "./time.js";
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

function pause() {
  lookAt(view.endS === null ? shownEnd() : null);
  if (view.endS === null) turn(0);
}

// Picking the same again picks none, which stands for all.
function pick(columns) {
  view.picked = String(columns) === String(view.picked) ? [] : columns;
  changed();
}

function pickNext(by) {
  const index = view.rows.findIndex(({ column }) => column === view.picked[0]);
  const row = view.rows[index < 0 && by < 0 ? view.rows.length - 1 : index + by];
  pick(row ? [row.column] : []);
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
  select((view.rows.find(({ column }) => column === view.picked[0]) ?? view.rows[0])?.subject, selectByKey.start ?? middle, middle);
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
  const firstOfEach = (count) => members.flatMap(([, own]) => columnsOf(own.slice(0, count)));
  arrange(searched.length <= AT_FIRST ? searched : firstOfEach(Math.max(1, Math.floor(AT_FIRST / members.length))).slice(0, AT_FIRST));
  $("each").hidden = members.length < 2 || searched.length === members.length;
  $("each").onclick = () => choose(firstOfEach(1));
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

function describe({ column, name, named }) {
  const { rowSize } = gainOf(column);
  $("traces").style.cursor = named.length ? "pointer" : "";
  $("traces").title = named.length ? "Click to choose it for gain, invert and the spectrogram" : `${name}${rowSize ? `: its row is ${rowSize} ${unitOf(column)} high` : ""}`;
}

function wireDisplay() {
  for (const name of Object.keys(view.filters)) {
    for (const option of $(name).options) option.disabled = Number(option.value) + 2 >= run.setup.filter_rate_hz / 2;
    $(name).onchange = () => log(name, (view.filters[name] = Number($(name).value)));
  }
  $("larger").onclick = () => changeGain(1.4);
  $("smaller").onclick = () => changeGain(1 / 1.4);
  $("fit").onclick = () => changeGain(null);
  $("invert").onclick = invert;
  $("spectrogram").onchange = () => log("spectrogram", $("spectrogram").checked);
  $("light").onchange = $("layout").onchange = $("period").onchange = changed;
  $("period").value = run.setup.duration_s ? "run" : "day";
  $("times").onchange = () => refreshList().then(changed, () => {});
  $("go").onsubmit = (event) => {
    event.preventDefault();
    try {
      goTo(readTime($("time").value.trim(), shownEnd()));
      [$("time").value, run.complaint] = ["", null];
      $("time").blur();
    } catch (error) {
      complain(error.message, true);
    }
  };
  addEventListener("pointerdown", ({ target }) => closeMenus(target));
}

function closeMenus(spared = null) {
  for (const menu of document.querySelectorAll("details")) menu.open &&= menu.contains(spared);
}

function wireMarks() {
  let from = null;
  $("traces").onpointerdown = (event) => {
    const point = run.frame && pointAt(event);
    if (point?.named.length) pick(point.named);
    from = run.setup.can_act && !point?.named.length ? point : null;
  };
  $("traces").onpointermove = (event) => {
    if (run.frame && view.rows.length) describe(pointAt(event));
    if (!from || !event.buttons || Math.abs(pointAt(event).timeS - from.timeS) < 0.2) return;
    if (view.endS === null) pause();
    select(from.subject, from.timeS, pointAt(event).timeS);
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
  arrowup: () => pickNext(-1),
  arrowdown: () => pickNext(1),
  "+": () => changeGain(1.4),
  "=": () => changeGain(1.4),
  "-": () => changeGain(1 / 1.4),
  f: () => changeGain(null),
  i: invert,
  s: () => $("spectrogram").click(),
  g: () => $("time").focus(),
  j: () => step(1),
  k: () => step(-1),
  r: () => mark("right"),
  w: () => mark("wrong"),
  n: () => $("note").focus(),
  "[": () => selectByKey(false),
  "]": () => selectByKey(true),
  escape() {
    $("confirm").hidden = true;
    closeMenus();
    pick([]);
    select(null);
  },
};

export function wireControls() {
  wireLoop();
  wireChannels();
  wireDisplay();
  wireMarks();
  $("pause").onclick = pause;
  $("back").onclick = () => shift(-1);
  $("forward").onclick = () => shift(1);
  $("span").onchange = () => log("span_s", (view.spanS = Number($("span").value)));
  view.spanS = Number($("span").value); // It may have been chosen while the run was starting.
  $("sound").onchange = () => {
    sounds ??= new AudioContext();
    log("sound", $("sound").checked);
    beep();
  };
  addEventListener("resize", changed);
  addEventListener("keydown", (event) => {
    const key = event.key.toLowerCase();
    const isInField = [$("note"), $("time")].includes(event.target);
    if (isInField && key === "escape") event.target.blur();
    const isTyping = isInField || (event.target.tagName === "SELECT" && key.startsWith("arrow"));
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
  const first = view.rows.find(({ column }) => column === view.picked[0]);
  write($("whose"), first ? (view.picked.length > 1 ? (first.subject ?? "other") : first.name) : "all", first ? "on" : "");
  $("invert").ariaPressed = areInverted();
  const { high_pass_hz: low, low_pass_hz: high, notch_hz: notch } = view.filters;
  const filters = [low && `high-pass ${low} Hz`, high && `low-pass ${high} Hz`, notch && `notch ${notch} Hz`].filter(Boolean);
  write($("filtered"), filters.length ? `Display only: ${filters.join(", ")}` : "");
  $("filters").className = filters.length ? "on" : "";
  $("kind-of-time").hidden = !run.clock.length;
  $("time").placeholder = usesClock() ? "Go to h:mm" : "Go to m:ss";
  $("missed").hidden = !view.selection || view.selection[1] === view.selection[2];
}
