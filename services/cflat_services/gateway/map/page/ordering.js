// The order of the stops: by dragging one along the list, by the arrow keys, or the best.

import { ask } from "./api.js";
import { button, byId, el, fill, slowButton } from "./dom.js";
import { tripProblem } from "./messages.js";
import { tourQuestion, visitTo } from "./question.js";
import { keepTripInView, refreshRoute } from "./route.js";
import { state, update, watch } from "./state.js";
import { moveStop, nameOf } from "./stops.js";
import { counted, letter, minutes } from "./words.js";

const DRAG_FROM_PX = 4;

/** A stop's letter in the list, by which it is moved. */
export function grip(index, kind) {
  const element = button(letter(index), () => {}, {
    class: `${kind} grip`,
    title: "Drag to change the order",
    "aria-label": `Order of ${letter(index)}. Up and down arrows move it.`,
    keydown(event) {
      const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
      if (!step) return;
      event.preventDefault();
      if (state.stops[index + step]) move(index, index + step);
    },
    pointerdown: (event) => event.button === 0 && drag(element, index, event),
  });
  return element;
}

function move(from, to) {
  moveStop(from, to);
  byId("stops").querySelectorAll(".grip")[to].focus({ preventScroll: true });
  tell(el("p", { class: "unseen" }, `${nameOf(state.stops[to]) || "It"} is now stop ${letter(to)}.`));
}

/** The row follows the pointer, and a line shows where it would go. */
function drag(element, index, pressed) {
  const rows = [...byId("stops").children].slice(0, state.stops.length);
  const [row, others] = [rows[index], rows.toSpliced(index, 1)];
  const alongPx = (event) => event.clientY - byId("stops").getBoundingClientRect().top;
  const startPx = alongPx(pressed);
  let to = index;
  function follow(event) {
    const shiftPx = alongPx(event) - startPx;
    row.classList.toggle("held", Math.abs(shiftPx) > DRAG_FROM_PX);
    row.style.translate = `0 ${shiftPx}px`;
    const isPassed = (other) => other.offsetTop + (rows.indexOf(other) < index ? 16 : -16) < row.offsetTop + shiftPx;
    to = others.filter(isPassed).length;
    rows.forEach((each, at) => (each.dataset.drop = at !== to || to === index ? "" : to < index ? "above" : "below"));
    element.scrollIntoView({ block: "nearest" });
  }
  const over = new AbortController();
  function drop(event) {
    over.abort();
    row.classList.remove("held");
    row.style.translate = "";
    rows.forEach((each) => (each.dataset.drop = ""));
    if (event.type === "pointerup" && to !== index) move(index, to);
  }
  element.setPointerCapture(pressed.pointerId);
  element.addEventListener("pointermove", follow, over);
  for (const type of ["pointerup", "pointercancel"]) element.addEventListener(type, drop, over);
}

export function offerBestOrder() {
  const best = slowButton("Best order", () => takeBestOrder(false), { id: "best-order" });
  byId("reverse").after(best);
  watch(["stops", "returns", "atS", "isArrival", "vehicle", "avoid", "area"], () => {
    best.hidden = state.stops.length < 3;
    tell();
  });
}

const tell = (...content) => fill(byId("order-note"), content);

async function takeBestOrder(endsAnywhere) {
  await refreshRoute();
  const [stops, asked, given] = [state.stops, JSON.stringify(tourQuestion()), state.timetable];
  // An open end has no window of its own, so the last stop goes among the others too.
  const movable = stops.slice(1, state.returns || endsAnywhere ? undefined : -1);
  const question = {
    ...tourQuestion(),
    via: movable.map(visitTo),
    reorder: true,
    open_end: endsAnywhere ? "destination" : null,
  };
  const reply = await ask("route", question).catch((error) => error);
  if (asked !== JSON.stringify(tourQuestion())) return; // the trip has changed meanwhile
  if (reply instanceof Error) return tell(tripProblem(reply));
  const ordered = stops.toSpliced(1, movable.length, ...reply.order.flatMap((index) => movable[index] ?? []));
  const isSame = ordered.every((stop, index) => stop === stops[index]);
  update({ stops: ordered });
  await keepTripInView();
  if (state.stops !== ordered) return;
  const freeing = slowButton("Let it end anywhere", () => takeBestOrder(true), { class: "link" });
  const verdict = isSame ? "No better order was found." : `Reordered${gains(given, state.timetable)}.`;
  tell(
    el("p", { class: "note" }, verdict, !state.returns && !endsAnywhere && [" The last stop stays last. ", freeing]),
  );
  if (endsAnywhere) byId("best-order").focus();
}

/** Compare two timetables. One is empty if there was no route. */
function gains(before, after) {
  if (!before.length || !after.length) return "";
  const [wasS, isS] = [before, after].map((calls) => calls.at(-1).arriveS - calls[0].leaveS);
  const [wasLate, isLate] = [before, after].map((calls) => calls.filter((call) => call.lateS !== null).length);
  const time =
    wasS === isS ? "it takes as long" : `${minutes(Math.abs(wasS - isS))} ${isS < wasS ? "quicker" : "longer"}`;
  return `: ${time}${wasLate === isLate ? "" : `, and late at ${isLate ? counted(isLate, "stop") : "no stop"} instead of ${wasLate}`}`;
}
