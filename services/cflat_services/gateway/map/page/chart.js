// The trip's duration across the day, drawn over the slider and to its scale.

import { ask, latest } from "./api.js";
import { awaited, byId, fill, svg } from "./dom.js";
import { inPageWords } from "./messages.js";
import { ends, instantS, moment, options } from "./question.js";
import { shownS, state, TRIP, watch } from "./state.js";
import { shownDay, slideTo } from "./timeline.js";
import { duration, letter, listed } from "./words.js";
import { clock } from "./zone.js";

const SETTLE_MS = 200; // a dragged stop's route comes first
const LEFT_PX = 56; // as the slider's margins in page.css have it
const RIGHT_PX = 10;
const TOP_PX = 8;
const AXIS_PX = 16;
const HOUR_S = 3600;

let trips = []; // each [departS, durationS], which is null without a route
let asked = "";

export function showChart() {
  const chart = byId("chart");
  const refresh = latest(load);
  let timer;
  watch(TRIP, () => {
    clearTimeout(timer);
    timer = setTimeout(refresh, SETTLE_MS);
  });
  watch(["atS", "nowS", "isArrival"], draw);
  new ResizeObserver(draw).observe(chart);

  const slide = (event) => {
    const { left, width } = chart.getBoundingClientRect();
    const { startS, endS } = shownDay();
    slideTo(startS + ((event.clientX - left - LEFT_PX) / (width - LEFT_PX - RIGHT_PX)) * (endS - startS));
  };
  chart.addEventListener("pointerdown", (event) => {
    chart.setPointerCapture(event.pointerId);
    slide(event);
  });
  chart.addEventListener("pointermove", (event) => chart.hasPointerCapture(event.pointerId) && slide(event));
}

async function load() {
  const { startS, endS } = shownDay();
  const question = { ...ends(), ...options(), earliest: moment(startS), latest: moment(endS) };
  const [stops, returns] = [state.stops.length, state.returns];
  const key = JSON.stringify([question, state.revision, stops, returns]);
  if (key === asked) return;
  let caption;
  try {
    const reply = await awaited(byId("chart"), ask("departures", question));
    trips = reply.departures.map((text, index) => [instantS(text), reply.durations_s[index]]);
    const [worstAtS, worstS] = trips.reduce((worst, trip) => (trip[1] > worst[1] ? trip : worst));
    const { best } = reply;
    const isFlat = duration(worstS) === duration(best.duration_s);
    caption = listed(
      (stops > 2 || returns) && `A to ${letter(stops - 1)} without stops`,
      isFlat && `${duration(worstS)} all day`,
      !isFlat && `Quickest ${duration(best.duration_s)} at ${clock(instantS(best.depart_at))}`,
      !isFlat && `slowest ${duration(worstS)} at ${clock(worstAtS)}`,
    );
    asked = key;
  } catch (error) {
    [trips, asked, caption] = [[], "", inPageWords(error.message)];
  }
  byId("chart-caption").textContent = byId("chart-caption").title = caption;
  draw();
}

function draw() {
  const chart = byId("chart");
  const { width, height } = chart.getBoundingClientRect();
  const { startS, endS } = shownDay();
  const [right, floor] = [width - RIGHT_PX, height - AXIS_PX];
  if (right <= LEFT_PX) return;
  const [lowS, topS] = scale(trips.map(([, durationS]) => durationS).filter((each) => each !== null));
  const x = (atS) => LEFT_PX + Math.min(Math.max((atS - startS) / (endS - startS), 0), 1) * (right - LEFT_PX);
  const y = (durationS) => floor - ((durationS - lowS) / (topS - lowS)) * (floor - TOP_PX);
  const rule = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });

  const levels = (trips.length ? [lowS, (lowS + topS) / 2, topS] : []).map((levelS) => [
    rule("grid", LEFT_PX, y(levelS), right, y(levelS)),
    svg("text", { class: "level", x: LEFT_PX - 6, y: y(levelS) + 3 }, `${levelS / 60} min`),
  ]);
  const hours = [];
  for (let atS = startS; atS < endS; atS += HOUR_S / 2) {
    const [hour, minute] = clock(atS).split(":").map(Number);
    if (minute === 0 && hour % (width < 600 ? 6 : 3) === 0) {
      hours.push(svg("text", { class: "hour", x: x(atS), y: height - 2 }, clock(atS)));
    }
  }
  const curves = runs(trips).map((run) => {
    const points = run.map(([departS, durationS]) => [
      x(departS + (state.isArrival ? durationS : 0)),
      y(durationS),
    ]);
    const under = [[points[0][0], floor], ...points, [points.at(-1)[0], floor]];
    return [
      svg("polygon", { class: "under", points: under.join(" ") }),
      svg("polyline", { class: "curve", points: points.join(" ") }),
    ];
  });
  const isToday = state.nowS >= startS && state.nowS < endS;
  fill(
    chart,
    levels,
    hours,
    curves,
    isToday && rule("now", x(state.nowS), 0, x(state.nowS), floor),
    rule("cursor", x(shownS()), 0, x(shownS()), floor),
  );
}

/** Return round ends for the axis, with a whole minute halfway. */
function scale(durationsS) {
  const [leastS, mostS] = [Math.min(...durationsS), Math.max(...durationsS)];
  const stepS = mostS - leastS > 900 ? 600 : 120;
  return [Math.max(Math.floor(leastS / stepS - 0.25), 0) * stepS, (Math.floor(mostS / stepS) + 1) * stepS];
}

/** Split where there is no route, which leaves a gap in the curve. */
function runs(all) {
  const found = [[]];
  for (const trip of all) {
    if (trip[1] === null) found.push([]);
    else found.at(-1).push(trip);
  }
  return found.filter((run) => run.length);
}
