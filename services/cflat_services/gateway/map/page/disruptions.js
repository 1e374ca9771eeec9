// The disruptions in force: a list, signs on the map, and lifting one.

import * as L from "./leaflet.js";
import { getJson, latest } from "./api.js";
import { lift } from "./changes.js";
import { awaited, button, byId, el, fill, warnings } from "./dom.js";
import { instantS, shownQuery } from "./question.js";
import { shownS, state, update, watch } from "./state.js";
import { needsToken } from "./system.js";
import { tokenField } from "./token.js";
import { latLngs, map, show } from "./view.js";
import { counted, distance, duration, listed, number } from "./words.js";
import { dayAndClock } from "./zone.js";

// A feed can hold thousands. The roads' colours show them all, and the search finds any.
const MOST_LISTED = 50;
const MOST_SIGNS = 200;
const SEARCH_FROM = 8;

let traffic = { disruptions: [], speeds: [] };
let holding = null; // of those that repeat, the keys of those that hold, and at which instant
let signs = [];
let pinned = null; // the one whose sign was clicked

export function showDisruptions() {
  const refresh = latest(async () => {
    traffic = await getJson("v1/disruptions").catch(() => traffic); // the page reports an outage
    list();
    if (map) postSigns();
    checkHours();
  });
  const checkHours = latest(async () => {
    if (!traffic.disruptions.some((each) => each.repeats)) return;
    const atS = shownS();
    const found = await getJson(`map/holding?${shownQuery()}`).catch(() => null);
    holding = found && { atS, keys: new Set(found.map(([source, id]) => keyOf({ source, id }))) };
    list();
    dimSigns();
  });
  watch(["revision"], refresh);
  watch(["atS", "minute"], () => (dimSigns(), checkHours()));
  watch(["status"], () => {
    const holder = byId("disruptions-token");
    if (needsToken() && !holder.firstChild) fill(holder, tokenField());
  });
  byId("disruptions-filter").addEventListener("input", list);
  map?.on("moveend", () => traffic.disruptions.length > MOST_SIGNS && postSigns());
}

const keyOf = ({ source, id }) => JSON.stringify([source, id]);

const title = (each) => `${effect(each.effect)}: ${each.roads.slice(0, 3).join(", ") || each.id}`;

function effect({ type, factor, kmh, limit, seconds }) {
  if (type === "closed") return "Closed";
  if (type === "slowdown") return `${number(factor)} times slower`;
  if (type === "speed") return `${limit ? "At most " : ""}${Math.round(kmh)} km/h`;
  return `${duration(seconds)} delay`;
}

function when({ starts_at, ends_at }) {
  const from = dayAndClock(instantS(starts_at), state.nowS);
  return ends_at ? `${from} to ${dayAndClock(instantS(ends_at), instantS(starts_at))}` : `From ${from} until lifted`;
}

function hours(each) {
  const verdict = holding?.keys.has(keyOf(each)) ? "Holds" : "Doesn't hold";
  const then = holding && `${verdict} at ${dayAndClock(holding.atS, state.nowS)}`;
  return el("p", { class: "hours" }, listed(`Only ${each.repeats}`, then));
}

function list() {
  const { disruptions, speeds } = traffic;
  const filter = byId("disruptions-filter");
  const wanted = filter.value.trim().toLowerCase();
  const found = disruptions
    .filter((each) => listed(title(each), each.id, each.source, each.description, ...each.roads).toLowerCase().includes(wanted))
    .sort((a, b) => (keyOf(b) === pinned) - (keyOf(a) === pinned));
  filter.hidden = disruptions.length < SEARCH_FROM && !wanted;
  byId("count").textContent = disruptions.length ? number(disruptions.length) : "";
  const nothing = wanted ? "None matches." : `None is in force.${map ? " Click a road to close it." : ""}`;
  fill(
    byId("disruptions-list"),
    found.length ? el("ul", {}, found.slice(0, MOST_LISTED).map(row)) : el("p", { class: "quiet" }, nothing),
    found.length > MOST_LISTED && el("p", { class: "quiet" }, `And ${number(found.length - MOST_LISTED)} more.`),
    speeds.map(({ source, segments, measured_at }) => {
      const measured = dayAndClock(instantS(measured_at), state.nowS);
      return el("p", {}, `Live speeds from ${source} on ${counted(segments, "segment")}, as of ${measured}.`);
    }),
  );
}

function row(each) {
  const key = keyOf(each);
  const length = each.length_m && distance(each.length_m);
  const points = () => latLngs(each.geometry.coordinates.flat());
  return el(
    "li",
    { class: "row" },
    el(
      "div",
      {},
      el("h2", {}, title(each)),
      el("p", {}, when(each)),
      each.repeats && hours(each),
      el("p", { class: "quiet" }, listed(length, each.source, each.roads.length && each.id, each.description)),
      warnings(each),
    ),
    each.geometry && button("Show", () => show(points()), { "aria-label": `Show ${each.id}`, "data-key": `show ${key}` }),
    button("Lift", ({ target }) => target.hasAttribute("aria-busy") || awaited(target, liftOne(each)), { "aria-label": `Lift ${each.id}`, "data-key": `lift ${key}` }),
  );
}

async function liftOne(each) {
  byId("disruptions-problem").textContent = "";
  try {
    await lift(each, `Lifted “${title(each)}”`);
    document.querySelector('[aria-controls="disruptions"]').focus();
  } catch (error) {
    byId("disruptions-problem").textContent = error.message;
    byId("disruptions-problem").scrollIntoView({ block: "nearest" });
  }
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
  const [line] = geometry.coordinates;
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
