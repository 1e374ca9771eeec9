// Changes to the stops, and what each is called.

import { ask } from "./api.js";
import { position } from "./question.js";
import { state, update } from "./state.js";

export const MAX_STOPS = 26;
export const MAX_STAY_MIN = 7 * 24 * 60;
const NEAR_SEGMENTS = 20;

export function changeStop(index, changes) {
  update({ stops: state.stops.with(index, { ...state.stops.at(index), ...changes }) });
}

/** It keeps its stay and its window, and has a name only if the new place does. */
export const placeStop = (index, at) => changeStop(index, stopAt(at));

export function insertStop(index, at) {
  if (state.stops.length < MAX_STOPS) update({ stops: state.stops.toSpliced(index, 0, stopAt(at)) });
}

/** It comes just before the tour's end. */
export const stopOnTheWay = (at) => insertStop(state.stops.length - (state.returns ? 0 : 1), at);

export function endAt(at) {
  if (state.returns && state.stops.length < MAX_STOPS) update({ stops: [...state.stops, stopAt(at)], returns: false });
  else placeStop(-1, at);
}

export const removeStop = (index) => update({ stops: state.stops.toSpliced(index, 1) });

export function moveStop(from, to) {
  update({ stops: state.stops.toSpliced(from, 1).toSpliced(to, 0, state.stops[from]) });
}

/** A round trip keeps its start. */
export function reverseStops() {
  const [first, ...others] = state.stops;
  update({ stops: state.returns ? [first, ...others.toReversed()] : state.stops.toReversed() });
}

/** Undefined until its street is known. */
export const nameOf = (stop) => stop.name || state.streets[keyOf(stop)];

/** Name the stops by the roads on which a reply has put them, or else by the nearest that have a name. */
export async function learnStreets(stops, snapped) {
  const points = snapped ? [snapped.origin, ...(snapped.via ?? []), snapped.destination] : [];
  const streetOf = async (stop, index) =>
    points[index]?.name || state.streets[keyOf(stop)] || (!stop.name && (await streetNear(stop)));
  const names = await Promise.all(stops.map(streetOf));
  update({ streets: Object.fromEntries(stops.map((stop, index) => [keyOf(stop), names[index]])) });
}

async function streetNear(stop) {
  const question = { position: position(stop), number: NEAR_SEGMENTS, vehicle: state.vehicle };
  const { points = [] } = await ask("nearest", question).catch(() => ({}));
  const named = points.find((point) => point.name);
  return named ? `${named === points[0] ? "" : "Near "}${named.name}` : `${stop.lat}, ${stop.lon}`;
}

/** A place has a warning if the map lacks its house number, and the stop's name goes on saying so. */
function stopAt({ lat, lon, name = null, kind, warning }) {
  const caveat = kind === "street" ? "mid-street" : "roughly";
  return { lat: Number(lat.toFixed(6)), lon: Number(lon.toFixed(6)), name: warning ? `${name} (${caveat})` : name };
}

const keyOf = ({ lat, lon }) => `${lat},${lon}`;
