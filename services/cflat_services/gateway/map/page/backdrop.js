// Water under the roads, and the names of towns and districts over them. waters.py and districts.py give them.

import * as L from "./leaflet.js";
import { getJson, latest } from "./api.js";
import { el } from "./dom.js";
import { map } from "./view.js";

const TILE_PX = 512;
const EQUATOR_M = 40_075_017;
// A name shows while its place is about this large on the screen, from the centre to the edge.
const RADIUS_PX = { town: [2, 1500], district: [9, 700] };
const APART_PX = 14;

export function drawBackdrop(about) {
  if (about.has_water) drawWater(about);
  if (about.has_districts) nameDistricts(about);
}

function drawWater(about) {
  map.createPane("water").style.zIndex = 190;
  const layer = L.gridLayer({
    pane: "water",
    tileSize: TILE_PX,
    noWrap: true,
    maxZoom: map.getMaxZoom(),
    keepBuffer: 1,
    updateWhenZooming: false,
  });
  layer.createTile = ({ z, x, y }, done) => {
    const canvas = el("canvas", { width: 1, height: 1 });
    getJson(`map/${about.key}/water/${z}/${x}/${y}`)
      .then((water) => paint(canvas, water, z))
      .then(() => done(null, canvas), (error) => done(error, canvas)); // the page reports an outage
    return canvas;
  };
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => layer.redraw());
  layer.addTo(map);
}

function paint(canvas, [areas, lines], zoom) {
  if (areas.length + lines.length === 0) return;
  canvas.width = canvas.height = Math.round(TILE_PX * Math.min(devicePixelRatio, 2));
  const pen = canvas.getContext("2d");
  pen.scale(canvas.width / TILE_PX, canvas.width / TILE_PX);
  pen.fillStyle = pen.strokeStyle = getComputedStyle(document.documentElement).getPropertyValue("--water");
  Object.assign(pen, { lineJoin: "round", lineCap: "round", lineWidth: Math.max(2 * 1.5 ** (zoom - 13), 1.5) });
  const trace = (paths) => {
    pen.beginPath();
    for (const path of paths) {
      pen.moveTo(path[0], path[1]);
      for (let at = 2; at < path.length; at += 2) pen.lineTo(path[at], path[at + 1]);
    }
  };
  for (const rings of areas) {
    trace(rings);
    pen.fill("evenodd");
  }
  trace(lines);
  pen.stroke();
}

function nameDistricts(about) {
  map.getPane("districts").setAttribute("aria-hidden", "true");
  const names = L.layerGroup().addTo(map);
  const refresh = latest(async () => {
    const view = map.getBounds().pad(0.2);
    const box = { south: view.getSouth(), west: view.getWest(), north: view.getNorth(), east: view.getEast() };
    const places = await getJson(`map/${about.key}/districts?${new URLSearchParams(box)}`).catch(() => []);
    names.clearLayers();
    const labels = places.filter(suitsZoom).map(([name, kind, lat, lon]) => {
      const html = el("span", { class: kind }, name);
      const icon = L.divIcon({ html, className: "district-name", iconSize: [0, 0] });
      L.marker([lat, lon], { icon, pane: "districts", interactive: false, keyboard: false }).addTo(names);
      return html;
    });
    hideCovered(labels);
  });
  map.on("moveend", refresh);
  refresh();
}

function suitsZoom([, kind, lat, , radiusM]) {
  const radiusPx = (radiusM * 256 * 2 ** map.getZoom()) / (EQUATOR_M * Math.cos((lat * Math.PI) / 180));
  return radiusPx >= RADIUS_PX[kind][0] && radiusPx <= RADIUS_PX[kind][1];
}

/** Of two that would touch, the first stays. */
function hideCovered(labels) {
  const taken = [];
  const touch = (a, b) =>
    a.left < b.right + APART_PX && b.left < a.right + APART_PX && a.top < b.bottom + APART_PX && b.top < a.bottom + APART_PX;
  labels.map((label) => label.getBoundingClientRect()).forEach((box, index) => {
    if (taken.some((other) => touch(box, other))) labels[index].hidden = true;
    else taken.push(box);
  });
}
