// The state in the words of the API.

import { state } from "./state.js";

export const position = ({ lat, lon }) => ({ lat, lon });

export const moment = (instantS) => new Date(instantS * 1000).toISOString();

export const instantS = (text) => Date.parse(text) / 1000;

export const ends = () => ({
  origin: position(state.stops[0]),
  destination: position(state.stops.at(-1)),
});

/** When the trip sets out, or null for now. */
export const setsOutS = () => (state.isArrival ? (state.departS ?? state.atS) : state.atS);

export const departure = () => (setsOutS() === null ? {} : { depart_at: moment(setsOutS()) });

/** What every question shares: the vehicle, and the roads to avoid. */
export function options() {
  const avoid = Object.fromEntries(state.avoid.map((kind) => [kind, true]));
  if (state.area) {
    const [a, b] = state.area;
    avoid.areas = [[a, { lat: a.lat, lon: b.lon }, b, { lat: b.lat, lon: a.lon }]];
  }
  return { ...(state.vehicle && { vehicle: state.vehicle }), ...(Object.keys(avoid).length && { avoid }) };
}

export function routeQuestion() {
  const via = state.stops.slice(1, -1).map((stop) => ({ stop: position(stop), stay_s: stop.stayS }));
  return {
    ...ends(),
    ...(state.isArrival ? { arrive_by: moment(state.atS) } : departure()),
    ...options(),
    via,
    alternatives: state.alternatives && !via.length ? 2 : 0,
    include: ["geometry", "steps", "annotations"],
  };
}

/** The part of a URL that names the instant and the vehicle on show. */
export const shownQuery = () =>
  new URLSearchParams(Object.entries({ at_s: state.atS, vehicle: state.vehicle }).filter(([, value]) => value !== null));
