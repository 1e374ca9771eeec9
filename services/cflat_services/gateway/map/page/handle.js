// A marker that moves by dragging, or by the arrow keys.

import * as L from "./leaflet.js";
import { el } from "./dom.js";
import { latLng, map, place } from "./view.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const STEP_PX = 12;

export class Handle {
  #marker;
  #isHeld = false;

  constructor({ at, text = "", kind, label, sizePx, moved }) {
    const icon = L.divIcon({ html: el("span", {}, text), className: `handle ${kind}`, iconSize: [sizePx, sizePx] });
    const marker = L.marker(latLng(at), { icon, draggable: true, autoPan: true }).addTo(map);
    marker.on("dragstart dragend", ({ type }) => (this.#isHeld = type === "dragstart"));
    marker.on("drag dragend", () => moved(place(marker.getLatLng())));
    marker.on("click", () => {}); // or it would go on to the road beneath
    marker.getElement().setAttribute("aria-label", `${label}. Arrow keys move it.`);
    marker.getElement().addEventListener("keydown", (event) => {
      if (!(event.key in ARROWS)) return;
      event.preventDefault();
      const step = L.point(ARROWS[event.key]).multiplyBy(event.shiftKey ? 5 * STEP_PX : STEP_PX);
      moved(place(map.unproject(map.project(marker.getLatLng()).add(step))));
      map.panInside(marker.getLatLng(), { padding: [sizePx, sizePx] });
    });
    this.#marker = marker;
  }

  moveTo(at) {
    if (!this.#isHeld) this.#marker.setLatLng(latLng(at));
  }

  mark(name, isOn) {
    this.#marker.getElement().classList.toggle(name, isOn);
  }

  remove() {
    this.#marker.remove();
  }
}
