// The history, on the page of people: the newest entries first.

import { count, describeWait } from "./advice.js";
import { element, named } from "./dialogs.js";
import { $ } from "./monitor.js";

const FIRST_SHOWN = 12;
const TONES = { accepted: "good", rejected: "bad", blocked: "warn", damaged: "warn" };

export function showHistory(entries = [], shown = FIRST_SHOWN) {
  $("#history").hidden = !entries.length;
  $("#history ol").replaceChildren(...entries.slice(-shown).reverse().map(lineOf));
  $("#older").hidden = entries.length <= shown;
  $("#older").onclick = () => showHistory(entries, 5 * shown);
}

function lineOf({ time, result, action, name, way, blocked_for, refused }) {
  const when = new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const details = [`by ${way}`];
  if (result === "blocked") details.push(`for ${describeWait(blocked_for)}`);
  if (refused) details.push(`${count(refused, "try", "tries")} turned away`);
  const what = action === "password" ? `password ${result}` : result;
  return element(
    "li",
    {},
    element("b", { className: TONES[result] ?? "" }, what),
    element("span", {}, name ? named(name) : nobody(action, result)),
    element("small", {}, details.join(", ")),
    element("time", { dateTime: time }, when),
  );
}

function nobody(action, result) {
  if (action === "restore" || action === "history") return "the store";
  if (action !== "identify" || result === "accepted") return "somebody who was removed";
  return result === "blocked" ? "searching" : "nobody known";
}
