// The matrix: from each stop to each other.

import { ask, latest } from "./api.js";
import { awaited, byId, el, fill, table, warning } from "./dom.js";
import { tripProblem, warningsOf } from "./messages.js";
import { departure, instantS, options, position } from "./question.js";
import { shownS, state, TRIP, watch } from "./state.js";
import { distance, duration, letter } from "./words.js";
import { dayAndClock } from "./zone.js";

export function showMatrix() {
  const refresh = latest(async () => {
    if (state.tab !== "matrix") return;
    const question = { origins: state.stops.map(position), ...departure(), ...options() };
    fill(byId("matrix"), await awaited(byId("matrix"), ask("matrix", question)).then(tabulated, tripProblem));
  });
  watch([...TRIP, "tab", "isArrival"], refresh);
  watch(["departS"], () => state.isArrival && refresh());
}

function tabulated(reply) {
  const [durationsS] = reply.durations_s;
  function cell(durationS, from, to) {
    if (from === to) return "–";
    if (durationS === null) return "no route";
    return [duration(durationS), el("small", { class: "quiet" }, distance(reply.distances_m[0][from][to]))];
  }
  const rows = durationsS.map((row, from) => [letter(from), ...row.map((each, to) => cell(each, from, to))]);
  const leaving = dayAndClock(instantS(reply.departures[0]), shownS());
  const headings = ["From", ...rows.map(([name]) => `to ${name}`)];
  return [
    el("div", { class: "wide", tabindex: 0 }, table(headings, rows, `Each trip leaves at ${leaving}.`)),
    warningsOf(reply).map(warning),
  ];
}
