// Making a closure, and the form with all that one has: its place, start, end, hours and reason.

import { getJson } from "./api.js";
import { close, newId, replace } from "./changes.js";
import { awaited, button, byId, el, fill, problem } from "./dom.js";
import { momentField } from "./fields.js";
import { hoursField } from "./hours.js";
import { heading } from "./picking.js";
import { instantS, moment, setsOutS } from "./question.js";
import { refreshRoute } from "./route.js";
import { state, update } from "./state.js";
import { streetFields } from "./street.js";
import { followClock } from "./timeline.js";
import { keyOf, refreshTraffic, roadsOf, title, traffic } from "./traffic.js";
import { fit, isInView, latLngs, map, markRoad } from "./view.js";
import { distance } from "./words.js";

const ROUTE_TIMEOUT_MS = 1000;
const HOUR_S = 3600;
let mark = null;

/** A closure begins when the trip on show does. Null is now, which also stands in for the past. */
export const startS = () => (setsOutS() > state.nowS ? Math.floor(setsOutS()) : null);

/** Close a road that was picked on the map. Without a span, it stays closed until it is lifted. */
export async function closeRoad(id, picked, fromS, spanS) {
  if (fromS === null && !(state.atS > state.nowS)) followClock();
  const times = { starts_at: fromS && moment(fromS), ends_at: spanS ? moment((fromS ?? state.nowS) + spanS) : null };
  await make(id, pickedPlace(picked), times);
}

/** Open the form for a road that was `picked` on the map, or else for a street by its name. */
export function draftClosure({ picked, street, spanS = HOUR_S } = {}) {
  const [id, fromS] = [newId(), 60 * Math.floor((startS() ?? state.nowS) / 60)];
  const place = picked ? pickedPlace(picked) : streetFields(street && { street: street.name, near: street });
  openForm({
    caption: picked ? "Close this road" : "Close a street",
    verb: "Close it",
    place,
    lines: picked && [picked.road.coordinates],
    given: { starts_at: moment(fromS), ends_at: spanS ? moment(fromS + spanS) : null },
    async send(fields) {
      await make(id, place, fields);
      bringIntoView({ source: "map", id });
    },
  });
}

export async function changeClosure(listed) {
  const { source, id } = listed;
  const { report } = await getJson(`v1/disruptions/${encodeURIComponent(id)}?${new URLSearchParams({ source })}`);
  if (!report) throw new Error("This one can't be changed. Lift it, and make it anew.");
  const fixed = { element: el("p", {}, title(listed)), get: () => ({}) };
  const place =
    map && report.where.street
      ? streetFields({ ...report.where, ...(report.both_directions && { direction: null }) })
      : fixed;
  openForm({
    caption: listed.effect.type === "closed" ? "Change the closure" : "Change the disruption",
    verb: "Save",
    place,
    lines: listed.geometry?.coordinates,
    given: { ...report, starts_at: listed.starts_at },
    async send(fields) {
      await settleRoute();
      await replace(report, { ...report, ...place.get(), ...fields }, (receipt) => title({ ...listed, ...receipt }));
      bringIntoView(listed);
    },
  });
}

function pickedPlace({ road, bothWays }) {
  const [name, way] = [
    roadsOf({ roads: road.name ? [road.name] : [], source: "map" }),
    bothWays ? "both ways" : `going ${heading(road)}`,
  ];
  return {
    element: el("p", {}, el("strong", {}, name), `, ${way}, ${distance(road.length_m)}`),
    get: () => ({ where: { nodes: road.nodes }, both_directions: bothWays }),
    words: () => [name, way],
  };
}

async function make(id, place, fields) {
  await settleRoute();
  await close({ id, source: "map", effect: { type: "closed" }, ...place.get(), ...fields }, ...place.words());
}

/** The route on show is then the old one, beside the detour. A closure doesn't wait long for it. */
const settleRoute = () =>
  map && Promise.race([refreshRoute(), new Promise((resolve) => setTimeout(resolve, ROUTE_TIMEOUT_MS))]);

async function bringIntoView(disruption) {
  await refreshTraffic();
  const lines = traffic.disruptions.find((each) => keyOf(each) === keyOf(disruption))?.geometry?.coordinates;
  if (lines && !isInView(latLngs(lines.flat()))) fit(latLngs(lines.flat()));
}

function openForm({ caption, verb, place, lines, given, send }) {
  const times = timeFields(given);
  const reason = el("input", { value: given.description, maxlength: 500, placeholder: "Like roadworks, or a market" });
  const [confirm, outcome] = [el("button", { class: "danger" }, verb), el("div", { class: "stack" })];
  async function submit(event) {
    event.preventDefault();
    if (confirm.hasAttribute("aria-busy")) return;
    fill(outcome);
    try {
      await awaited(confirm, send({ ...times.get(), description: reason.value.trim() }));
      if (form.isConnected) closeForm();
    } catch (error) {
      if (place.offer?.(error)) return;
      fill(outcome, problem(error), error.isUnsure && el("p", {}, "Pressing again is safe: it makes one closure."));
      outcome.scrollIntoView({ block: "nearest" });
    }
  }
  const form = el(
    "form",
    {
      class: "stack",
      "aria-label": caption,
      tabindex: -1,
      submit,
      keydown: ({ key }) => key === "Escape" && closeForm(),
    },
    el("h2", {}, caption),
    place.element,
    times.element,
    el("label", { class: "field" }, "Reason", reason),
    outcome,
    el("div", { class: "row" }, confirm, button("Cancel", closeForm)),
  );
  mark?.remove();
  mark = lines && markRoad(lines.map(latLngs));
  fill(byId("closure"), form);
  update({ tab: "disruptions" });
  form.scrollIntoView({ block: "nearest" });
  (form.querySelector("[role=combobox]:invalid") ?? form).focus({ preventScroll: true });
}

function closeForm() {
  mark?.remove();
  fill(byId("closure"));
  document.querySelector('[aria-controls="disruptions"]').focus({ preventScroll: true });
}

/** A start that overtakes the end takes it along. */
function timeFields({ starts_at, ends_at, repeats }) {
  let fromS = instantS(starts_at);
  const start = momentField("the start", fromS, (atS) => {
    if (end.get() <= atS) end.set(atS + Math.max(end.get() - fromS, HOUR_S));
    fromS = atS;
  });
  const end = momentField(
    "the end",
    ends_at ? instantS(ends_at) : Math.max(fromS, 60 * Math.floor(state.nowS / 60)) + HOUR_S,
  );
  const hours = hoursField(repeats);
  const [endPart, hoursPart] = [end, hours].map(({ element }) => el("fieldset", {}, element));
  const isOpenEnded = el("input", { type: "checkbox", checked: !ends_at && "" });
  const hasHours = el("input", { type: "checkbox", checked: Boolean(repeats) && "" });
  function arrange() {
    endPart.disabled = isOpenEnded.checked;
    hoursPart.hidden = hoursPart.disabled = !hasHours.checked;
  }
  // Hours that come every week want more than the hour with which a closure is drafted.
  hasHours.addEventListener(
    "change",
    () => hasHours.checked && end.get() - start.get() <= HOUR_S && (isOpenEnded.checked = true),
  );
  arrange();
  const element = el(
    "div",
    { class: "stack", change: arrange },
    el("div", { class: "field" }, "Starts", start.element),
    el("div", { class: "field" }, "Ends", endPart),
    el("label", { class: "check inset" }, isOpenEnded, "Until it is lifted"),
    el("label", { class: "check inset" }, hasHours, "Only at certain hours"),
    hoursPart,
  );
  function get() {
    const endS = isOpenEnded.checked ? null : end.get();
    if (endS && endS <= start.get()) throw new Error("It must end after it starts.");
    if (endS && endS <= state.nowS) throw new Error("That end has already passed.");
    return {
      starts_at: moment(start.get()),
      ends_at: endS && moment(endS),
      repeats: hasHours.checked ? hours.get() : null,
    };
  }
  return { element, get };
}
