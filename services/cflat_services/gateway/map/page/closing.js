// A click on a road: how fast it is, stops there, and closing it for a while.

import * as L from "./leaflet.js";
import { close } from "./changes.js";
import { awaited, button, byId, el, fill, problem } from "./dom.js";
import { roadAt } from "./picking.js";
import { press } from "./presses.js";
import { moment, setsOutS } from "./question.js";
import { refreshRoute } from "./route.js";
import { state, watch } from "./state.js";
import { addStop, changeStop, MAX_STOPS } from "./stops.js";
import { needsToken } from "./system.js";
import { followClock } from "./timeline.js";
import { tokenField } from "./token.js";
import { latLngs, map, place } from "./view.js";
import { distance } from "./words.js";
import { dayAndClock } from "./zone.js";

const SPANS = [["for 15 min", 900], ["for 1 hour", 3600], ["for 4 hours", 14_400], ["until lifted", 0]];
const COMPASS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];
const ROUTE_TIMEOUT_MS = 1000;
// The ids of closures that got no answer, by road, direction and start. Another try takes the same.
const unanswered = new Map();
let sending = 0;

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
  const options = { minWidth: 270, maxWidth: 270, autoPanPaddingTopLeft: [8, 44], autoPanPaddingBottomRight: [8, coveredPx()] };
  const popup = L.popup(options).setLatLng(point).setContent(box).openOn(map);
  box.focus({ preventScroll: true });
  return popup;
}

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
  const mark = L.polyline(latLngs(road.coordinates), {
    pane: "disruptions",
    className: "picked",
    interactive: false,
  });
  const content = [
    el("h2", {}, road.name ?? "Unnamed road", " ", el("span", { class: "quiet" }, distance(road.length_m))),
    directions.map((each) => el("p", { class: "speed" }, `${going(each)}: `, speed(each))),
    stopButtons(place(point)),
    closingForm(directions),
  ];
  open(point, content).on("remove", () => mark.remove());
  mark.addTo(map);
}

const going = (road) => `Going ${heading(road)}${road.isDriven ? ", as the route does" : ""}`;

/** At the place that was picked: further on, the road may bend or come full circle. */
function heading({ coordinates, picked }) {
  const [from, to] = latLngs(coordinates.slice(picked, picked + 2)).map((end) => map.project(end, 20));
  return COMPASS.at(Math.round((4 * Math.atan2(to.x - from.x, from.y - to.y)) / Math.PI));
}

function speed(road) {
  if (road.is_barred) return el("strong", {}, "not for this vehicle");
  const [live, typical, free] = [road.live_kmh, road.typical_kmh, road.free_flow_kmh].map(Math.round);
  const beside = live !== typical ? `typically ${typical}` : live !== free && `${free} at best`;
  return [
    el("strong", {}, road.live_kmh === 0 ? "closed" : `${live} km/h`),
    beside && el("span", { class: "quiet" }, `, ${beside}`),
  ];
}

function stopButtons(at) {
  const action = (label, act, disabled = false) =>
    button(label, () => (act(), leave()), { disabled: disabled && "" });
  return el(
    "div",
    { class: "row even" },
    action("Start here", () => changeStop(0, at)),
    action("Stop here", () => addStop(at), state.stops.length >= MAX_STOPS),
    action("End here", () => changeStop(-1, at)),
  );
}

/** A closure begins when the trip on show does. Null is now, which also stands in for the past. */
function startS() {
  return setsOutS() > state.nowS ? Math.floor(setsOutS()) : null;
}

function closingForm(directions) {
  const isTwoWay = directions.length > 1;
  const driven = directions.filter((each) => each.isDriven);
  const isPreset = (road) => driven.length === 1 && road.isDriven;
  const ways = el(
    "select",
    { "aria-label": "Direction", hidden: !isTwoWay && "" },
    el("option", { value: "" }, "Both ways"),
    directions.map((each, index) => el("option", { value: index, selected: isPreset(each) && "" }, `Going ${heading(each)}`)),
  );
  const span = el(
    "select",
    { "aria-label": "How long" },
    SPANS.map(([text, value]) => el("option", { value, selected: value === 3600 && "" }, text)),
  );
  const fromS = startS();
  const label = fromS ? `Close from ${dayAndClock(fromS, state.nowS)}` : "Close it now";
  const confirm = el("button", { class: "danger" }, label);
  const outcome = el("div");
  let id = null; // one for the form, however often it is sent and whatever is chosen meanwhile

  async function submit(event) {
    event.preventDefault();
    if (confirm.hasAttribute("aria-busy")) return;
    const [road, bothWays] = [directions[Number(ways.value)], isTwoWay && !ways.value];
    const what = JSON.stringify([bothWays ? road.nodes.toSorted() : road.nodes, bothWays, fromS]);
    id ??= unanswered.get(what) ?? `closure-${crypto.getRandomValues(new Uint32Array(1))[0].toString(36)}`;
    sending++;
    try {
      await awaited(confirm, closeRoad(id, road, bothWays, fromS, Number(span.value)));
      unanswered.forEach((each, key) => each === id && unanswered.delete(key));
      if (confirm.isConnected) leave();
    } catch (error) {
      if (error.isUnsure) unanswered.set(what, id);
      fill(outcome, problem(error), error.isUnsure && el("p", {}, "Pressing again is safe: it makes one closure."));
    }
    sending--;
  }
  const choices = el("div", { class: "row even" }, ways, span);
  return el("form", { submit }, choices, needsToken() && tokenField(), outcome, confirm);
}

async function closeRoad(id, road, bothWays, fromS, spanS) {
  if (fromS === null && !(state.atS > state.nowS)) followClock();
  // That is then the old route, beside the detour. A closure doesn't wait long for it.
  await Promise.race([refreshRoute(), new Promise((resolve) => setTimeout(resolve, ROUTE_TIMEOUT_MS))]);
  const closure = {
    id,
    source: "map",
    where: { nodes: road.nodes },
    both_directions: bothWays,
    starts_at: fromS && moment(fromS),
    ends_at: spanS ? moment((fromS ?? state.nowS) + spanS) : null,
    effect: { type: "closed" },
  };
  await close(closure, `Closed ${road.name ?? "an unnamed road"}, ${bothWays ? "both ways" : `going ${heading(road)}`}`);
}
