// What disruptions do to the trip on show: which changed it, and which miss it, in place or in time.

import { instantS } from "./question.js";
import { shownS } from "./state.js";
import { segmentsOf } from "./timetable.js";
import { holdingAt, keyOf, phrase } from "./traffic.js";
import { dayAndClock } from "./zone.js";

const entries = new WeakMap();

/** Return each time that a route enters one of a disruption's segments, in order. A tour may pass twice. */
function passesS(route, { nodes }, isAgainst = false) {
  if (!entries.has(route)) {
    const bySegment = new Map();
    for (const { tail, head, atS } of segmentsOf(route)) {
      bySegment.set(`${tail} ${head}`, [...(bySegment.get(`${tail} ${head}`) ?? []), atS]);
    }
    entries.set(route, bySegment);
  }
  const runs = isAgainst ? nodes.map((run) => run.toReversed()) : nodes;
  const timesS = runs.flatMap((run) =>
    run.slice(1).flatMap((head, index) => entries.get(route).get(`${run[index]} ${head}`) ?? []),
  );
  return timesS.sort((a, b) => a - b);
}

const isInSpan = ({ starts_at, ends_at }, atS) => atS >= instantS(starts_at) && !(ends_at && atS >= instantS(ends_at));

const meets = (route, each) => Boolean(route.disruptions?.includes(each.id));

const isInTheWay = (route, each) => meets(route, each) || passesS(route, each).some((atS) => isInSpan(each, atS));

/** Resolves with whether a route passes while a disruption holds. Only the server knows its weekly hours. */
async function passesWhileItHolds(route, each) {
  const timesS = passesS(route, each).filter((atS) => isInSpan(each, atS));
  if (!each.repeats) return timesS.length > 0;
  const minutesS = new Set(timesS.map((atS) => Math.max(60 * Math.floor(atS / 60), instantS(each.starts_at))));
  return (await Promise.all([...minutesS].map(holdingAt))).some((keys) => keys.has(keyOf(each)));
}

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
 * Resolves with what a disruption means for a route. `earlier` are the routes that the same trip had
 * under other traffic, with the `obstacles` that ended each. Unless the disruption `isNew` since the
 * first, it may be why they all keep off its roads, which the `undisturbed` route tells.
 */
export async function impact(each, { route, earlier, isNew, undisturbed }) {
  const misses = (text) => ({ misses: true, text: `It misses the trip on show, ${text}.` });
  if (route && (meets(route, each) || (await passesWhileItHolds(route, each)))) {
    return { text: "The trip on show meets it." };
  }
  const others = earlier.filter((other) => other.obstacles.includes(keyOf(each)));
  if (route && !isNew) others.push(await undisturbed());
  const wouldMeet = await Promise.all(others.map((other) => other && passesWhileItHolds(other, each)));
  if (wouldMeet.includes(true)) return { text: `The trip on show ${route ? "goes round it" : "has no way round it"}.` };
  if (!route) return null;
  const [atS] = passesS(route, each);
  if (atS) {
    const passes = `which passes at ${dayAndClock(atS, shownS())}`;
    if (atS < instantS(each.starts_at)) return misses(`${passes}, before it starts`);
    return misses(`${passes}, ${isInSpan(each, atS) ? "outside its hours" : "after it ends"}`);
  }
  if (passesS(route, each, true).length)
    return isNew ? misses("which drives the other way") : { text: "The trip on show drives the other way." };
  return isNew ? misses("which doesn't take this road") : { text: "The trip on show doesn't take this road." };
}
