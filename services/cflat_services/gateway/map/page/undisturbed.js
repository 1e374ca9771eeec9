// The route that a trip would have without the disruptions. Typical traffic repeats each week, so it
// is the trip's route in a week before any of them began.

import { ask } from "./api.js";
import { instantS, moment } from "./question.js";
import { offsetS } from "./zone.js";

const WEEK_S = 604_800;
const TIMES = ["depart_at", "arrive_at", "arrive_by", "earliest", "latest"];
let known = { key: "", route: null };

/** Resolves with a route that has the times of the reply's own week, or with null if there is none. */
export function undisturbedRoute(question, reply) {
  const [departS, arriveS] = [reply.depart_at, reply.arrive_at].map(instantS);
  const firstS = reply.traffic.disruptions.reduce((atS, each) => Math.min(atS, instantS(each.starts_at)), departS);
  const weeksS = WEEK_S * (Math.floor((arriveS - firstS) / WEEK_S) + 1);
  const shiftS = weeksS + offsetS(departS - weeksS) - offsetS(departS); // the same time on the clock
  const timed = question.arrive_by ? question : { ...question, depart_at: reply.depart_at };
  const past = shifted({ ...timed, alternatives: 0, include: ["geometry", "annotations"] }, -shiftS);
  const key = JSON.stringify([past, shiftS]);
  if (known.key !== key) {
    const route = ask("route", past).then((found) => shifted(found, shiftS));
    known = { key, route: route.catch(() => null) };
  }
  return known.route;
}

const shifted = (message, byS) =>
  JSON.parse(JSON.stringify(message), (key, value) => (value && TIMES.includes(key) ? later(value, byS) : value));

/** A time without an offset is on its stop's own clock, and moves by whole weeks. */
function later(time, byS) {
  if (/(Z|[+-]\d\d:\d\d)$/.test(time)) return moment(instantS(time) + byS);
  return moment(instantS(`${time}Z`) + WEEK_S * Math.round(byS / WEEK_S)).slice(0, 19);
}
