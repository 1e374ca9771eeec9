// The stops, as markers and as a list.

import { button, byId, el, fill } from "./dom.js";
import { Handle } from "./handle.js";
import { state, update, watch } from "./state.js";
import { latLng, map, place } from "./view.js";
import { letter } from "./words.js";

export const MAX_STOPS = 26;
const MAX_STAY_MIN = 7 * 24 * 60;

export function showStops() {
  let shown = [];
  watch(["stops"], () => {
    const { stops } = state;
    if (stops.length !== shown.length) {
      shown.forEach(({ handle }) => handle.remove());
      shown = stops.map((_, index) => makeStop(index));
      fill(byId("stops"), shown.map(({ row }) => row));
    }
    shown.forEach(({ set }, index) => set(stops[index]));
    byId("add-stop").disabled = stops.length >= MAX_STOPS;
  });
  byId("add-stop").addEventListener("click", () => {
    const [from, to] = state.stops.slice(-2).map((stop) => map.project(latLng(stop)));
    addStop(place(map.unproject(from.add(to).divideBy(2))));
  });
  byId("reverse").addEventListener("click", () => update({ stops: state.stops.toReversed() }));
}

export function changeStop(index, changes) {
  update({ stops: state.stops.with(index, { ...state.stops.at(index), ...changes }) });
}

/** It comes just before the destination. */
export function addStop(at) {
  update({ stops: state.stops.toSpliced(-1, 0, { ...at, stayS: 0 }) });
}

/** Read "lat, lon", or return null. */
export function parsePlace(text) {
  const numbers = text.trim().split(/[\s,]+/).map((word) => (word ? Number(word) : NaN));
  const [lat, lon] = numbers;
  return numbers.length === 2 && Math.abs(lat) <= 90 && Math.abs(lon) <= 180 ? { lat, lon } : null;
}

function makeStop(index) {
  const name = letter(index);
  const isVia = index > 0 && index < state.stops.length - 1;
  const kind = isVia ? "stop via" : "stop";
  const handle = new Handle({
    at: state.stops[index],
    text: name,
    kind,
    label: `Stop ${name}`,
    sizePx: 30,
    moved: (at) => changeStop(index, at),
  });
  const where = el("input", {
    "aria-label": `Position of ${name}`,
    spellcheck: "false",
    input: () => where.setCustomValidity(""),
    change() {
      const at = parsePlace(where.value);
      where.setCustomValidity(at ? "" : "Give a latitude and a longitude, like 45.464, 9.190");
      if (!where.reportValidity()) return;
      changeStop(index, at);
      map.panInside(latLng(at), { padding: [48, 48] });
    },
  });
  const stay = el("input", {
    type: "number",
    min: 0,
    max: MAX_STAY_MIN,
    step: "any",
    "aria-label": `Minutes spent at ${name}`,
    change: () => stay.reportValidity() && changeStop(index, { stayS: 60 * stay.value }),
  });
  const remove = () => {
    update({ stops: state.stops.toSpliced(index, 1) });
    byId("add-stop").focus();
  };
  const row = el(
    "li",
    { class: "row" },
    el("span", { class: kind, "aria-hidden": "true" }, name),
    where,
    isVia && el("label", { class: "stay quiet" }, "stay", stay, "min"),
    isVia && button("×", remove, { class: "plain", "aria-label": `Remove ${name}` }),
  );
  function set(stop) {
    handle.moveTo(stop);
    where.value = `${stop.lat}, ${stop.lon}`;
    where.setCustomValidity("");
    stay.value = stop.stayS / 60;
  }
  return { handle, row, set };
}
