// Isochrones: how far one gets from the first stop.

import * as L from "./leaflet.js";
import { ask, latest } from "./api.js";
import { awaited, byId, el, fill, warning } from "./dom.js";
import { tripProblem, warningsOf } from "./messages.js";
import { departure, ends, instantS, options } from "./question.js";
import { shownS, state, TRIP, watch } from "./state.js";
import { latLngs, map } from "./view.js";
import { duration } from "./words.js";
import { dayAndClock } from "./zone.js";

const BANDS = [1, 2, 3];

export function showReach() {
  const [minutes, result] = [byId("reach-minutes"), byId("reach-result")];
  const layers = L.layerGroup();

  function render(reply) {
    const { features } = reply.isochrones;
    layers.clearLayers();
    for (const { geometry } of features) {
      const rings = geometry.coordinates.map((polygon) => polygon.map(latLngs));
      L.polygon(rings, { pane: "reach", className: "band", interactive: false }).addTo(layers);
    }
    const keys = features.map(({ properties }) => el("li", {}, duration(properties.duration_s)));
    const leaving = dayAndClock(instantS(reply.depart_at), shownS());
    fill(
      result,
      el("ul", { id: "bands", class: "row" }, keys.toReversed()),
      el(
        "p",
        { class: "quiet" },
        `Where a ${state.vehicle ?? state.status?.vehicles[0] ?? "car"} gets to if it leaves A at ${leaving}.`,
      ),
      warningsOf(reply).map(warning),
    );
  }

  const refresh = latest(async () => {
    if (state.tab !== "reach") return;
    const durations_s = BANDS.map((band) => (60 * minutes.value * band) / BANDS.length);
    const question = { origin: ends().origin, durations_s, ...departure(), ...options() };
    try {
      render(await awaited(result, ask("isochrone", question)));
    } catch (error) {
      layers.clearLayers();
      fill(result, tripProblem(error));
    }
  });
  minutes.addEventListener("change", refresh);
  watch([...TRIP, "tab", "isArrival"], refresh);
  watch(["departS"], () => state.isArrival && refresh());
  watch(["tab"], () => (state.tab === "reach" ? layers.addTo(map) : layers.remove()));
}
