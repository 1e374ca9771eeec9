// A closure's place by names: a street, the two that it runs between, and a direction.

import { getJson } from "./api.js";
import { button, el, fill } from "./dom.js";
import { position } from "./question.js";
import { findPlaces, placeLines, SearchField } from "./search.js";
import { latLng, map } from "./view.js";
import { capital } from "./words.js";

const DIRECTIONS = ["north", "east", "south", "west"];

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** Among namesakes, the one in view is the likeliest. */
function nearestFirst(places) {
  const awayM = (each) => map.getCenter().distanceTo(latLng(each));
  const rank = ({ name }) => places.findIndex((each) => each.name === name);
  return places.toSorted((a, b) => rank(a) - rank(b) || awayM(a) - awayM(b));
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
    if (part === "street") near = found;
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

  /** Take up a refusal of one of the names, and offer its candidates. The user must then confirm again. */
  function offer({ field: part, candidates, message }) {
    if (!fields[part]) return false;
    const pick = (found) =>
      button(placeLines(found), () => (take(part, found), fields[part].input.focus()), { class: "candidate" });
    const fault = candidates.length
      ? `Which do you mean by “${text(part)}”?`
      : capital(message.replace(`${part}: `, ""));
    fill(doubt, el("p", { class: "warning", role: "alert" }, `Nothing has changed. ${fault}`), nearestFirst(candidates).map(pick));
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
        near: near && position(near),
      },
      both_directions: false,
    }),
    words: () => [text("street"), way(direction.value)],
    offer,
  };
}
