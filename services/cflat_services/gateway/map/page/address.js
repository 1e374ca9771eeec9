// The trip in the page's address, so that it survives a reload and can be sent to someone.

import { KINDS } from "./options.js";
import { instantS, moment } from "./question.js";
import { state, update, watch } from "./state.js";
import { MAX_STOPS, parsePlace } from "./stops.js";

const SETTLE_MS = 300; // browsers refuse many changes of the address in a short time
const [EARLIEST_S, LATEST_S] = ["1971-01-02", "2998-12-30"].map(instantS);

/** Take what the address says, where that makes sense. */
export function readAddress(about) {
  const given = new URLSearchParams(location.hash.slice(1));
  const list = (name) => given.get(name)?.split(";") ?? [];
  const stops = list("stops").map(parseStop);
  const area = list("area").map(parsePlace);
  const atS = instantS(given.get("arrive") ?? given.get("depart"));
  const hasTime = atS >= EARLIEST_S && atS <= LATEST_S;
  const hasStops = stops.length >= 2 && stops.length <= MAX_STOPS && stops.every(Boolean);
  const rounded = ({ lat, lon }) => parseStop(`${lat.toFixed(5)},${lon.toFixed(5)}`);
  update({
    stops: hasStops ? stops : about.stops.map(rounded),
    atS: hasTime ? atS : null,
    isArrival: hasTime && given.has("arrive"),
    vehicle: given.get("vehicle") || null,
    alternatives: given.has("alternatives"),
    avoid: KINDS.filter((kind) => about.has_ways && list("avoid").includes(kind)),
    area: area.length === 2 && area.every(Boolean) ? area : null,
  });
}

export function keepAddress(about) {
  const opened = address();
  let timer;
  watch(["stops", "atS", "isArrival", "vehicle", "alternatives", "avoid", "area"], () => {
    clearTimeout(timer);
    if (!location.hash && address() === opened) return;
    timer = setTimeout(() => history.replaceState(null, "", address()), SETTLE_MS);
  });
  addEventListener("hashchange", () => readAddress(about));
}

function parseStop(text) {
  const [lat, lon, minutes = 0] = text.split(",");
  const at = parsePlace(`${lat},${lon}`);
  return at && minutes >= 0 ? { ...at, stayS: 60 * minutes } : null;
}

function address() {
  const places = (all) =>
    all.map(({ lat, lon, stayS }) => [lat, lon, ...(stayS ? [stayS / 60] : [])]).join(";");
  const parts = [
    `stops=${places(state.stops)}`,
    state.atS !== null && `${state.isArrival ? "arrive" : "depart"}=${moment(state.atS)}`,
    state.vehicle && `vehicle=${encodeURIComponent(state.vehicle)}`,
    state.alternatives && "alternatives",
    state.avoid.length && `avoid=${state.avoid.join(";")}`,
    state.area && `area=${places(state.area)}`,
  ];
  return `#${parts.filter(Boolean).join("&")}`;
}
