// The lock screen. It shows what the server decided, and decides nothing.

import { advise, count, describeWait, sentence } from "./advice.js";
import { call, token, visit } from "./api.js";
import { element, named, upload } from "./dialogs.js";
import { runLive } from "./live.js";
import { $, Monitor, invitation } from "./monitor.js";

const TRIES = 3;
const USUAL_TRY = 5; // seconds; one that takes longer gets a word of comfort
const UNLOCKED_FOR = 20; // seconds, after which the next person finds it locked

const RESULT_SHOWN_FOR = 5; // seconds, where the server listens and nobody presses a button
const RECONNECT_AFTER = 3; // seconds
const BLOCK_CHECKED_EVERY = 3; // seconds

const nameInLink = new URLSearchParams(location.search).get("name") || null;
let name = nameInLink; // without one, a try is a search among everybody
const monitor = new Monitor(document.body);
let state; // from /api/state
let running = null; // the AbortController of a live try
let timer;
let isIdle = false; // no result is on the screen, so a listening server's news may be
let lastTouch = $("[data-touch]");

// The states of the screen

function showLocked() {
  monitor.clear();
  if (state.blocked_for) return showBlocked(state.blocked_for);
  if (!state.enrolled) {
    const who = name ? [named(name), " isn’t enrolled"] : "Nobody is enrolled yet";
    monitor.show("rest", "people", who, "It takes half a minute to teach the lock a heartbeat.");
    return offer("Add a person", () => location.assign("/people"), { others: false });
  }
  if (state.listens) {
    showWaiting();
    offerPassword();
    isIdle = true;
    return;
  }
  const hint = state.demo
    ? `${state.demo.name} owns this lock. The people are simulated, so you need no sensor.`
    : "A few heartbeats on the sensor will open it.";
  monitor.show("rest", "locked", name ? ["Hello, ", named(name)] : "Locked", hint);
  offerTry("Unlock with your heartbeat");
}

function showWaiting(hint = invitation(state.source)) {
  monitor.show("rest", "locked", "Touch the sensor", hint);
}

function showBlocked(seconds) {
  const hint = `Try again in ${describeWait(seconds)}, or use your password now.`;
  monitor.show("warn", null, "Too many tries", hint, 100);
  offer("Use password", askPassword, { others: false });
  const end = performance.now() + 1000 * seconds;
  let checkedAt = seconds;
  const tick = () => {
    const left = Math.ceil((end - performance.now()) / 1000);
    if (left <= 0) return reset();
    if (checkedAt - left >= BLOCK_CHECKED_EVERY) {
      checkedAt = left;
      noticeEndOfBlock();
    }
    $(".countdown").textContent = `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}`;
    monitor.fill(Math.min((100 * left) / seconds, 100));
    timer = setTimeout(tick, 250);
  };
  $(".countdown").hidden = false;
  tick();
}

/** A password on another screen, such as the owner's phone, ends a block early. */
async function noticeEndOfBlock() {
  await refresh();
  if (!state.blocked_for && !$(".countdown").hidden) showLocked();
}

function showProgress(report) {
  monitor.report(report, (seconds) => [
    "Reading your heartbeat",
    seconds < USUAL_TRY ? "Keep still for a moment." : "Not sure yet. Keep holding.",
    // Most tries end in the first third of their time, so the ring runs fast at first.
    100 * (1 - (1 - seconds / report.needed) ** 3),
  ]);
}

async function showResult(reply) {
  await refresh(); // also a try that was stopped may have counted
  if (reply.accepted === true) {
    const hint = reply.learnt ? "Unlocked. The lock knows you a little better now." : "Unlocked.";
    monitor.show("good", "open", ["Welcome, ", named(reply.name)], hint, 100);
    if (state.listens) return offerTry();
    offer("Lock", reset, { others: false });
    timer = setTimeout(reset, 1000 * UNLOCKED_FOR);
  } else if (reply.result === "stopped" || (reply.status === 404 && !state.enrolled)) {
    showLocked();
  } else if (reply.blocked_for) {
    showBlocked(reply.blocked_for);
  } else if (reply.result === "rejected") {
    const left = `${count(reply.tries_left, "try", "tries")} left`;
    monitor.show("bad", "cross", ...rejection(reply, left), 100);
    offerTry("Try again");
  } else {
    monitor.show("warn", "alert", ...advise(reply.reason));
    offerTry("Try again");
  }
}

function rejection({ replayed, problem }, left) {
  if (replayed)
    return ["That seems to be a replay", `The lock has seen these heartbeats before. ${left}.`];
  if (problem) return ["The signal broke off", `Keep holding still until the end. ${left}.`];
  return ["Not recognised", `${left} before a pause.`];
}

// The buttons

/** One main button serves every state, so that the keyboard's focus stays put. */
function offer(label, action, { others = true, touches = false, primary = true } = {}) {
  clearTimeout(timer);
  isIdle = false;
  const focused = document.activeElement;
  const takesFocus = $(".actions").contains(focused);
  $(".countdown").hidden = true;
  $("#progress").setAttribute("aria-hidden", !running);
  Object.assign($("#main"), { textContent: label, onclick: action, hidden: touches });
  $("#main").classList.toggle("primary", primary);
  $("#touches").hidden = !touches;
  $("#others").classList.toggle("away", !others);
  const isStillThere = others && $("#others").contains(focused);
  if (takesFocus && !isStillThere) (touches ? lastTouch : $("#main")).focus();
}

function offerTry(label) {
  if (!state.listens) return offer(label, () => tryLive(), { touches: Boolean(state.demo) });
  offerPassword();
  timer = setTimeout(reset, 1000 * RESULT_SHOWN_FOR);
}

function offerPassword() {
  offer("Use password", askPassword, { others: false, primary: false });
}

// A server that listens

/** Show each touch that the server judges, for as long as the page is open. */
async function watch() {
  const { signal } = new AbortController();
  for (;;) {
    let before = {};
    const onProgress = (report) => {
      showNews(report, before);
      before = report;
    };
    const reply = await runLive({ action: "try" }, state.source, { onProgress, signal });
    if (reply.status !== 408) await showResult(reply); // 408 only says that the stream grew old
    if (reply.result === "error") await new Promise((go) => setTimeout(go, 1000 * RECONNECT_AFTER));
    if (!state.listens) return location.reload(); // it was started again, without --listen
  }
}

function showNews(report, before) {
  const { phase, trace, problem } = report;
  if (trace ? !before.trace : isIdle && before.trace) monitor.clear();
  if (phase === "reading") {
    if (before.phase !== phase) offerPassword();
    return showProgress(report);
  }
  if (trace) monitor.trace.add({ ...trace, beats: [] });
  if (phase === "fault") {
    if (before.phase !== phase) offerPassword();
    monitor.show("warn", "alert", "The sensor isn’t working", sentence(problem));
  } else if (["fault", "lent"].includes(before.phase) && before.phase !== phase) {
    reset();
  } else if (isIdle && phase === "lent") {
    monitor.show("rest", "people", "The sensor is in use", "Somebody is setting up the lock.");
  } else if (isIdle && phase === "held") {
    monitor.show("rest", "locked", "Let go of the sensor", "Wait two seconds before you try again.");
  } else if (isIdle) {
    showWaiting(problem && monitor.trace.unbroken > USUAL_TRY ? advise(problem)[1] : undefined);
  }
}

// The tries

async function tryLive(touch) {
  running = new AbortController();
  monitor.clear();
  monitor.show("rest", "heart", "Touch the sensor", invitation(state.source));
  offer("Stop", () => running?.abort(), { others: false, primary: false });
  const options = { onProgress: showProgress, signal: running.signal };
  const reply = await runLive({ action: "try", name, touch }, state.source, options);
  running = null;
  showResult(reply);
}

async function tryFile(file) {
  if (!file || !state || running || $("dialog[open]")) return;
  monitor.clear();
  monitor.show("rest", "file", "Reading the file", file.name);
  offer("Reading…", null, { others: false, primary: false });
  const reply = await upload(name ? "verify" : "identify", { name, visit }, file);
  showResult(reply.status === 401 ? { result: "stopped" } : reply);
}

function askPassword() {
  const { person, password } = $("#password-dialog form").elements;
  person.value = nameInLink ?? state.demo?.name ?? "";
  password.value = $("#password-error").textContent = "";
  $("#password-dialog").showModal();
  (person.value ? password : person).focus();
}

async function tryPassword(event) {
  event.preventDefault();
  const { person, password } = event.target.elements;
  const body = JSON.stringify({ password: password.value });
  password.value = ""; // at once, so that a second Enter can't spend a second try
  const reply = await call("POST", "password", { name: person.value, visit }, { body });
  if (reply.accepted === true) {
    $("#password-dialog").close();
    return showResult(reply);
  }
  $("#password-error").textContent = passwordFault(reply);
  (reply.status === 404 ? person : password).focus();
}

function passwordFault({ status, result, blocked_for, tries_left, reason }) {
  if (blocked_for) return `Too many wrong passwords. Try again in ${describeWait(blocked_for)}.`;
  if (result === "rejected") return `Wrong password. ${count(tries_left, "try", "tries")} left.`;
  return status === 404 ? "Nobody of that name is enrolled." : sentence(reason);
}

// Starting

/** Ask how things stand. Gives the refusal, if the server couldn't say. */
async function refresh() {
  const reply = await call("GET", "state", { name });
  if (reply.result !== "done") return reply;
  const beginsToListen = reply.listens && !state?.listens;
  state = reply;
  $(".actions").classList.toggle("listens", state.listens);
  if (beginsToListen) watch();
  if (state.listens && name) {
    name = null; // a listening server searches among everybody
    return refresh();
  }
  // At a real lock, the next visitor must not find the token in this tab.
  if (state.exposed) token.forget();
  $("#simulated").hidden = $("#demo-password").hidden = !state.demo;
  $(".actions").classList.toggle("demo", Boolean(state.demo));
  if (state.demo) {
    $("#demo-password").textContent = `${state.demo.name}’s password is “${state.demo.password}”.`;
  }
  const dots = Array.from({ length: TRIES }, (_, i) =>
    element("i", { className: i < state.tries_left ? "left" : "" }),
  );
  const words = element("span", {}, `${count(state.tries_left, "try", "tries")} left`);
  $("#tries").replaceChildren(...(state.enrolled ? [words, ...dots] : []));
  return null;
}

async function reset() {
  clearTimeout(timer);
  const refusal = await refresh();
  if (!refusal) return showLocked();
  monitor.show("warn", "alert", ...advise(refusal.reason));
  offer("Try again", reset, { others: false });
  timer = setTimeout(reset, 1000 * RECONNECT_AFTER); // nobody may be there to press it
}

function showClock() {
  const now = new Date();
  $("#date").textContent = now.toLocaleDateString([], {
    weekday: "long",
    day: "numeric",
    month: "long",
  });
  const parts = new Intl.DateTimeFormat([], { timeStyle: "short" }).formatToParts(now);
  const shown = parts.map(({ type, value }) =>
    type === "dayPeriod" ? element("small", {}, value) : value,
  );
  $("#time").replaceChildren(...shown);
  setTimeout(showClock, 60_000 - (now % 60_000));
}

for (const button of document.querySelectorAll("[data-touch]")) {
  button.onclick = () => tryLive((lastTouch = button).dataset.touch);
}
$("#use-password").onclick = askPassword;
$("#password-dialog form").onsubmit = tryPassword;
$("#use-file").onclick = () => $("#file").click();
$("#file").onchange = ({ target }) => tryFile(target.files[0]).then(() => (target.value = ""));
document.addEventListener("keydown", ({ key }) => key === "Escape" && running?.abort());
for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop") tryFile(event.dataTransfer.files[0]);
  });
}

token.takeFromLink();
showClock();
reset();
