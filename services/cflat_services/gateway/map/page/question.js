// The state in the words of the API.

import { shownS, state, tour } from "./state.js";
import { addDays, clock, dayOf, hasOtherZones, instantOn } from "./zone.js";

const HALF_DAY_S = 43_200;

export const position = ({ lat, lon }) => ({ lat, lon });

export const moment = (instantS) => new Date(instantS * 1000).toISOString();

export const instantS = (text) => Date.parse(text) / 1000;

export const ends = (stops = state.stops) => ({ origin: position(stops[0]), destination: position(stops.at(-1)) });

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

/**
 * Return the instants of a stop's window, each null if it is open that way. Its clock times mean the
 * day on show, unless the tour runs through midnight: one that leaves at 23:00 is early for 01:00.
 */
export function windowOf({ earliest, latest }) {
  if (!earliest && !latest) return [null, null];
  const overnight = earliest && latest && latest < earliest ? 1 : 0;
  const at = (time, days) => (time ? instantOn(addDays(dayOf(shownS()), days), time) : null);
  const on = (days) => [at(earliest, days), at(latest, days + overnight)];
  const [opensS, closesS] = on(0);
  if (state.isArrival) return on((opensS ?? closesS) > shownS() + (overnight ? 0 : HALF_DAY_S) ? -1 : 0);
  if (overnight && on(-1)[1] > shownS()) return on(-1);
  return on((closesS ?? opensS) < shownS() - HALF_DAY_S ? 1 : 0);
}

/** Without an offset, a window is read on its stop's own clock. */
export function visitTo(stop) {
  const written = hasOtherZones ? (atS) => `${dayOf(atS)}T${clock(atS)}:00` : moment;
  const [earliest, latest] = windowOf(stop).map((atS) => atS && written(atS));
  return { stop: position(stop), stay_s: stop.stayS ?? 0, earliest, latest };
}

export function tourQuestion() {
  const via = tour().slice(1, -1).map(visitTo);
  return { ...ends(tour()), ...(state.isArrival ? { arrive_by: moment(state.atS) } : departure()), ...options(), via };
}

export const routeQuestion = () => ({
  ...tourQuestion(),
  alternatives: state.alternatives && tour().length === 2 ? 2 : 0,
  include: ["geometry", "steps", "annotations"],
});

/** The part of a URL that names the instant and the vehicle on show. */
export const shownQuery = () =>
  new URLSearchParams(
    Object.entries({ at_s: state.atS, vehicle: state.vehicle }).filter(([, value]) => value !== null),
  );
