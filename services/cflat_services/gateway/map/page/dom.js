// Building elements. Nothing on this page is parsed as HTML, so any string stays text.

import { sentence } from "./words.js";

export const byId = (id) => document.getElementById(id);

/** Make an element. A function is a listener, like `click`, and what is null or false is left out. */
export function el(tag, attributes = {}, ...children) {
  return dress(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return dress(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export const button = (label, click, attributes = {}) =>
  el("button", { type: "button", click, ...attributes }, label);

export const problem = (error) => el("p", { class: "problem", role: "alert" }, error.message);

export const warning = (text) => el("p", { class: "warning" }, text);

/** The map's credits already say if the speeds are modelled. */
export const worthTelling = (reply) => (reply.warnings ?? []).filter((text) => !text.startsWith("travel times are"));

export const warnings = (reply) => worthTelling(reply).map(sentence).map(warning);

/** A button whose action takes a while, and which does nothing meanwhile. */
export function slowButton(label, act, attributes) {
  const element = button(label, () => element.hasAttribute("aria-busy") || awaited(element, act()), attributes);
  return element;
}

/** Replace an element's content. The focus stays on what has the same `data-key`. */
export function fill(parent, ...children) {
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  parent.replaceChildren(...children.flat(Infinity).filter(isPresent));
  if (key) {
    const same = [...parent.querySelectorAll("[data-key]")].find((each) => each.dataset.key === key);
    same?.focus({ preventScroll: true });
  }
}

/** Mark an element as out of date until a promise settles. */
export function awaited(element, promise) {
  element.setAttribute("aria-busy", "true");
  return promise.finally(() => element.removeAttribute("aria-busy"));
}

export function table(headings, rows, caption) {
  const cells = ([first, ...rest]) => [
    el("th", { scope: "row" }, first),
    rest.map((cell) => el("td", {}, cell)),
  ];
  return el(
    "table",
    {},
    caption && el("caption", {}, caption),
    headings && el("tr", {}, headings.map((text) => el("th", { scope: "col" }, text))),
    rows.map((row) => el("tr", {}, cells(row))),
  );
}

const isPresent = (value) => value != null && value !== false;

function dress(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (isPresent(value)) element.setAttribute(name, value);
  }
  fill(element, children);
  return element;
}
