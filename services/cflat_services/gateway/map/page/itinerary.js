// A route in words: its headline, how it compares, and its steps.

import { button, el, warning } from "./dom.js";
import { letterAt, warningsOf } from "./messages.js";
import { shownS, state } from "./state.js";
import { spanOf } from "./timetable.js";
import { phrase, traffic } from "./traffic.js";
import { latLngs, show } from "./view.js";
import { capital, counted, distance, duration, lateness, listed, minutes } from "./words.js";
import { dayAndClock } from "./zone.js";

const ARROWS = {
  uturn: "↶",
  "sharp right": "↘",
  right: "→",
  "slight right": "↗",
  straight: "↑",
  "slight left": "↖",
  left: "←",
  "sharp left": "↙",
};
const SIGNS = { depart: "○", arrive: "●", roundabout: "↻" };
const MOST_NAMED = 3;
const IN_THE_TIMETABLE = /^(It is late at|[A-Z] is) /;
const SLIGHT_MOVE = /; the stop is on .* [12]?\d(\.\d+)? m away/; // under 30 m

const some = (names) =>
  names.slice(0, MOST_NAMED).join(", ") + (names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "");

const named = (id) => traffic.disruptions.filter((each) => each.id === id).map(phrase)[0];

const doorToDoor = ({ p10_s, p50_s, p90_s }) =>
  `${duration(p50_s)} from door to door. 8 in 10 such trips take ${duration(p10_s)} to ${duration(p90_s)}.`;

export function summary(route, reply, timetable) {
  const { departS, arriveS, departOwnS, arriveOwnS, durationS, clocksChange } = spanOf(route);
  const times = [dayAndClock(departS, shownS(), departOwnS), dayAndClock(arriveS, shownS(), arriveOwnS)];
  const met = (route.disruptions ?? []).flatMap((id) => named(id) ?? []); // the others are live speeds
  const late = timetable.flatMap(({ lateS }, index) =>
    lateS === null ? [] : `${letterAt(index)} (${lateness(lateS)})`,
  );
  const overdueS = state.isArrival ? arriveS - state.atS : 0;
  return [
    el(
      "p",
      { class: "headline" },
      el("strong", { id: "duration" }, minutes(durationS)),
      el("span", { id: "times" }, times.join(" → ")),
      el("span", { class: "quiet" }, distance(route.distance_m)),
    ),
    el(
      "p",
      { id: "gist", class: "quiet" },
      route.legs ? shares(timetable) : route.summary ? `By ${route.summary}` : null,
    ),
    route.eta && el("p", { id: "eta" }, doorToDoor(route.eta)),
    clocksChange && el("p", { class: "quiet" }, "The clocks change on the way."),
    late.length > 0 && el("p", { class: "problem" }, `Misses the window at ${some(late)}.`),
    overdueS > 0 && el("p", { class: "problem" }, `It can't arrive in time: ${lateness(overdueS)}.`),
    route.wait_s > 0 && warning(`Waits ${duration(route.wait_s)} at a closure.`),
    met.length > 0 && warning(`Meets ${some(met)}.`),
    warningsOf(reply)
      .filter((text) => !IN_THE_TIMETABLE.test(text))
      .map(warning),
  ];
}

/** What the server says of how a stop lies to the roads. */
export const siting = (reply, index) =>
  warningsOf(reply)
    .filter((text) => text.startsWith(`${letterAt(index)} is `) && !SLIGHT_MOVE.test(text))
    .join(" ");

/** What a tour's time goes on. */
function shares(timetable) {
  const sum = (part) => timetable.slice(0, -1).reduce((totalS, call) => totalS + part(call), 0);
  const [drivingS, waitingS] = [sum((call) => call.drive.durationS), sum((call) => call.earlyS)];
  const stayingS = sum((call) => call.leaveS - call.arriveS) - waitingS;
  const isAllDriving = !stayingS && !waitingS;
  return listed(
    isAllDriving ? counted(state.stops.length, "stop") : `${minutes(drivingS)} driving`,
    stayingS > 0 && `${minutes(stayingS)} at stops`,
    waitingS > 0 && `${minutes(waitingS)} waiting`,
  );
}

export function comparison(before, reply, isDetour, causes, dismiss) {
  const lostS = reply && spanOf(reply).durationS - spanOf(before).durationS;
  const change = lostS ? `${minutes(Math.abs(lostS))} ${lostS < 0 ? "quicker" : "longer"} than` : "as long as";
  const old = isDetour ? "the old route" : "before";
  const because = causes.length ? `, ${lostS ? "because of" : "after"} ${some(causes)}` : "";
  return el(
    "p",
    { id: "comparison", class: "row" },
    isDetour && el("span", { class: "dashes" }),
    el("span", {}, reply ? `${capital(change)} ${old}${because}.` : `The map shows ${old}.`),
    button("×", dismiss, { class: "plain", "aria-label": "Forget the old route" }),
  );
}

export function choices(routes, chosen, choose) {
  if (!Array.isArray(routes[0].alternatives)) return null;
  if (routes.length === 1) return el("p", { class: "quiet" }, "No other route is close to this one.");
  return routes.map((route, index) =>
    button(
      [el("strong", {}, minutes(spanOf(route).durationS)), el("span", { class: "quiet" }, distance(route.distance_m))],
      () => choose(index),
      { "aria-pressed": String(index === chosen), "data-key": `route ${index}`, title: route.summary },
    ),
  );
}

export function directions(route) {
  const heading = (index) => el("h2", {}, `${letterAt(index)} to ${letterAt(index + 1)}`);
  return route.legs ? route.legs.map((leg, index) => [heading(index), steps(leg, index)]) : steps(route, 0);
}

function lanes(all) {
  const arrows = (lane) => lane.indications.map((each) => ARROWS[each] ?? "·").join("");
  const valid = all.flatMap((lane, index) => (lane.valid ? index + 1 : []));
  return el(
    "span",
    { class: "lanes", role: "img", "aria-label": `Lane ${valid.join(" or ")} of ${all.length} from the left` },
    all.map((lane) => el("span", { class: lane.valid && "valid" }, arrows(lane))),
  );
}

function steps(leg, number) {
  const row = (step, index) =>
    button(
      [
        el("span", { class: "sign", "aria-hidden": "true" }, SIGNS[step.type] ?? ARROWS[step.modifier] ?? "↑"),
        el("span", {}, step.instruction, step.lanes && lanes(step.lanes)),
        step.type !== "arrive" && el("span", { class: "quiet" }, distance(step.distance_m)),
      ],
      () => show(latLngs(leg.geometry.coordinates.slice(step.first_point, step.last_point + 1))),
      { class: "plain", "data-key": `step ${number} ${index}` },
    );
  return el(
    "ol",
    { class: "steps" },
    (leg.steps ?? []).map((step, index) => el("li", {}, row(step, index))),
  );
}
