// The disruptions in force, as the server lists them, and each in words.

import { getJson, latest } from "./api.js";
import { instantS } from "./question.js";
import { state, update } from "./state.js";
import { duration, number } from "./words.js";
import { dayAndClock } from "./zone.js";

const LISTS_KEPT = 3;
const MOST_NAMED = 3;

export let traffic = { traffic: -1, disruptions: [], speeds: [] };
let lists = [traffic];

export const refreshTraffic = latest(async () => {
  traffic = await getJson("v1/disruptions").catch(() => traffic); // the page reports an outage
  lists = [...lists.filter((each) => each.traffic !== traffic.traffic), traffic].slice(-LISTS_KEPT);
  update({ listings: state.listings + 1 });
});

/** Resolves with the list that a version of the traffic had, or the nearest that is known. */
export async function trafficAt(version) {
  if (traffic.traffic < version) await refreshTraffic();
  return lists.find((each) => each.traffic === version) ?? traffic;
}

/** Resolves with the keys of the repeating disruptions that hold at an instant. */
export async function holdingAt(atS) {
  return new Set((await getJson(`map/holding?at_s=${atS}`)).map(([source, id]) => keyOf({ source, id })));
}

export const keyOf = ({ source, id }) => JSON.stringify([source, id]);

export function roadsOf({ roads = [], more_roads = 0, id, source }) {
  const more = roads.length + more_roads - MOST_NAMED;
  const named = roads.slice(0, MOST_NAMED).join(", ") + (more > 0 ? ` and ${number(more)} more` : "");
  return named || (source === "map" ? "an unnamed road" : id);
}

export const title = (each) => `${effect(each.effect)}: ${roadsOf(each)}`;

/** Within a sentence, like "the closure of Via Dante (market)". */
export function phrase(each) {
  const kinds = { closed: "the closure of", slowdown: "the slowdown on", delay: "the delay on" };
  const what = kinds[each.effect.type] ?? `${effect(each.effect).toLowerCase()} on`;
  const reason = each.description.length > 60 ? `${each.description.slice(0, 59)}…` : each.description;
  return `${what} ${roadsOf(each)}${reason && ` (${reason})`}`;
}

function effect({ type, factor, kmh, limit, seconds }) {
  if (type === "closed") return "Closed";
  if (type === "slowdown") return `${number(factor)} times slower`;
  if (type === "speed") return `${limit ? "At most " : ""}${Math.round(kmh)} km/h`;
  return `${duration(seconds)} delay`;
}

export function when({ starts_at, ends_at }) {
  const from = dayAndClock(instantS(starts_at), state.nowS);
  return ends_at ? `${from} to ${dayAndClock(instantS(ends_at), instantS(starts_at))}` : `From ${from} until lifted`;
}
