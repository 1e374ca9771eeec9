// The route: ask for it, draw it, and keep the old one beside it when traffic changes it.

import * as L from "./leaflet.js";
import { ask, latest } from "./api.js";
import { awaited, button, byId, fill, svg } from "./dom.js";
import { causes, impact, obstacles } from "./impact.js";
import { choices, comparison, directions, siting, summary } from "./itinerary.js";
import { tripProblem } from "./messages.js";
import { instantS, routeQuestion } from "./question.js";
import { state, tour, TRIP, update, watch } from "./state.js";
import { learnStreets } from "./stops.js";
import { timetableOf } from "./timetable.js";
import { keyOf, trafficAt } from "./traffic.js";
import { undisturbedRoute } from "./undisturbed.js";
import { addButton, fillsView, fit, isInView, latLng, latLngs, map } from "./view.js";

const NOTICEABLE_S = 30;
const ROUTES_KEPT = 10;
const layers = L.layerGroup();
// A reply is kept with the `traffic` that it obeys. `earlier` has the same question's other ways.
const BLANK = { asked: "", stops: [], reply: null, error: null, before: null, earlier: [], first: null, chosen: 0 };
let shown = BLANK;

/** Resolves once the route on show answers the state as it is. */
export const refreshRoute = latest(async () => {
  const question = routeQuestion();
  const next = { ...BLANK, asked: JSON.stringify(question), stops: tour() };
  try {
    const reply = await awaited(byId("answer"), ask("route", question));
    next.reply = next.first = { ...reply, traffic: await trafficAt(reply.version.traffic) };
  } catch (error) {
    next.error = error;
  }
  if (next.asked === shown.asked) {
    next.earlier = shown.earlier;
    if (shown.reply && !isSameWay(shown.reply, next.reply)) {
      const later = next.reply?.traffic ?? (await trafficAt(Infinity));
      next.earlier = [...shown.earlier, { ...shown.reply, obstacles: obstacles(shown.reply, later) }].slice(
        -ROUTES_KEPT,
      );
    }
    next.first = shown.first ?? next.first;
    next.before = baseline(next.reply);
    if (routesOf(next.reply).length === routesOf(shown.reply).length) next.chosen = shown.chosen;
  }
  shown = next;
  render();
  await learnStreets(next.stops, next.reply?.snapped);
});

export function showRoute() {
  layers.addTo(map);
  const corners = svg(
    "svg",
    { viewBox: "0 0 16 16", "aria-hidden": "true" },
    svg("path", { d: "M1 5V1h4M11 1h4v4M15 11v4h-4M5 15H1v-4M5 11l6-6" }),
  );
  addButton(button(corners, () => fitTrip(), { id: "fit", title: "Fit the trip", "aria-label": "Fit the trip" }));
  watch([...TRIP, "isArrival", "alternatives"], refreshRoute);
}

export const fitTrip = (options) => fit(tripPoints(), options);

/** Once the route has come, fit the trip unless all of it shows, at a useful size. */
export async function keepTripInView() {
  await refreshRoute();
  const points = tripPoints();
  if (!isInView(points) || !fillsView(points)) fit(points);
}

/** The chosen route, and then any old one beside it. */
export function drawnRoutes() {
  const { reply, before, chosen } = shown;
  return [routesOf(reply)[chosen], before && !isSameWay(before, reply) && before].filter(Boolean);
}

/** Resolves with what a disruption means for the trip on show, or null if that isn't known. */
export async function impactOnTrip(disruption) {
  const { asked, reply, chosen, earlier, first } = shown;
  const isAmong = (route) => route?.traffic.disruptions.some((each) => keyOf(each) === keyOf(disruption));
  if (!first || (reply && !isAmong(reply))) return null;
  const undisturbed = () => undisturbedRoute(JSON.parse(asked), reply);
  const trip = { route: routesOf(reply)[chosen], earlier, isNew: !isAmong(first), undisturbed };
  return impact(disruption, trip).catch(() => null);
}

const tripPoints = () => [
  ...state.stops.map(latLng),
  ...drawnRoutes().flatMap((route) => latLngs(route.geometry.coordinates)),
];

/** Return what the same question got before the traffic changed, while that differs. */
function baseline(reply) {
  const isNewTraffic = reply?.version.traffic !== shown.reply?.version.traffic;
  const before = shown.before ?? (isNewTraffic ? shown.reply : null);
  if (!before || !reply) return before;
  // Waiting for a window may hide from the whole what one leg has lost.
  const [legs, oldLegs] = [reply, before].map((route) => route.legs ?? [route]);
  const isAsQuick = legs.every((leg, index) => Math.abs(leg.duration_s - oldLegs[index].duration_s) < NOTICEABLE_S);
  return isAsQuick && isSameWay(before, reply) ? null : before;
}

const isSameWay = (one, other) => String(one.geometry.coordinates) === String(other?.geometry.coordinates);

const routesOf = (reply) => (reply ? [reply, ...(reply.alternatives ?? [])] : []);

function revise(changes) {
  shown = { ...shown, ...changes };
  render();
}

function render() {
  const { reply, error, before, earlier, chosen, stops } = shown;
  const routes = routesOf(reply);
  const choose = (index) => revise({ chosen: index });
  const isDetour = before && !isSameWay(before, reply);

  layers.clearLayers();
  if (isDetour) draw(before, "before", "before");
  routes.forEach((route, index) => {
    if (index !== chosen) draw(route, "routes", "alternative", () => choose(index));
  });
  if (reply) draw(routes[chosen], "routes", "chosen");

  const timetable = reply ? timetableOf(routes[chosen], stops) : [];
  timetable.forEach((call, index) => (call.siting = siting(reply, index)));
  if (reply && before) markChanges(timetable, timetableOf(before, stops));
  const since = (route) => route.version.traffic > before.version.traffic;
  const why = before && reply ? causes(before.traffic, reply.traffic, [before, ...earlier.filter(since), reply]) : [];
  fill(
    byId("answer"),
    error ? tripProblem(error) : summary(routes[chosen], reply, timetable),
    before && comparison(before, reply, isDetour, why, () => revise({ before: null })),
  );
  fill(byId("choices"), reply && choices(routes, chosen, choose));
  fill(byId("steps"), reply && directions(routes[chosen]));
  byId("directions").hidden = !reply;
  update({ departS: reply && instantS(reply.depart_at), timetable, answers: state.answers + 1 });
}

/** Old clock times say nothing once the departure has moved on with the clock. */
function markChanges(calls, oldCalls) {
  const areComparable = state.atS !== null || calls[0].leaveS === oldCalls[0].leaveS;
  calls.forEach((call, index) => {
    const old = oldCalls[index];
    call.wasS = areComparable ? old.arriveS : null;
    const lostS = call.drive && call.drive.exactS - old.drive.exactS;
    if (Math.abs(lostS) >= NOTICEABLE_S) call.drive.lostS = call.drive.durationS - old.drive.durationS;
  });
}

/** A click goes on to the map, unless the line has a use for it. It never reaches a line beneath. */
function draw(route, pane, kind, click) {
  const points = latLngs(route.geometry.coordinates);
  for (const part of ["casing", "line"]) {
    const options = { pane, className: `${part} ${kind}`, bubblingMouseEvents: !click };
    L.polyline(points, options)
      .addTo(layers)
      .on("click", () => click?.());
  }
}
