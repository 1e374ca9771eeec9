// A closure's place by names: a street, the two that it runs between, and a direction.

import { getJson } from "./api.js";
import { button, el, fill } from "./dom.js";
import { heading } from "./picking.js";
import { position } from "./question.js";
import { findPlaces, placeLines, SearchField } from "./search.js";
import { latLng, map } from "./view.js";
import { capital } from "./words.js";

const DIRECTIONS = ["north", "east", "south", "west"];

const STRETCH = /^([\d,]+ m) around /;

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** Among namesakes, the one in view is the likeliest. */
function nearestFirst(places) {
  const awayM = (each) => map.getCenter().distanceTo(latLng(each));
  const rank = ({ name }) => places.findIndex((each) => each.name === name);
  return places.toSorted((a, b) => rank(a) - rank(b) || awayM(a) - awayM(b));
}

/** The server tells stretches apart by their positions. People do so by how they lie to each other. */
function byCompass(places) {
  const mean = (axis) => places.reduce((sum, each) => sum + each[axis], 0) / places.length;
  return places.map((each) => {
    const [, length] = each.warning?.match(STRETCH) ?? [];
    const side = heading({ coordinates: [[mean("lon"), mean("lat")], [each.lon, each.lat]], picked: 0 });
    return length ? { ...each, warning: `the ${length} to the ${side}`, isStretch: true } : each;
  });
}

function faultOf({ code, field, candidates, message }, typed) {
  if (code === "ambiguous_place") return `Which do you mean by “${typed}”?`;
  if (code !== "unknown_place" || !candidates.length) return capital(message.replace(`${field}: `, ""));
  return `The map has no street “${typed}”. Do you mean ${candidates.length > 1 ? "one of these" : "this one"}?`;
}

export function streetFields(given = {}) {
  let near = given.near ?? null; // tells the street from its namesakes in other towns
  const streets = (typed) => findPlaces(typed, { near, kind: "street" });

  /** Those that meet the street. If none of them fits, any street is offered. */
  async function sideStreets(typed) {
    const [street] = near ? [{ ...near, name: text("street") }] : await streets(text("street"));
    const names = street
      ? await getJson(`map/side-streets?${new URLSearchParams({ name: street.name, ...position(street) })}`)
      : [];
    const fitting = names.filter((name) => folded(name).includes(folded(typed)));
    return fitting.length ? fitting.map((name) => ({ name })) : streets(typed);
  }
  function take(part, found) {
    fields[part].show(found.name);
    if (part === "street") [near, chosenAt] = [found, found.isStretch ? crossings() : null];
    fill(doubt);
  }
  const field = (part, label, placeholder, find) =>
    new SearchField({ label, placeholder, find, isFree: true, chosen: (found) => take(part, found) });
  const fields = {
    street: field("street", "Street", "Its name or number", streets),
    from: field("from", "Between", "A street that meets it", sideStreets),
    to: field("to", "And", "Another", sideStreets),
  };
  Object.entries(fields).forEach(([part, each]) => each.show(given[part] ?? ""));
  fields.street.input.required = true;
  fields.street.input.addEventListener("input", () => (near = null));
  const way = (value) => (value ? `going ${value}` : "both ways");
  const option = (value) =>
    el("option", { value, selected: value === given.direction && "" }, value ? `Going ${value}` : "Both ways");
  const direction = el("select", {}, ["", ...DIRECTIONS].map(option));
  const doubt = el("div", { class: "stack" });
  const text = (part) => fields[part].input.value.trim() || null;
  const crossings = () => ["from", "to"].map(text).filter(Boolean);
  let chosenAt = crossings(); // the crossings for which `near` is on the stretch that the user meant

  /** One crossing leaves a stretch on either side. The street's own position must not choose between them. */
  const isSideOpen = () => crossings().length === 1 && String(chosenAt) !== String(crossings());

  /** Take up a refusal of one of the names, and offer its candidates. The user must then confirm again. */
  function offer(refusal) {
    const part = refusal.field;
    if (!fields[part]) return false;
    const pick = (found) =>
      button(placeLines(found), () => (take(part, found), fields[part].input.focus()), { class: "candidate" });
    const fault = el("p", { class: "warning", role: "alert" }, `Nothing has changed. ${faultOf(refusal, text(part))}`);
    fill(doubt, fault, nearestFirst(byCompass(refusal.candidates)).map(pick));
    (doubt.querySelector("button") ?? fields[part].input).focus();
    return true;
  }
  const row = (label, control) => el("div", { class: "field" }, el("span", { "aria-hidden": "true" }, label), control);
  return {
    element: el(
      "div",
      { class: "stack" },
      row("Street", fields.street.element),
      row("Between", fields.from.element),
      row("and", fields.to.element),
      el("p", { class: "hint inset" }, "Without these, the whole street closes."),
      doubt,
      el("label", { class: "field" }, "Direction", direction),
    ),
    get: () => ({
      where: {
        street: text("street"),
        from: text("from"),
        to: text("to"),
        direction: direction.value || null,
        near: near && !isSideOpen() ? position(near) : null,
      },
      both_directions: false,
    }),
    words: () => [text("street"), way(direction.value)],
    offer,
  };
}
