// The trip in the page's address, so that it survives a reload, can be sent to someone, and Back
// undoes a change. Like #stops=45.46,9.19;45.48,9.2,10,09:00-10:00&A=Duomo&depart=2027-01-04T07:00:00Z

import { KINDS } from "./options.js";
import { gesture } from "./presses.js";
import { instantS, moment } from "./question.js";
import { parsePlace } from "./search.js";
import { state, update, watch } from "./state.js";
import { MAX_STAY_MIN, MAX_STOPS } from "./stops.js";
import { letter } from "./words.js";
import { parseClock } from "./zone.js";

const SETTLE_MS = 300; // browsers refuse many changes of the address in a short time
const [EARLIEST_S, LATEST_S] = ["1971-01-02", "2998-12-30"].map(instantS);

/** Take what the address says, where that makes sense. */
export function readAddress(about) {
  const given = new URLSearchParams(location.hash.slice(1));
  const list = (name) => given.get(name)?.split(";") ?? [];
  const stops = list("stops").map((text, index) => parseStop(text, given.get(letter(index))));
  const area = list("area").map(parsePlace);
  const atS = instantS(given.get("arrive") ?? given.get("depart"));
  const hasTime = atS >= EARLIEST_S && atS <= LATEST_S;
  const hasStops = stops.length >= 2 && stops.length <= MAX_STOPS && stops.every(Boolean);
  const rounded = ({ lat, lon }) => parseStop(`${lat.toFixed(5)},${lon.toFixed(5)}`);
  update({
    stops: hasStops ? stops : about.stops.map(rounded),
    returns: given.has("return"),
    atS: hasTime ? atS : null,
    isArrival: hasTime && given.has("arrive"),
    vehicle: given.get("vehicle") || null,
    alternatives: given.has("alternatives"),
    avoid: KINDS.filter((kind) => about.has_ways && list("avoid").includes(kind)),
    area: area.length === 2 && area.every(Boolean) ? area : null,
  });
}

/** Each gesture makes one entry in the history, however many changes a drag brings. */
export function keepAddress(about, stopsMoved) {
  let [written, writtenBy, timer] = [address(), null, null];
  let isReading = false;
  function settle() {
    if (timer) history.replaceState(null, "", written);
    timer = clearTimeout(timer);
  }
  watch(["stops", "returns", "atS", "isArrival", "vehicle", "alternatives", "avoid", "area"], () => {
    if (isReading || address() === written) return;
    if (writtenBy === gesture) {
      timer ??= setTimeout(settle, SETTLE_MS);
    } else {
      settle();
      history.pushState(null, "", address());
    }
    [written, writtenBy] = [address(), gesture];
  });
  addEventListener("popstate", () => {
    [timer, isReading] = [clearTimeout(timer), true];
    const places = () => String(state.stops.map(({ lat, lon }) => [lat, lon]).sort());
    const before = places();
    readAddress(about);
    [written, writtenBy, isReading] = [address(), null, false];
    if (places() !== before) stopsMoved();
  });
}

function parseStop(text, name) {
  const [lat, lon, minutes = 0, window = ""] = text.split(",");
  const [earliest, latest] = window.split("-").map(parseClock);
  const at = parsePlace(`${lat},${lon}`);
  const isSound = at && minutes >= 0 && minutes <= MAX_STAY_MIN;
  return isSound ? { ...at, name, stayS: 60 * minutes, earliest, latest } : null;
}

function stopText({ lat, lon, stayS = 0, earliest, latest }) {
  if (earliest || latest) return [lat, lon, stayS / 60, `${earliest ?? ""}-${latest ?? ""}`];
  return stayS ? [lat, lon, stayS / 60] : [lat, lon];
}

function address() {
  const named = ({ name }, index) => name && new URLSearchParams({ [letter(index)]: name });
  const parts = [
    `stops=${state.stops.map(stopText).join(";")}`,
    ...state.stops.map(named),
    state.returns && "return",
    state.atS !== null && `${state.isArrival ? "arrive" : "depart"}=${moment(state.atS).replace(".000", "")}`,
    state.vehicle && `vehicle=${encodeURIComponent(state.vehicle)}`,
    state.alternatives && "alternatives",
    state.avoid.length && `avoid=${state.avoid.join(";")}`,
    state.area && `area=${state.area.map(stopText).join(";")}`,
  ];
  return `#${parts.filter(Boolean).join("&")}`;
}
