// What the user has asked for, and what the server last said. Each part of the page watches some
// of it. Values are replaced, never changed in place.

export const state = {
  stops: [], // each {lat, lon}, and may have the `name` that was chosen, `stayS`, and clock times `earliest` and `latest`
  returns: false, // the tour ends where it began
  atS: null, // the chosen instant in Unix seconds, or null to follow the clock
  isArrival: false,
  vehicle: null, // or its name, unless it is the default
  alternatives: false,
  avoid: [], // of "motorways", "tolls" and "ferries"
  area: null, // to avoid: two opposite corners
  tab: "trip",
  showsCoverage: false, // the roads are coloured by whether traces have driven them

  nowS: 0, // the server's clock
  minute: 0, // changes each minute while the page follows the clock
  status: null,
  revision: "", // changes whenever the same question may get another answer
  departS: null, // of the route on show
  timetable: [], // of that route: see timetable.js
  streets: {}, // by position, where the stops lie
  answers: 0, // counts the changes to the route on show
  listings: 0, // and to the list of disruptions
};

const watchers = [];

export function update(changes) {
  const changed = Object.keys(changes).filter((key) => JSON.stringify(changes[key]) !== JSON.stringify(state[key]));
  Object.assign(state, changes);
  for (const { keys, react } of watchers) {
    if (keys.some((key) => changed.includes(key))) react();
  }
}

/** Call `react` at once, and after each change to one of the keys. */
export function watch(keys, react) {
  watchers.push({ keys, react });
  react();
}

export const shownS = () => state.atS ?? state.nowS;

/** Keys on which the traffic that the map shows depends. */
export const TRAFFIC = ["atS", "minute", "revision"];
/** Keys on which any answer about the stops depends. */
export const TRIP = [...TRAFFIC, "stops", "returns", "vehicle", "avoid", "area"];

/** The stops in driving order, with the return to the first. */
export function tour() {
  const [{ lat, lon, name }] = state.stops;
  return state.returns ? [...state.stops, { lat, lon, name }] : state.stops;
}
