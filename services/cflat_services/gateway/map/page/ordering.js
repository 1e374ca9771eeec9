// The order of the stops: by dragging one along the list, by the arrow keys, or the best.

import { ask } from "./api.js";
import { button, byId, el, fill, slowButton } from "./dom.js";
import { tripProblem } from "./messages.js";
import { tourQuestion, visitTo } from "./question.js";
import { keepTripInView, refreshRoute } from "./route.js";
import { state, tour, update, watch } from "./state.js";
import { moveStop, nameOf } from "./stops.js";
import { timetableOf } from "./timetable.js";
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
  const [stops, asked, given] = [state.stops, JSON.stringify(tourQuestion()), outcome()];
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
  const proposed = stops.toSpliced(1, movable.length, ...reply.order.flatMap((index) => movable[index] ?? []));
  // The server knows no window at a fixed end, and may have saved less at the other stops than is lost there.
  const isEndFixed = !state.returns && !endsAnywhere;
  const isWorse = isEndFixed && stops.at(-1).latest && given && totalLateS(timetableOf(reply, proposed)) > given.lateS;
  const ordered = isWorse ? stops : proposed;
  const isSame = ordered.every((stop, index) => stop === stops[index]);
  update({ stops: ordered });
  await keepTripInView();
  if (state.stops !== ordered) return;
  const verdict = isSame ? "No better order was found." : `Reordered${gains(given, outcome())}.`;
  const caveat = ` The last stop stays last${state.timetable.at(-1)?.lateS == null ? "" : ", and is reached late"}. `;
  const freeing = slowButton("Let it end anywhere", () => takeBestOrder(true), { class: "link" });
  tell(el("p", { class: "note" }, verdict, isEndFixed && [caveat, freeing]));
  if (endsAnywhere) byId("best-order").focus();
}

const totalLateS = (calls) => calls.reduce((totalS, call) => totalS + (call.lateS ?? 0), 0);

/** Sum up the tour on show, or return null if it has no route. */
function outcome() {
  const calls = state.timetable;
  if (!calls.length) return null;
  // The timetable ends on arrival, but a stay or a wait isn't saved by coming last.
  const atEndS = calls.at(-1).earlyS + (tour().at(-1).stayS ?? 0);
  return {
    durationS: calls.at(-1).arriveS + atEndS - calls[0].leaveS,
    atEndS,
    lateS: totalLateS(calls),
    lateStops: calls.filter((call) => call.lateS !== null).length,
  };
}

function gains(before, after) {
  if (!before || !after) return "";
  const savedS = before.durationS - after.durationS;
  const time = savedS ? `${minutes(Math.abs(savedS))} ${savedS > 0 ? "quicker" : "longer"}` : "it takes as long";
  const counting = before.atEndS === after.atEndS ? "" : ", counting the time at the last stop";
  const late = `, and late at ${after.lateStops ? counted(after.lateStops, "stop") : "no stop"} instead of ${before.lateStops}`;
  return `: ${time}${counting}${before.lateStops === after.lateStops ? "" : late}`;
}
