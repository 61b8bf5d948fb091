// The page that lists, enrols and removes people, and calibrates the lock with guests.

import { advise, count, describeWait, sentence } from "./advice.js";
import { call, token } from "./api.js";
import { ask, element, named, upload } from "./dialogs.js";
import { showHistory } from "./history.js";
import { runLive } from "./live.js";
import { $, Monitor, invitation } from "./monitor.js";

const dialog = $("#enrol-dialog");
const form = $("#enrol-form");
const guestForm = $("#guest-form");
const monitor = new Monitor(dialog);
let source; // of a live signal
let names = [];
let running = null; // the AbortController of a live enrolment or calibration

const CHECKS = {
  guests: "FAR checked with guests",
  people: "FAR checked among the people",
  outdated: "Stricter until checked again",
};

// The list

async function showPeople() {
  const reply = token.get() ? await call("GET", "people") : { status: 401 };
  const people = reply.list ?? [];
  names = people.map((person) => person.name);
  $("#token-form").hidden = reply.status !== 401;
  $("#token-error").textContent =
    reply.status === 401 && token.get() ? "That is not the token." : "";
  $("#add").hidden = !reply.list;
  $("#empty").hidden = !reply.list || people.length > 0;
  $("#people").replaceChildren(...people.map(cardOf));
  const isChecked = people.every((person) => person.far_checked);
  $("#check").hidden = !people.length;
  $("#check-title").textContent = isChecked ? "This sensor is checked" : "Check this sensor";
  $("#invite").classList.toggle("primary", !isChecked);
  if (!reply.list && reply.status !== 401) notify(null, [reply.reason]);
  showHistory(reply.list && (await call("GET", "history")).list);
}

function cardOf(person) {
  const { name } = person;
  const card = $("#person").content.cloneNode(true);
  const day = new Date(person.enrolled).toLocaleDateString([], { dateStyle: "long" });
  $(".initial", card).textContent = name.match(/[\p{L}\p{N}]/u)?.[0].toUpperCase() ?? "·";
  $("bdi", card).textContent = name;
  $(".note", card).textContent = `Enrolled on ${day}`;
  $(".facts", card).append(...factsOf(person));
  $("[data-screen]", card).href = `/?${new URLSearchParams({ name })}`;
  $(".learnt", card).hidden = !person.learnt_tries;
  $(".learnt span", card).textContent =
    `Has learnt from ${count(person.learnt_tries, "try", "tries")} on ${count(person.learnt_days, "day")}.`;
  $("[data-forget]", card).onclick = () => forget(name);
  $("[data-password]", card).onclick = () => askPassword(person);
  $("[data-remove]", card).onclick = () => remove(name);
  Object.assign($("input", card), {
    checked: person.learn,
    onchange: ({ target }) => setLearning(name, target),
  });
  for (const control of card.querySelectorAll(".manage > *, .link")) {
    ($("input", control) ?? control).setAttribute("aria-label", `${control.textContent}: ${name}`);
  }
  return card;
}

function factsOf({ blocked_for, has_password, refuse_replays, placement, ...person }) {
  const facts = [
    has_password ? "Has a password" : "No password",
    refuse_replays && "Refuses replays",
    placement === "chest" && "Chest strap",
  ];
  const items = facts.filter(Boolean).map((fact) => element("li", {}, fact));
  const check = CHECKS[person.calibration] ?? "FAR not checked on this sensor";
  items.push(element("li", { className: person.far_checked ? "good" : "warn" }, check));
  if (blocked_for)
    items.push(element("li", { className: "warn" }, `Blocked for ${describeWait(blocked_for)}`));
  return items;
}

function notify(success, warnings = []) {
  scrollTo(0, 0); // the notice is at the top of the page
  $("#notice").replaceChildren(
    ...(success ? [element("p", { className: "good" }, ...success)] : []),
    ...warnings.map((warning) => element("p", { className: "warn" }, sentence(warning))),
  );
}

// Changes

async function change(question, route, name, success) {
  if (!(await ask(question))) return;
  const reply = await call("DELETE", route, { name });
  if (reply.result === "done") notify(success);
  else notify(null, [reply.reason]);
  await showPeople();
  $("h1").focus(); // the button that had it is gone
}

function remove(name) {
  const note = "Their template and password are erased for good.";
  const question = { title: ["Remove ", named(name), "?"], note, action: "Remove" };
  change(question, "people", name, [named(name), " was removed."]);
}

function forget(name) {
  const note = "The lock goes back to their enrolment, and drops what it has learnt since.";
  const question = {
    title: ["Forget what was learnt of ", named(name), "?"],
    note,
    action: "Forget",
  };
  change(question, "learnt", name, ["What was learnt of ", named(name), " is forgotten."]);
}

async function setLearning(name, toggle) {
  const reply = await call("PATCH", "people", { name, learn: toggle.checked });
  if (reply.result === "done") return;
  toggle.checked = !toggle.checked;
  notify(null, [reply.reason]);
}

// Passwords

function askPassword({ name, has_password }) {
  const box = $("#password-dialog");
  const fields = $("form", box);
  $("#password-error").textContent = "";
  $("#password-title").replaceChildren(
    has_password ? "Change the password of " : "Set a password for ",
    named(name),
  );
  $("#remove-password").hidden = !has_password;
  $("#remove-password").onclick = () => {
    box.close();
    const note = "They then have no way in during a block.";
    const question = { title: ["Remove the password of ", named(name), "?"], note };
    change({ ...question, action: "Remove" }, "password", name, [named(name), " has no password."]);
  };
  fields.onsubmit = async (event) => {
    event.preventDefault();
    if (!isTypedTwice(fields, $("#password-error"))) return;
    const body = JSON.stringify({ password: fields.elements.password.value });
    const reply = await call("PUT", "password", { name }, { body });
    if (reply.result !== "done") return ($("#password-error").textContent = sentence(reply.reason));
    box.close();
    notify(["The password of ", named(name), " is saved."]);
    await showPeople();
    $("h1").focus();
  };
  box.onclose = () => fields.reset();
  box.showModal();
}

function isTypedTwice({ elements: { password, again } }, error) {
  const isSame = password.value === again.value;
  error.textContent = isSame ? "" : "The two passwords differ. Type them again.";
  if (!isSame) {
    password.value = again.value = "";
    password.focus();
  }
  return isSame;
}

// Enrolment

function showForm(shown, error = "") {
  for (const one of [form, guestForm]) one.hidden = one !== shown;
  $("#enrol-title").textContent = shown === form ? "Add a person" : "Check with guests";
  $("#enrolling").hidden = true;
  if (!dialog.open) dialog.showModal();
  $("input", shown).focus();
  $(".error", shown).textContent = error;
}

function showEnrolling(headline, hint) {
  form.hidden = guestForm.hidden = true;
  $("#enrolling").hidden = false;
  $("#seconds").textContent = "";
  $("#stop").focus();
  monitor.clear();
  monitor.show("rest", "heart", headline, hint);
}

function showProgress(report) {
  const { seconds, needed } = report;
  const hint =
    seconds < needed / 2 ? "Keep still, and breathe as usual." : "Past halfway. Keep holding.";
  monitor.report(report, () => ["Learning your heartbeat", hint, (100 * seconds) / needed]);
  $("#seconds").textContent = `${Math.floor(seconds)} of ${needed} seconds`;
}

function enrolLive(who) {
  running = new AbortController();
  showEnrolling("Touch the sensor", invitation(source));
  const request = { action: "enroll", token: token.get(), touch: "stranger", ...who };
  return runLive(request, source, { onProgress: showProgress, signal: running.signal });
}

function enrolFile({ password, ...who }, file) {
  showEnrolling("Reading the file", file.name);
  const headers = password ? { "Ecgbio-Password": encodeURIComponent(password) } : {};
  return upload("people", { ...who, refuse_replays: true }, file, headers);
}

async function enrol(file) {
  if (!isTypedTwice(form, $("#enrol-error"))) return;
  const name = form.elements.person.value.trim().normalize();
  const replace = names.includes(name);
  const note = "That name is enrolled already. Its template and password will be erased.";
  if (replace && !(await ask({ title: ["Replace ", named(name), "?"], note, action: "Replace" })))
    return;
  const who = { name, replace, password: form.elements.password.value || null };
  const reply = await (file ? enrolFile(who, file) : enrolLive(who));
  if (reply.result === "stopped") return;
  if (reply.status !== 200) return showForm(form, advise(reply.reason).join(". "));
  dialog.close();
  const next = reply.advice ? " Next, invite guests to check this sensor." : "";
  notify([named(reply.name), ` is enrolled.${next}`], reply.notes);
  showPeople();
}

// Guests

function showGuestProgress(report, wanted) {
  const { phase, guests, seconds, needed, trace } = report;
  const guest = `Guest ${Math.min(guests + 1, wanted)} of ${wanted}`;
  $("#seconds").textContent = needed ? `${Math.floor(seconds)} of ${needed} seconds` : "";
  if (phase === "reading") {
    return monitor.report(report, () => [guest, "Keep still.", (100 * seconds) / needed]);
  }
  if (trace) monitor.trace.add({ ...trace, beats: [] });
  $("#pulse").textContent = "";
  if (phase === "held") monitor.show("rest", "people", "Let go now", `${guest} is next.`);
  else monitor.show("rest", "heart", guest, invitation(source));
}

function hearGuests(guests) {
  running = new AbortController();
  showEnrolling(`Guest 1 of ${guests}`, invitation(source));
  const onProgress = (report) => showGuestProgress(report, guests);
  const request = { action: "calibrate", token: token.get(), guests };
  return runLive(request, source, { onProgress, signal: running.signal });
}

async function readGuests(files) {
  showEnrolling("Reading the files", count(files.length, "guest"));
  const inBase64 = (file) =>
    new Promise((resolve) => {
      const reader = new FileReader();
      reader.onloadend = () => resolve(reader.result?.split(",").at(-1) ?? "");
      reader.readAsDataURL(file);
    });
  const guests = await Promise.all(files.map(inBase64));
  return upload("calibrate", {}, JSON.stringify({ guests }));
}

async function calibrate(files) {
  const reply = await (files ? readGuests(files) : hearGuests(+guestForm.elements.guests.value));
  if (reply.result === "stopped") return;
  if (reply.status !== 200) return showForm(guestForm, advise(reply.reason).join(". "));
  dialog.close();
  const groups = reply.groups ?? reply.list;
  const guests = Math.max(...groups.map((group) => group.guests));
  const notes = new Set(groups.flatMap((group) => group.notes));
  notify(guests ? [`The sensor is checked, with ${count(guests, "guest")}.`] : null, [...notes]);
  showPeople();
}

// Starting

$("#add").onclick = () => showForm(form);
$("#invite").onclick = () => showForm(guestForm);
guestForm.onsubmit = (event) => {
  event.preventDefault();
  calibrate();
};
$("#use-files").onclick = () => $("#files").click();
$("#files").onchange = ({ target }) =>
  target.files[0] && calibrate([...target.files]).then(() => (target.value = ""));
dialog.onclose = () => {
  running?.abort();
  form.reset();
};
form.onsubmit = (event) => {
  event.preventDefault();
  enrol();
};
$("#use-file").onclick = () => form.reportValidity() && $("#file").click();
$("#file").onchange = ({ target }) =>
  target.files[0] && enrol(target.files[0]).then(() => (target.value = ""));
$("#token-form").onsubmit = async (event) => {
  event.preventDefault();
  token.set(event.target.elements.token.value);
  event.target.reset();
  await showPeople();
  if (event.target.hidden) $("h1").focus();
};

async function start() {
  token.takeFromLink();
  ({ source } = await call("GET", "state"));
  $("#simulated").hidden = source !== "demo";
  $("#how").textContent =
    source === "demo"
      ? "In the demo, the simulated stranger holds the sensor, and is then a stranger no more."
      : "Sit down and rest your hands. It takes half a minute on the sensor.";
  showPeople();
}

// Also on coming back from the lock screen, which may have dropped the token.
addEventListener("pageshow", start);
addEventListener("hashchange", start);
