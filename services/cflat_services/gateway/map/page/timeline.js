// Choosing the time: the day, the slider, and whether it is a departure or an arrival.

import { byId } from "./dom.js";
import { shownS, state, update, watch } from "./state.js";
import { clock, dayOf, daySpan, sameClockOn } from "./zone.js";

const STEP_S = 300;
const ARRIVAL_IN_S = 3600;
let span = { day: null };

/** The day on show, with its first instant and the next day's. */
export function shownDay() {
  const day = dayOf(shownS());
  if (span.day !== day) {
    const [startS, endS] = daySpan(day);
    span = { day, startS, endS };
  }
  return span;
}

/** Go to the slider's nearest step. */
export function slideTo(instantS) {
  const { startS, endS } = shownDay();
  const intoS = Math.round((instantS - startS) / STEP_S) * STEP_S;
  update({ atS: Math.min(startS + Math.max(intoS, 0), endS - STEP_S) });
}

export const followClock = () => update({ atS: null, isArrival: false });

export function showTimeline(about) {
  const [slider, day, means, now] = ["slider", "day", "time-means", "now"].map(byId);
  byId("zone").textContent = about.timezone.replaceAll("_", " ");
  slider.addEventListener("input", () => slideTo(shownDay().startS + slider.valueAsNumber));
  day.addEventListener("change", () => {
    if (day.validity.valid) update({ atS: sameClockOn(day.value, shownS()) });
  });
  means.addEventListener("change", () => {
    const soonS = Math.ceil((state.nowS + ARRIVAL_IN_S) / STEP_S) * STEP_S;
    update({ isArrival: means.value === "arrive", atS: state.atS ?? soonS });
  });
  now.addEventListener("click", followClock);

  watch(["atS", "minute", "isArrival"], () => {
    const { startS, endS } = shownDay();
    slider.max = endS - startS;
    slider.value = shownS() - startS;
    slider.setAttribute("aria-valuetext", clock(shownS()));
    byId("clock").value = clock(shownS());
    if (day.value !== shownDay().day) day.value = shownDay().day;
    means.value = state.isArrival ? "arrive" : "depart";
    now.setAttribute("aria-pressed", state.atS === null);
  });
}
