// The changes made on this page: sending one, saying what became of it, and undoing it.

import { report } from "./api.js";
import { button, byId, el, fill, problem, slowButton, warnings } from "./dom.js";
import { moment } from "./question.js";
import { impactOnTrip } from "./route.js";
import { state, watch } from "./state.js";
import { refreshStatus } from "./system.js";
import { token } from "./token.js";
import { keyOf, roadsOf, traffic } from "./traffic.js";
import { counted } from "./words.js";

const UNSURE = "No answer came, so it may or may not count.";
const NOT_RESTORED = {
  over: "It has ended since, so there is nothing to bring back.",
  unknown: "It can't be brought back: its source has lifted it too, or it is no longer kept.",
  outdated: "It is in force, as its source last reported it.",
};

let changes = []; // the latest first
let stampedMs = 0;
let latestImpact = null;

export const showChanges = () => watch(["answers", "listings"], () => latestImpact?.refresh());

export const newId = () => `closure-${crypto.getRandomValues(new Uint32Array(1))[0].toString(36)}`;

/** Put a new closure in force. Sent again under its id, it is still one closure. `road` is what the user meant. */
export async function close(closure, road, way) {
  const { id, source } = closure;
  const undo = () => ({ id, source, cleared: true, updated_at: stamp() });
  const words = (receipt) => `Closed ${receipt?.roads?.length ? roadsOf(receipt) : road}, ${way}`;
  const change = { name: `close ${id}`, key: keyOf(closure), words, undo };
  const { status } = await send({ ...closure, updated_at: stamp() }, change, "in_force");
  if (status === "over") throw new Error("That time has passed, so nothing was closed.");
  if (status === "outdated") throw new Error("That closure was undone. Make it anew.");
}

/** Put one report in the place of another. Neither has a stamp, so each counts whoever made the last. */
export async function replace(old, report, name) {
  const words = (receipt) => `Changed “${name(receipt)}”`;
  const change = { name: `change ${keyOf(old)}`, key: keyOf(old), words, undo: () => ({ ...old, updated_at: null }) };
  await send({ ...report, updated_at: null }, change, "in_force");
}

/** A line that says what a disruption means for the trip on show. */
export function impactLine(key) {
  const element = el("p", { class: "impact" });
  let asked = 0;
  async function refresh() {
    const [turn, present] = [++asked, traffic.disruptions.find((each) => keyOf(each) === key)];
    const impact = present && (await impactOnTrip(present));
    if (turn !== asked || element.textContent === (impact?.text ?? "")) return;
    element.textContent = impact?.text ?? "";
    element.classList.toggle("misses", Boolean(impact?.misses));
  }
  return { element, refresh };
}

/** By a message, since not every id can be part of a path. */
export async function lift({ id, source }, text) {
  const change = {
    name: `lift ${keyOf({ source, id })}`,
    words: () => text,
    undo: () => ({ id, source, restored: true }),
  };
  await send({ id, source, cleared: true, undoable: true }, change, "lifted");
}

/** Each is later than the last, so a request that was held up can't overtake its retry or its undoing. */
function stamp() {
  stampedMs = Math.max(stampedMs + 1, Math.floor(1000 * state.nowS));
  return moment(stampedMs / 1000);
}

async function send(message, change, wanted) {
  const wasTried = changes.some((each) => each.name === change.name && each.isUnsure);
  try {
    const receipt = await report(message, token);
    // A receipt's warnings also say if the change is not yet safe in the store.
    if (receipt.status === wanted || (wasTried && receipt.status === "unknown")) {
      record({ ...change, text: change.words(receipt), notes: receipt.warnings });
    }
    return receipt;
  } catch (error) {
    if (error.isUnsure) record({ ...change, text: change.words(), isUnsure: true, notes: [UNSURE] });
    throw error;
  } finally {
    refreshStatus();
  }
}

function record(change) {
  changes = [change, ...changes.filter((each) => each.name !== change.name && each.undo)];
  render();
}

async function takeBack(change) {
  const message = change.undo();
  try {
    const receipt = await report(message, token);
    const hindrance = message.restored && NOT_RESTORED[receipt.status];
    const notes = hindrance ? [hindrance] : receipt.warnings;
    record({ name: change.name, text: hindrance ? change.text : `Undone: ${change.text}`, notes });
  } catch (error) {
    record({ ...change, error });
  }
  byId("changes").focus({ preventScroll: true });
  refreshStatus();
}

function render() {
  const [last, ...earlier] = changes;
  const forget = () => ((changes = []), render());
  const dismiss = button("×", forget, { class: "plain", "aria-label": "Hide these changes" });
  latestImpact = last?.key ? impactLine(last.key) : null;
  latestImpact?.refresh();
  fill(
    byId("changes"),
    last && row(last, dismiss),
    latestImpact?.element,
    earlier.length > 0 &&
      el(
        "details",
        {},
        el("summary", {}, counted(earlier.length, "earlier change")),
        earlier.map((each) => row(each)),
      ),
  );
}

function row(change, ...more) {
  const undo = slowButton("Undo", () => takeBack(change));
  return el(
    "div",
    { class: "change" },
    el("p", { class: "row" }, el("span", {}, change.text), change.undo && undo, more),
    warnings({ warnings: change.notes }),
    change.error && problem(change.error),
  );
}
