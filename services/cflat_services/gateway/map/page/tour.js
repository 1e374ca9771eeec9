// The tour: its stops as markers, and as a list that is also its timetable.

import { button, byId, el, fill } from "./dom.js";
import { clockField, setText } from "./fields.js";
import { Handle } from "./handle.js";
import { grip, offerBestOrder } from "./ordering.js";
import { keepTripInView } from "./route.js";
import { SearchField, stoppingAt } from "./search.js";
import { shownS, state, tour, update, watch } from "./state.js";
import {
  changeStop,
  insertStop,
  MAX_STAY_MIN,
  MAX_STOPS,
  nameOf,
  placeStop,
  removeStop,
  reverseStops,
} from "./stops.js";
import { distance, duration, lateness, letter, listed, minutes } from "./words.js";
import { clock, dayOf, offsetName, weekdayOf } from "./zone.js";

export function showTour() {
  const adder = new SearchField({
    label: "Add a stop",
    placeholder: "Add a stop",
    async chosen(found) {
      adder.show("");
      const at = await stoppingAt(found);
      insertStop(state.stops.length, at);
      await keepTripInView();
      if (document.activeElement === adder.input) adder.element.scrollIntoView({ block: "nearest" });
    },
  });
  byId("adding").append(adder.element);
  byId("reverse").addEventListener("click", reverseStops);
  byId("returns").addEventListener("change", ({ target }) => update({ returns: target.checked }));
  offerBestOrder();

  let [rows, shape] = [[], ""];
  watch(["stops", "returns", "streets", "timetable"], () => {
    const [stops, calls] = [tour(), state.timetable];
    if (shape !== (shape = `${stops.length} ${state.returns}`)) {
      rows.forEach((row) => row.handle?.remove());
      rows = stops.map((_, index) => (index < state.stops.length ? stopRow(index) : returnRow()));
      fill(
        byId("stops"),
        rows.map((row) => row.element),
      );
    }
    rows.forEach((row, index) => row.set(stops[index], calls.length === stops.length ? calls[index] : null));
    byId("returns").checked = state.returns;
    byId("adding").hidden = state.stops.length >= MAX_STOPS;
  });
}

function stopRow(index) {
  const [name, isVia] = [letter(index), index > 0 && index < tour().length - 1];
  const kind = isVia ? "stop via" : "stop";
  const moved = (at) => placeStop(index, at);
  const handle = new Handle({ at: state.stops[index], text: name, kind, label: `Stop ${name}`, sizePx: 30, moved });
  const showName = () => field.show(nameOf(state.stops[index] ?? {}) || "");
  const field = new SearchField({
    label: `Place of ${name}`,
    placeholder: "…",
    async chosen(found) {
      moved(await stoppingAt(found));
      showName();
      keepTripInView();
    },
    left: showName,
  });
  const remove = () => (removeStop(index), byId("stops").focus({ preventScroll: true }));
  const [time, remarks, siting, drive] = ["time", "remarks", "siting quiet", "drive quiet"].map((part) =>
    el("p", { class: part }),
  );
  const visit = index > 0 && visitFields(index, isVia);
  const element = el(
    "li",
    {},
    grip(index, kind),
    field.element,
    time,
    state.stops.length > 2 && button("×", remove, { class: "plain remove", "aria-label": `Remove ${name}` }),
    visit && el("div", { class: "visit" }, visit.toggle, remarks, visit.fields),
    siting,
    drive,
  );
  function set(stop, call) {
    handle.moveTo(stop);
    handle.mark("late", call?.lateS != null);
    showName();
    if (visit) visit.set(stop);
    fill(time, call && timeOf(call, index ? "Arrives" : "Leaves"));
    fill(remarks, call && remarksOn(call));
    fill(siting, call?.siting || null);
    fill(drive, call?.drive && driveOf(call.drive));
  }
  return { handle, element, set };
}

function returnRow() {
  const [name, time] = ["return", "time"].map((part) => el("p", { class: part }));
  function set(stop, call) {
    name.textContent = `Back at ${nameOf(stop) || "A"}`;
    fill(time, call && timeOf(call, "Arrives"));
  }
  return { element: el("li", {}, el("span", { class: "stop", "aria-hidden": "true" }, "A"), name, time), set };
}

/** The time spent at a stop and its window: in a few words, which open their fields. */
function visitFields(index, hasStay) {
  const name = letter(index);
  const stay = el("input", {
    type: "number",
    min: 0,
    max: MAX_STAY_MIN,
    step: "any",
    placeholder: 0,
    "aria-label": `Minutes spent at ${name}`,
    change: () => stay.reportValidity() && changeStop(index, { stayS: 60 * stay.value }),
  });
  const any = { placeholder: "any" };
  const earliest = clockField(`Earliest arrival at ${name}`, (time) => changeStop(index, { earliest: time }), any);
  const latest = clockField(`Latest arrival at ${name}`, (time) => changeStop(index, { latest: time }), any);
  const fields = el(
    "div",
    { class: "fields", hidden: "" },
    hasStay && el("label", {}, "Stay, min", stay),
    el("label", {}, "Not before", earliest),
    el("label", {}, "Not after", latest),
  );
  function expand(isOpen) {
    fields.hidden = !isOpen;
    toggle.setAttribute("aria-expanded", isOpen);
  }
  const flip = () => (expand(fields.hidden), fields.querySelector("input").focus());
  const toggle = button("", flip, { class: "link", "aria-expanded": "false" });
  let shown;
  function set(stop) {
    if (stop === shown) return; // a new route leaves alone what is being typed
    if (stop.lat !== shown?.lat) expand(false); // another stop has taken this row
    shown = stop;
    setText(stay, stop.stayS / 60 || "");
    setText(earliest, stop.earliest ?? "");
    setText(latest, stop.latest ?? "");
    const words = listed(hasStay && stop.stayS && `${duration(stop.stayS)} here`, windowText(stop));
    fill(
      toggle,
      words || (hasStay ? "Add a stay or a window" : "Add a window"),
      el("span", { class: "unseen" }, ` at ${name}`),
    );
    toggle.classList.toggle("unset", !words);
  }
  return { toggle, fields, set };
}

function windowText({ earliest, latest }) {
  if (earliest && latest) return `${earliest}–${latest}${latest < earliest ? " next day" : ""}`;
  return earliest ? `from ${earliest}` : latest && `by ${latest}`;
}

function timeOf({ arriveS, ownS, wasS, lateS }, verb) {
  const day = dayOf(arriveS, ownS);
  return [
    el("span", { class: "unseen" }, `${verb} `),
    day !== dayOf(shownS()) && el("small", { class: "quiet" }, `${weekdayOf(day)} `),
    el("strong", { class: lateS !== null && "late" }, clock(arriveS, ownS)),
    ownS !== null && el("small", { class: "quiet" }, offsetName(ownS)),
    wasS && wasS !== arriveS && el("small", { class: "quiet" }, ` was ${clock(wasS, ownS)}`),
  ];
}

function remarksOn({ arriveS, ownS, earlyS, lateS, leaveS }) {
  return [
    earlyS > 0 && el("span", { class: "tag waits" }, `waits ${minutes(earlyS)}`),
    lateS !== null && el("span", { class: "tag late" }, lateness(lateS)),
    leaveS !== arriveS && el("span", { class: "quiet" }, `leaves ${clock(leaveS, ownS)}`),
  ];
}

function driveOf({ durationS, distanceM, lostS }) {
  const change = lostS ? `${minutes(Math.abs(lostS))} ${lostS > 0 ? "longer" : "quicker"}` : null;
  return [listed(minutes(durationS), distance(distanceM)), change && el("span", { class: "tag changed" }, change)];
}
