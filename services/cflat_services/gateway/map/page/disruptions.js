// The disruptions in force: a list, signs on the map, and changing or lifting one.

import * as L from "./leaflet.js";
import { latest } from "./api.js";
import { impactLine, lift } from "./changes.js";
import { changeClosure, draftClosure } from "./closure.js";
import { byId, el, fill, slowButton, warnings } from "./dom.js";
import { hoursInWords } from "./hours.js";
import { instantS } from "./question.js";
import { shownS, state, update, watch } from "./state.js";
import { needsToken } from "./system.js";
import { tokenField } from "./token.js";
import { holdingAt, keyOf, refreshTraffic, title, traffic, when } from "./traffic.js";
import { latLngs, map, show } from "./view.js";
import { counted, distance, listed, number } from "./words.js";
import { dayAndClock } from "./zone.js";

// A feed can hold thousands. The roads' colours show them all, and the search finds any.
const MOST_LISTED = 50;
const MOST_SIGNS = 200;
const SEARCH_FROM = 8;
const BY_PEOPLE = ["map", "manual"]; // any other source would send its own version again

let holding = null; // of those that repeat, the keys of those that hold, and at which instant
let impacts = [];
let signs = [];
let pinned = null; // the one whose sign was clicked

export function showDisruptions(about) {
  const checkHours = latest(async () => {
    if (!traffic.disruptions.some((each) => each.repeats)) return;
    const atS = shownS();
    const keys = await holdingAt(atS).catch(() => null);
    holding = keys && { atS, keys };
    list();
    dimSigns();
  });
  watch(["revision"], refreshTraffic);
  watch(["listings"], () => (list(), map && postSigns(), checkHours()));
  watch(["answers", "tab"], () => state.tab === "disruptions" && tellImpacts());
  watch(["atS", "minute"], () => (dimSigns(), checkHours()));
  watch(["status"], () => {
    const holder = byId("disruptions-token");
    if (needsToken() && !holder.firstChild) fill(holder, tokenField());
  });
  byId("close-street").hidden = !(map && about.has_ways);
  byId("close-street").addEventListener("click", () => draftClosure());
  byId("disruptions-filter").addEventListener("input", list);
  map?.on("moveend", () => traffic.disruptions.length > MOST_SIGNS && postSigns());
}

function hours(each) {
  const verdict = holding?.keys.has(keyOf(each)) ? "Holds" : "Doesn't hold";
  const then = holding && `${verdict} at ${dayAndClock(holding.atS, state.nowS)}`;
  return el("p", { class: "hours" }, listed(`Only ${hoursInWords(each.repeats)}`, then));
}

function list() {
  const { disruptions, speeds } = traffic;
  const filter = byId("disruptions-filter");
  const wanted = filter.value.trim().toLowerCase();
  const found = disruptions
    .filter((each) =>
      listed(title(each), each.id, each.source, each.description, ...each.roads)
        .toLowerCase()
        .includes(wanted),
    )
    .sort((a, b) => (keyOf(b) === pinned) - (keyOf(a) === pinned));
  filter.hidden = disruptions.length < SEARCH_FROM && !wanted;
  byId("count").textContent = disruptions.length ? number(disruptions.length) : "";
  const nothing = wanted ? "None matches." : `None is in force.${map ? " Click a road on the map to close it." : ""}`;
  impacts = [];
  fill(
    byId("disruptions-list"),
    found.length ? el("ul", {}, found.slice(0, MOST_LISTED).map(row)) : el("p", { class: "quiet" }, nothing),
    found.length > MOST_LISTED && el("p", { class: "quiet" }, `And ${number(found.length - MOST_LISTED)} more.`),
    speeds.map(({ source, segments, measured_at }) => {
      const measured = dayAndClock(instantS(measured_at), state.nowS);
      return el("p", {}, `Live speeds from ${source} on ${counted(segments, "segment")}, as of ${measured}.`);
    }),
  );
  if (state.tab === "disruptions") tellImpacts();
}

function row(each) {
  const [key, name] = [keyOf(each), each.source === "map" ? title(each) : each.id];
  const length = each.length_m && distance(each.length_m);
  const points = () => latLngs(each.geometry.coordinates.flat());
  const action = (verb, act) =>
    slowButton(verb, () => attempt(act), { "aria-label": `${verb} ${name}`, "data-key": `${verb} ${key}` });
  const impact = impactLine(key);
  impacts.push(impact);
  return el(
    "li",
    {},
    el("h2", {}, title(each)),
    el("p", {}, listed(when(each), each.description)),
    each.repeats && hours(each),
    el(
      "p",
      { class: "quiet" },
      listed(
        length,
        each.source !== "map" && `from ${each.source}`,
        each.source !== "map" && each.roads.length && each.id,
      ),
    ),
    impact.element,
    warnings(each),
    el(
      "div",
      { class: "row" },
      each.geometry && action("Show", () => show(points())),
      BY_PEOPLE.includes(each.source) && action("Change", () => changeClosure(each)),
      action("Lift", () => liftOne(each)),
    ),
  );
}

const tellImpacts = () => impacts.forEach((impact) => impact.refresh());

async function attempt(act) {
  const told = byId("disruptions-problem");
  told.textContent = "";
  try {
    await act();
  } catch (error) {
    told.textContent = error.message;
    told.scrollIntoView({ block: "nearest" });
  }
}

async function liftOne(each) {
  await lift(each, `Lifted “${title(each)}”`);
  document.querySelector('[aria-controls="disruptions"]').focus({ preventScroll: true });
}

function postSigns() {
  signs.forEach(({ marker }) => marker.remove());
  let placed = traffic.disruptions.filter((each) => each.geometry).map((each) => [each, middle(each)]);
  if (placed.length > MOST_SIGNS) placed = placed.filter(([, at]) => map.getBounds().contains(at));
  signs = (placed.length > MOST_SIGNS ? [] : placed).map(([each, at]) => {
    const icon = L.divIcon({ className: `sign-post ${each.effect.type}`, iconSize: [18, 18] });
    const marker = L.marker(at, { icon, pane: "disruptions", keyboard: false, title: title(each) });
    marker.addTo(map).on("click", () => {
      [pinned, byId("disruptions-filter").value] = [keyOf(each), ""];
      list();
      update({ tab: "disruptions" });
      byId("disruptions-list").querySelector("button").focus();
    });
    return { marker, each };
  });
  dimSigns();
}

function middle({ geometry }) {
  const line = geometry.coordinates.reduce((longest, each) => (each.length > longest.length ? each : longest));
  const half = (line.length - 1) / 2;
  return L.latLngBounds(latLngs([line[Math.floor(half)], line[Math.ceil(half)]])).getCenter();
}

/** A sign is grey while its disruption doesn't hold at the time on show. */
function dimSigns() {
  for (const { marker, each } of signs) marker.getElement().classList.toggle("idle", !holds(each));
}

function holds(each) {
  if (each.repeats) return holding?.keys.has(keyOf(each)) ?? each.state === "active";
  return shownS() >= instantS(each.starts_at) && !(each.ends_at && shownS() >= instantS(each.ends_at));
}
