// Choosing the time: typing it, the slider, and whether it is a departure or an arrival.

import { byId } from "./dom.js";
import { momentField } from "./fields.js";
import { shownS, state, update, watch } from "./state.js";
import { clock, dayOf, daySpan } from "./zone.js";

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
  const [slider, means, now] = ["slider", "time-means", "now"].map(byId);
  const time = momentField("the trip", shownS(), (atS) => update({ atS }));
  means.after(time.element);
  byId("zone").textContent = about.timezone.replaceAll("_", " ");
  slider.addEventListener("input", () => slideTo(shownDay().startS + slider.valueAsNumber));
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
    time.set(shownS());
    means.value = state.isArrival ? "arrive" : "depart";
    now.setAttribute("aria-pressed", state.atS === null);
  });
}
