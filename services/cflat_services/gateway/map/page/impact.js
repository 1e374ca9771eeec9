// What disruptions do to the trip on show: which changed it, and which miss it, in place or in time.

import { instantS } from "./question.js";
import { shownS } from "./state.js";
import { segmentsOf } from "./timetable.js";
import { holdingAt, keyOf, phrase } from "./traffic.js";
import { dayAndClock } from "./zone.js";

const entries = new WeakMap();

/** Return when a route first enters one of a disruption's roads, or undefined. */
function passesS(route, { nodes }, isAgainst = false) {
  if (!entries.has(route)) {
    entries.set(
      route,
      new Map(
        segmentsOf(route)
          .toReversed()
          .map(({ tail, head, atS }) => [`${tail} ${head}`, atS]),
      ),
    );
  }
  const runs = isAgainst ? nodes.map((run) => run.toReversed()) : nodes;
  const timesS = runs.flatMap((run) =>
    run.slice(1).map((head, index) => entries.get(route).get(`${run[index]} ${head}`)),
  );
  return timesS.filter(Boolean).sort((a, b) => a - b)[0];
}

const isInSpan = ({ starts_at, ends_at }, atS) => atS >= instantS(starts_at) && !(ends_at && atS >= instantS(ends_at));

const meets = (route, each) => Boolean(route.disruptions?.includes(each.id));

const isInTheWay = (route, each) => meets(route, each) || isInSpan(each, passesS(route, each));

const gist = (each) =>
  JSON.stringify([keyOf(each), each.effect, each.starts_at, each.ends_at, each.repeats, each.nodes]);

/** Return the keys of the disruptions that have come into a route's way by the time of a later list. */
export function obstacles(route, later) {
  const known = new Set(route.traffic.disruptions.filter((each) => isInTheWay(route, each)).map(gist));
  return later.disruptions.filter((each) => isInTheWay(route, each) && !known.has(gist(each))).map(keyOf);
}

/** Name what has changed between two lists of traffic, and lies on one of the routes since. */
export function causes(before, after, routes) {
  const onTheWay = (list) => list.disruptions.filter((each) => routes.some((route) => isInTheWay(route, each)));
  const [old, present] = [before, after].map(onTheWay);
  const [oldGists, presentGists] = [old, present].map((list) => new Set(list.map(gist)));
  const come = present.filter((each) => !oldGists.has(gist(each)));
  const gone = old.filter(
    (each) => !presentGists.has(gist(each)) && !come.some((other) => keyOf(other) === keyOf(each)),
  );
  const isListed = (each) => after.disruptions.some((other) => keyOf(other) === keyOf(each));
  const named = [
    ...come.map(phrase),
    ...gone.map((each) => `${isListed(each) ? "a change to" : "the end of"} ${phrase(each)}`),
  ];
  return named.length || !(before.speeds.length || after.speeds.length) ? named : ["live speeds"];
}

/**
 * Resolves with what a disruption means for a route. `earlier` are the routes that the same trip
 * had under other traffic, with the `obstacles` that ended each. Unless the disruption `isNew` since the first, it may be why they all
 * keep off its roads.
 */
export async function impact(each, { route, earlier, isNew }) {
  const misses = (text) => ({ misses: true, text: `It misses the trip on show, ${text}.` });
  if (route && meets(route, each)) return { text: "The trip on show meets it." };
  const atS = route && passesS(route, each);
  if (atS) {
    const passes = `which passes at ${dayAndClock(atS, shownS())}`;
    if (atS < instantS(each.starts_at)) return misses(`${passes}, before it starts`);
    if (!isInSpan(each, atS)) return misses(`${passes}, after it ends`);
    if (each.repeats && !(await holdingAt(atS)).has(keyOf(each))) return misses(`${passes}, outside its hours`);
    return { text: "The trip on show meets it." };
  }
  const hasDiverted = earlier.some((other) => other.obstacles.includes(keyOf(each)) && isInTheWay(other, each));
  if (hasDiverted) return { text: `The trip on show ${route ? "goes round it" : "has no way round it"}.` };
  if (!route) return null;
  if (passesS(route, each, true))
    return isNew ? misses("which drives the other way") : { text: "The trip on show drives the other way." };
  return isNew ? misses("which doesn't take this road") : { text: "The trip on show doesn't take this road." };
}
