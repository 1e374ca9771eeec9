// The Leaflet map, and positions on it. Leaflet reads strings as HTML, so it gets only elements.

import * as L from "./leaflet.js";
import { byId, el } from "./dom.js";

const MAX_ZOOM = 19;
// From the bottom. The routes would hide just the districts' names that matter.
const PANES = ["reach", "before", "routes", "districts", "disruptions"];
const SPEEDS = {
  free_flow: "Free-flow speeds, without traffic",
  modelled: "Speeds are modelled",
  partly_modelled: "Speeds are partly modelled",
  learned: "Speeds are learned from GPS traces",
};

export let map;
let meridian;

export function openMap(about) {
  const bounds = L.latLngBounds(about.bounds);
  meridian = bounds.getCenter().lng;
  map = L.map(byId("map"), {
    maxZoom: MAX_ZOOM,
    zoomSnap: 0.25,
    zoomControl: false,
    attributionControl: false,
    closePopupOnClick: false,
  });
  map.fitBounds(bounds, { animate: false });
  map.setMinZoom(Math.max(1, Math.floor(map.getZoom()) - 2));
  PANES.forEach((name, index) => (map.createPane(name).style.zIndex = 410 + index));
  L.control.zoom({ position: "topright" }).addTo(map);
  L.control.scale({ imperial: false }).addTo(map);
  const corner = L.control({ position: "bottomright" });
  corner.onAdd = () => credits(about);
  corner.addTo(map);
  new ResizeObserver(() => map.invalidateSize()).observe(byId("map"));
}

/** Leaflet's position. A network that crosses the date line stays in one piece. */
export const latLng = ({ lat, lon }) => L.latLng(lat, lon - 360 * Math.round((lon - meridian) / 360));

export const latLngs = (coordinates) => coordinates.map(([lon, lat]) => latLng({ lat, lon }));

/** The API's position, to about a metre. */
export function place(point) {
  const { lat, lng } = point.wrap();
  return { lat: Number(lat.toFixed(5)), lon: Number(lng.toFixed(5)) };
}

export function fit(points, options) {
  map.fitBounds(L.latLngBounds(points), { padding: [48, 48], maxZoom: 16, ...options });
}

export const isInView = (points) => map.getBounds().pad(-0.02).contains(L.latLngBounds(points));

export const fillsView = (points) => map.getBoundsZoom(L.latLngBounds(points)) < map.getZoom() + 2;

/** On a phone, the map may have been scrolled away. */
export function show(points) {
  fit(points);
  byId("map").scrollIntoView({ block: "nearest" });
}

/** Pick out some lines, until the result is removed. */
export const markRoad = (lines) =>
  L.polyline(lines, { pane: "disruptions", className: "picked", interactive: false }).addTo(map);

/** Put a button under those for zooming. */
export function addButton(element) {
  const control = L.control({ position: "topright" });
  control.onAdd = () => element;
  control.addTo(map);
  L.DomEvent.disableClickPropagation(element);
}

function credits(about) {
  const link = { href: "https://www.openstreetmap.org/copyright", target: "_blank", rel: "noopener" };
  const traffic = about.speeds === "learned" ? "generated traces" : "modelled traffic";
  const parts = [
    about.is_generated && `A generated ${about.source.split(" ")[1]}, with ${traffic}`,
    !(about.is_generated && about.speeds === "modelled") && SPEEDS[about.speeds],
    about.is_openstreetmap && el("a", link, "© OpenStreetMap contributors"),
    "Drawn with Leaflet",
  ];
  const line = el(
    "p",
    { id: "credits" },
    parts
      .filter(Boolean)
      .flatMap((part) => [" · ", part])
      .slice(1),
  );
  L.DomEvent.disableClickPropagation(line);
  return line;
}
