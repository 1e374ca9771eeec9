// A route's times as the page shows them. Each is a whole minute, and a duration is the difference
// of two, so the two always agree.

import { instantS, windowOf } from "./question.js";
import { offsetS, ownOffsetS } from "./zone.js";

const nearestMinuteS = (atS) => 60 * Math.round(atS / 60);

/** A departure is never shown later than it is, since whoever then leaves would be late. */
export function spanOf(route) {
  const [departS, arriveS] = [
    60 * Math.floor(instantS(route.depart_at) / 60),
    nearestMinuteS(instantS(route.arrive_at)),
  ];
  const [departOwnS, arriveOwnS] = [route.depart_at, route.arrive_at].map(ownOffsetS);
  const clocksChange = (departOwnS ?? offsetS(departS)) !== (arriveOwnS ?? offsetS(arriveS));
  return { departS, arriveS, departOwnS, arriveOwnS, durationS: arriveS - departS, clocksChange };
}

/**
 * Return a call for each stop: when the vehicle gets there, how long it waits for the window, how
 * late it is, when it leaves, and the drive to the next. `lateS` is null if it is on time, and
 * `ownS` if the stop is on the main clock.
 */
export function timetableOf(route, stops) {
  const [legs, span] = [route.legs ?? [route], spanOf(route)];
  const leavesS = (leg) => (leg === legs[0] ? span.departS : nearestMinuteS(instantS(leg.depart_at)));
  const arrivesS = (leg) => (leg === legs.at(-1) ? span.arriveS : nearestMinuteS(instantS(leg.arrive_at)));
  return stops.map((stop, index) => {
    const [before, after] = [legs[index - 1], legs[index]];
    const ownS = before ? ownOffsetS(before.arrive_at) : span.departOwnS;
    const onOwnClock = (atS) => (atS && ownS !== null ? atS + offsetS(atS) - ownS : atS);
    const [opensS, closesS] = before ? windowOf(stop).map(onOwnClock) : [null, null];
    const arriveS = before ? arrivesS(before) : span.departS;
    return {
      arriveS,
      ownS,
      earlyS: opensS ? Math.max(opensS - arriveS, 0) : 0,
      lateS: closesS && instantS(before.arrive_at) > closesS ? Math.max(arriveS - closesS, 0) : null,
      leaveS: after ? leavesS(after) : arriveS,
      drive: after && {
        durationS: arrivesS(after) - leavesS(after),
        exactS: after.duration_s,
        distanceM: after.distance_m,
      },
    };
  });
}

const segments = new WeakMap();

/** Return the pieces of road that a route drives, each with its nodes, its ends and when it is entered. */
export function segmentsOf(route) {
  if (!segments.has(route)) segments.set(route, (route.legs ?? [route]).flatMap(segmentsOfLeg));
  return segments.get(route);
}

function segmentsOfLeg({ depart_at, geometry: { coordinates }, annotations: { nodes, duration_s } }) {
  let leftS = instantS(depart_at);
  return duration_s
    .map((durationS, index) => {
      const [atS, ends] = [leftS, coordinates.slice(index, index + 2)];
      leftS += durationS;
      return { tail: nodes[index], head: nodes[index + 1], ends, atS };
    })
    .filter(({ ends: [from, to] }) => String(from) !== String(to));
}
