// A place that was clicked or searched for: stops there, how fast its road is, and closing that for a while.

import * as L from "./leaflet.js";
import { newId } from "./changes.js";
import { closeRoad, draftClosure, startS } from "./closure.js";
import { awaited, button, byId, el, fill, problem } from "./dom.js";
import { heading, roadAt } from "./picking.js";
import { press } from "./presses.js";
import { keepTripInView } from "./route.js";
import { placeLines, SearchField, stoppingAt } from "./search.js";
import { state, watch } from "./state.js";
import { endAt, MAX_STOPS, placeStop, stopOnTheWay } from "./stops.js";
import { needsToken } from "./system.js";
import { tokenField } from "./token.js";
import { latLng, latLngs, map, markRoad, place } from "./view.js";
import { distance } from "./words.js";
import { dayAndClock } from "./zone.js";

const SPANS = [
  ["for 15 min", 900],
  ["for 1 hour", 3600],
  ["for 4 hours", 14_400],
  ["until lifted", 0],
];
const ZOOM_OF = { town: 12, district: 14, street: 15 };
const CLOSE_ZOOM = 16;
// The ids of closures that got no answer, by road, direction and start. Another try takes the same.
const unanswered = new Map();
let sending = 0;

export function offerSearch(about) {
  byId("finding").hidden = !about.has_ways;
  const label = "Search for a street, address or place";
  const field = new SearchField({ label, placeholder: label, chosen: (found) => (field.show(""), openPlace(found)) });
  fill(byId("finding"), field.element);
}

async function openPlace(found) {
  const stop = await stoppingAt(found);
  const [name, kind] = placeLines(found);
  map.setView(latLng(found), ZOOM_OF[found.kind] ?? CLOSE_ZOOM, { animate: false });
  const closeIt =
    found.kind === "street" && button("Close this street…", () => (leave(), draftClosure({ street: found })));
  open(latLng(found), [el("h2", {}, name), el("p", {}, kind), stopButtons(stop, keepTripInView), closeIt]);
}

export function offerClosing(about) {
  const area = map.getContainer();
  let clicks = 0;
  async function pick(point) {
    const [at, click] = [place(point), ++clicks];
    const found = await roadAt(about, point, press?.isTouch).catch((error) => error);
    if (click !== clicks) return;
    if (found instanceof Error) open(point, problem(found));
    else if (found.length) openRoad(point, found);
    else if (area.querySelector(".leaflet-popup")) map.closePopup();
    else open(point, [el("p", { class: "quiet" }, "No road shows here."), stopButtons(at)]);
  }
  // A popup may have moved the map, and so put another road under a second press.
  map.on("click", ({ latlng }) => (press?.isRepeat && area.querySelector(".leaflet-popup")) || pick(latlng));
  map.on("dblclick", () => {
    clicks++;
    map.closePopup();
  });
  watch(["atS"], () => sending || map.closePopup()); // it speaks of one time
  area.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target === area) pick(map.getCenter());
    if (event.key === "Escape") leave();
  });
}

function open(point, content) {
  const box = el("div", { role: "dialog", "aria-label": "This place", tabindex: -1 }, content);
  const options = {
    minWidth: 270,
    maxWidth: 270,
    autoPanPaddingTopLeft: [8, legendPx()],
    autoPanPaddingBottomRight: [8, coveredPx()],
  };
  const popup = L.popup(options).setLatLng(point).setContent(box).openOn(map);
  box.focus({ preventScroll: true });
  return popup;
}

/** A small screen hides the legend while a popup is open. */
const legendPx = () => (matchMedia("(max-width: 760px), (max-height: 480px)").matches ? 6 : 44);

/** How much of the map's foot lies under the list of changes. */
function coveredPx() {
  const [area, changes] = ["map", "changes"].map((id) => byId(id).getBoundingClientRect());
  return 8 + (changes.height ? Math.max(area.bottom - changes.top, 0) : 0);
}

function leave() {
  map.closePopup();
  map.getContainer().focus({ preventScroll: true });
}

function openRoad(point, directions) {
  const [road] = directions;
  const mark = markRoad([latLngs(road.coordinates)]);
  const content = [
    el("h2", {}, road.name ?? "Unnamed road", " ", el("span", { class: "quiet" }, distance(road.length_m))),
    directions.map((each) => el("p", { class: "speed" }, `${going(each)}: `, speed(each))),
    stopButtons(place(point)),
    closingForm(directions),
  ];
  open(point, content).on("remove", () => mark.remove());
}

const going = (road) => `Going ${heading(road)}${road.isDriven ? ", as the route does" : ""}`;

function speed(road) {
  if (road.is_barred) return el("strong", {}, "not for this vehicle");
  const [live, typical, free] = [road.live_kmh, road.typical_kmh, road.free_flow_kmh].map(Math.round);
  const beside = live !== typical ? `typically ${typical}` : live !== free && `${free} at best`;
  return [
    el("strong", {}, road.live_kmh === 0 ? "closed" : `${live} km/h`),
    beside && el("span", { class: "quiet" }, `, ${beside}`),
  ];
}

function stopButtons(at, then = () => {}) {
  const action = (label, act, disabled = false) =>
    button(label, () => (act(), leave(), then()), { disabled: disabled && "" });
  return el(
    "div",
    { class: "row even" },
    action("Start here", () => placeStop(0, at)),
    action("Stop here", () => stopOnTheWay(at), state.stops.length >= MAX_STOPS),
    action("End here", () => endAt(at)),
  );
}

function closingForm(directions) {
  const isTwoWay = directions.length > 1;
  const driven = directions.filter((each) => each.isDriven);
  const isPreset = (road) => driven.length === 1 && road.isDriven;
  const ways = el(
    "select",
    { "aria-label": "Direction", hidden: !isTwoWay && "" },
    el("option", { value: "" }, "Both ways"),
    directions.map((each, index) =>
      el("option", { value: index, selected: isPreset(each) && "" }, `Going ${heading(each)}`),
    ),
  );
  const span = el(
    "select",
    { "aria-label": "How long" },
    SPANS.map(([text, value]) => el("option", { value, selected: value === 3600 && "" }, text)),
  );
  const fromS = startS();
  const label = fromS ? `Close from ${dayAndClock(fromS, state.nowS)}` : "Close it now";
  const confirm = el("button", { class: "danger" }, label);
  const chosen = () => ({ road: directions[Number(ways.value)], bothWays: isTwoWay && !ways.value });
  const spanS = () => Number(span.value);
  const more = button(
    "Other times, or a reason…",
    () => (leave(), draftClosure({ picked: chosen(), spanS: spanS() })),
    { class: "link" },
  );
  const outcome = el("div");
  let id = null; // one for the form, however often it is sent and whatever is chosen meanwhile

  async function submit(event) {
    event.preventDefault();
    if (confirm.hasAttribute("aria-busy")) return;
    const { road, bothWays } = chosen();
    const what = JSON.stringify([bothWays ? road.nodes.toSorted() : road.nodes, bothWays, fromS]);
    id ??= unanswered.get(what) ?? newId();
    sending++;
    try {
      await awaited(confirm, closeRoad(id, chosen(), fromS, spanS()));
      unanswered.forEach((each, key) => each === id && unanswered.delete(key));
      if (confirm.isConnected) leave();
    } catch (error) {
      if (error.isUnsure) unanswered.set(what, id);
      fill(outcome, problem(error), error.isUnsure && el("p", {}, "Pressing again is safe: it makes one closure."));
    }
    sending--;
  }
  const choices = el("div", { class: "row even" }, ways, span);
  return el("form", { submit }, choices, needsToken() && tokenField(), outcome, confirm, more);
}
