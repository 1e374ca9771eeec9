// A route in words: its times, how it compares, and its steps.

import { button, el, warnings } from "./dom.js";
import { instantS } from "./question.js";
import { shownS } from "./state.js";
import { latLngs, show } from "./view.js";
import { distance, duration, letter, listed } from "./words.js";
import { dayAndClock } from "./zone.js";

const ARROWS = {
  uturn: "↶", "sharp right": "↘", right: "→", "slight right": "↗", straight: "↑",
  "slight left": "↖", left: "←", "sharp left": "↙",
};
const SIGNS = { depart: "○", arrive: "●", roundabout: "↻" };
const MOST_NAMED = 3;

const time = (text) => dayAndClock(instantS(text), shownS());
const times = (route) => `${time(route.depart_at)} → ${time(route.arrive_at)}`;

const doorToDoor = ({ p10_s, p50_s, p90_s }) =>
  `${duration(p50_s)} from door to door. 8 in 10 such trips take ${duration(p10_s)} to ${duration(p90_s)}.`;

export function summary(route, reply) {
  const met = route.disruptions ?? [];
  const more = met.length > MOST_NAMED ? ` and ${met.length - MOST_NAMED} more` : "";
  return [
    el(
      "p",
      { class: "headline" },
      el("strong", { id: "duration" }, duration(route.duration_s)),
      el("span", { id: "times" }, times(route)),
      el("span", { class: "quiet" }, distance(route.distance_m)),
    ),
    route.eta && el("p", { id: "eta" }, doorToDoor(route.eta)),
    route.summary ? el("p", { class: "quiet" }, `By ${route.summary}`) : null,
    route.wait_s > 0 && el("p", { class: "warning" }, `Waits ${duration(route.wait_s)} at a closure.`),
    met.length > 0 && el("p", { class: "warning" }, `Meets ${met.slice(0, MOST_NAMED).join(", ")}${more}.`),
    warnings(reply),
  ];
}

export function comparison(before, reply, isDetour, dismiss) {
  const lostS = reply && reply.duration_s - before.duration_s;
  const change = reply && `${duration(Math.abs(lostS))} ${lostS < 0 ? "quicker" : "longer"}`;
  const old = isDetour ? "the old route" : "before";
  return el(
    "p",
    { id: "comparison", class: "row" },
    isDetour && el("span", { class: "dashes" }),
    el("span", {}, reply ? `${change} than ${old}` : `The map shows ${old}`),
    button("×", dismiss, { class: "plain", "aria-label": "Forget the old route" }),
  );
}

export function details(routes, chosen, choose, stops) {
  const route = routes[chosen];
  const wasAsked = Array.isArray(routes[0].alternatives);
  return [
    routes.length > 1 && choices(routes, chosen, choose),
    wasAsked && routes.length === 1 && el("p", { class: "quiet" }, "No other route is close to this one."),
    route.legs ? route.legs.map((leg, index) => [heading(leg, index, stops), steps(leg, index)]) : steps(route, 0),
  ];
}

function choices(routes, chosen, choose) {
  const choice = (route, index) =>
    button(
      [
        el("strong", {}, duration(route.duration_s)),
        el("span", { class: "quiet" }, distance(route.distance_m)),
      ],
      () => choose(index),
      { "aria-pressed": String(index === chosen), "data-key": `route ${index}`, title: route.summary },
    );
  return el("div", { id: "choices", role: "group", "aria-label": "Routes" }, routes.map(choice));
}

function heading(leg, index, stops) {
  const stayS = index + 2 < stops.length && stops[index + 1].stayS;
  const facts = listed(times(leg), duration(leg.duration_s), stayS && `then stay ${duration(stayS)}`);
  return el("h2", {}, `${letter(index)} to ${letter(index + 1)} `, el("span", { class: "quiet" }, facts));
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
  return el("ol", { class: "steps" }, (leg.steps ?? []).map((step, index) => el("li", {}, row(step, index))));
}
