// A field that offers the map's places as one types. It is a combobox, as WAI-ARIA describes one.

import { ask, getJson, latest } from "./api.js";
import { el, fill } from "./dom.js";
import { state } from "./state.js";
import { map, place } from "./view.js";
import { capital, counted, listed } from "./words.js";

const MOST_OFFERED = 7;
let fields = 0;

/** Read "lat, lon", or return null. */
export function parsePlace(text) {
  const numbers = text
    .trim()
    .split(/[\s,]+/)
    .map((word) => (word ? Number(word) : NaN));
  const [lat, lon] = numbers;
  return numbers.length === 2 && Math.abs(lat) <= 90 && Math.abs(lon) <= 180 ? { lat, lon } : null;
}

/** Resolves with the places that a text may mean, the best first. */
export async function findPlaces(text, { near, kind } = {}) {
  if (!text) return [];
  const at = !kind && parsePlace(text);
  if (at) return [{ ...at, kind: "position" }];
  const { lat, lon } = near ?? place(map.getCenter());
  const query = new URLSearchParams({ text, near: `${lat},${lon}`, limit: MOST_OFFERED, ...(kind && { kind }) });
  return (await getJson(`v1/search?${query}`)).places;
}

/** Resolves with a place, moved to where a vehicle stops for it. A house on a corner may be nearer another street. */
export async function stoppingAt(found) {
  if (!found.label || found.kind === "street") return found;
  const stop = { place: found.label };
  const reply = await ask("route", { origin: stop, destination: stop, vehicle: state.vehicle }).catch(() => null);
  const taken = reply?.places[found.label];
  return taken?.lat === found.lat && taken.lon === found.lon
    ? { ...found, lat: reply.snapped.origin.lat, lon: reply.snapped.origin.lon }
    : found;
}

/** A place's name, and under it what tells it from its namesakes. */
export function placeLines({ name, lat, lon, kind, category, detail, warning }) {
  const what = kind && capital((category ?? (kind === "poi" ? "place" : kind)).replaceAll("_", " "));
  return [el("span", {}, name ?? `${lat}, ${lon}`), el("small", { class: "quiet" }, listed(what, detail, warning))];
}

export class SearchField {
  #places = [];
  #active = -1;
  #isWanted = false;
  #list = el("ul", { id: `places-${++fields}`, role: "listbox", "aria-label": "Places" });
  #status = el("p", { role: "status" });
  #offers = el("div", { class: "offers", mousedown: (event) => event.preventDefault() }, this.#list, this.#status);
  #refresh = latest(() => this.#load());

  /**
   * `chosen` gets a place, and `left` is called when the user gives up. Enter takes the first place,
   * unless the field `isFree`: then it keeps what was typed, and offers places even while it is empty.
   */
  constructor({ label, placeholder, chosen, left = () => {}, find = findPlaces, isFree = false }) {
    Object.assign(this, { chosen, left, find, isFree });
    this.input = el("input", {
      role: "combobox",
      placeholder,
      maxlength: 200,
      autocomplete: "off",
      spellcheck: "false",
      enterkeyhint: "search",
      "aria-label": label,
      "aria-autocomplete": "list",
      "aria-controls": this.#list.id,
      focus: () => (isFree ? this.input.value || this.#search() : this.input.select()),
      input: () => this.#search(),
      keydown: (event) => this.#obey(event),
      blur: () => (this.#close(), left()),
    });
    this.element = el("div", { class: "search" }, this.input, this.#offers);
    this.#close();
  }

  /** Show a text, unless the user is typing another. */
  show(text) {
    if (this.#isWanted || this.input.value === text) return;
    this.input.value = this.input.title = text;
    if (document.activeElement === this.input) this.input.select();
  }

  #search() {
    this.#isWanted = true;
    this.searched = this.#refresh();
  }

  async #load() {
    const text = this.input.value.trim();
    const found = await this.find(text).catch((error) => error);
    if (!this.#isWanted) return;
    this.#places = found instanceof Error ? [] : found;
    const option = (each, index) =>
      el("li", { id: `${this.#list.id}-${index}`, role: "option", click: () => this.#choose(each) }, placeLines(each));
    fill(this.#list, this.#places.map(option));
    const count = this.#places.length;
    this.#offers.hidden = !count && !text;
    this.#status.className = count ? "unseen" : "quiet";
    this.#status.textContent = count ? counted(count, "place") : (found.message ?? "The map has nothing by that name.");
    this.input.setAttribute("aria-expanded", count > 0);
    this.#activate(this.isFree ? -1 : 0);
    this.#offers.scrollIntoView({ block: "nearest" });
  }

  async #obey(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing || !(step || this.#isWanted)) return;
    if (step) {
      event.preventDefault();
      const count = this.#places.length;
      if (count) this.#activate(step > 0 ? (this.#active + 1) % count : (this.#active > 0 ? this.#active : count) - 1);
      else this.#search();
    } else if (event.key === "Enter") {
      event.preventDefault();
      await this.searched; // what is on offer may be for fewer letters
      if (this.#places[this.#active]) this.#choose(this.#places[this.#active]);
      else if (this.isFree) this.#close();
    } else if (event.key === "Escape") {
      event.stopPropagation();
      this.#close();
      this.left();
    }
  }

  #activate(index) {
    this.#active = index;
    const items = [...this.#list.children];
    items.forEach((option, each) => option.setAttribute("aria-selected", each === index));
    items[index]?.scrollIntoView({ block: "nearest" });
    if (items[index]) this.input.setAttribute("aria-activedescendant", items[index].id);
    else this.input.removeAttribute("aria-activedescendant");
  }

  #choose(found) {
    this.#close();
    this.chosen(found);
  }

  #close() {
    [this.#isWanted, this.#places, this.#offers.hidden] = [false, [], true];
    fill(this.#list);
    fill(this.#status);
    this.#activate(-1);
    this.input.setAttribute("aria-expanded", false);
  }
}
