// The trip's options: the vehicle, alternatives, kinds of road to avoid, and an area to avoid.

import * as L from "./leaflet.js";
import { byId, el, fill } from "./dom.js";
import { Handle } from "./handle.js";
import { state, tour, update, watch } from "./state.js";
import { latLng, map, place } from "./view.js";
import { capital } from "./words.js";

export const KINDS = ["motorways", "tolls", "ferries"];
const HALF_AREA_PX = 45;

export function showOptions(about) {
  const alternatives = byId("alternatives");
  alternatives.addEventListener("change", () => update({ alternatives: alternatives.checked }));
  watch(["alternatives", "stops", "returns"], () => {
    alternatives.checked = state.alternatives;
    alternatives.parentElement.hidden = tour().length > 2;
  });

  const box = (name) => byId("avoid").querySelector(`[name=${name}]`);
  for (const kind of KINDS) {
    box(kind).addEventListener("change", () =>
      update({ avoid: KINDS.filter((each) => box(each).checked) }),
    );
    watch(["avoid"], () => (box(kind).checked = state.avoid.includes(kind)));
    if (!about.has_ways) {
      box(kind).disabled = true;
      box(kind).parentElement.title = "This network doesn't say which roads these are";
    }
  }
  box("area").addEventListener("change", () =>
    update({ area: box("area").checked ? areaAround(map.getCenter()) : null }),
  );
  watch(["area"], () => (box("area").checked = state.area !== null));
  drawArea();
  offerVehicles(about.vehicles);
}

/** The chooser shows where there is a choice, or the address names a vehicle. */
function offerVehicles(known) {
  const chooser = byId("vehicle");
  byId("legend").querySelector(".barred").hidden = known.length < 2;
  chooser.addEventListener("change", () => update({ vehicle: chooser.value === known[0] ? null : chooser.value }));
  watch(["vehicle"], () => {
    const names = [...new Set([...known, state.vehicle].filter(Boolean))];
    fill(chooser, names.map((name) => el("option", { value: name }, capital(name))));
    chooser.value = state.vehicle ?? names[0];
    chooser.parentElement.hidden = names.length < 2;
  });
}

function areaAround(middle) {
  const corner = (px) => place(map.unproject(map.project(middle).add([px, px])));
  return [corner(-HALF_AREA_PX), corner(HALF_AREA_PX)];
}

/** A rectangle, with a handle on two corners and one in the middle. */
function drawArea() {
  const bounds = () => L.latLngBounds(state.area.map(latLng));
  const grips = () => [...state.area, place(bounds().getCenter())];
  function move(index, at) {
    if (index < 2) return update({ area: state.area.with(index, at) });
    const shift = map.project(latLng(at)).subtract(map.project(bounds().getCenter()));
    const moved = (corner) => place(map.unproject(map.project(latLng(corner)).add(shift)));
    update({ area: state.area.map(moved) });
  }

  let shape = null;
  let handles = [];
  watch(["area"], () => {
    if (!state.area) {
      [shape, ...handles].forEach((each) => each?.remove());
      [shape, handles] = [null, []];
    } else if (shape) {
      shape.setBounds(bounds());
      grips().forEach((at, index) => handles[index].moveTo(at));
    } else {
      shape = L.rectangle(bounds(), { className: "area", interactive: false }).addTo(map);
      const labels = ["One corner of the area", "The other corner of the area", "The area to avoid"];
      handles = grips().map(
        (at, index) =>
          new Handle({
            at,
            kind: index < 2 ? "corner" : "corner middle",
            label: labels[index],
            sizePx: 18,
            moved: (to) => move(index, to),
          }),
      );
    }
  });
}
