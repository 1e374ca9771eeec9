// The roads, coloured by their speed, on canvas tiles. tiles.py and congestion.py give the formats.
// A tile's lines come once. When the time or the traffic changes, only a byte per line comes again.

import * as L from "./leaflet.js";
import { getBytes, latest } from "./api.js";
import { byId } from "./dom.js";
import { writeLabels } from "./labels.js";
import { shownQuery } from "./question.js";
import { state, TRAFFIC, update, watch } from "./state.js";
import { map } from "./view.js";

const TILE_PX = 512;
const UNITS_PER_PX = 8;
const FIELDS = 5;
const LIVE = 128;
const RANKS = 5;
const NAMES_FROM_ZOOM = 15;
const WIDTH_PX = [2.6, 1.9, 1.3, 0.8, 0.5]; // by rank, at zoom 13
// From the bottom, each with the least level that it takes: a percent of free-flow speed
const SHADES = [["barred", 127], ["free", 80], ["busy", 60], ["slow", 40], ["jammed", 1], ["closed", 0]];
const STREET_SHADES = { free: "street", busy: "busy-street" }; // paler, so that the main roads stand out
const COVERAGE_SHADES = [["street"], ["driven"]];
const SHADE_OF = Uint8Array.from({ length: 256 }, (_, level) =>
  SHADES.findIndex(([, least]) => level % LIVE >= least),
);

export function drawRoads(about) {
  const tiles = new Map(); // by canvas
  const layer = L.gridLayer({
    tileSize: TILE_PX,
    noWrap: true,
    bounds: L.latLngBounds(about.bounds).pad(0.05),
    maxZoom: map.getMaxZoom(),
    keepBuffer: 1,
    updateWhenZooming: false,
  });
  layer.createTile = (coords, done) => {
    const tile = new Tile(about, coords, done);
    tiles.set(tile.canvas, tile);
    tile.refresh();
    return tile.canvas;
  };
  layer.on("tileunload", ({ tile }) => {
    tiles.get(tile).dropped.abort();
    tiles.delete(tile);
  });
  watch([...TRAFFIC, "vehicle"], () => tiles.forEach((tile) => tile.refresh()));
  if (about.coverage !== null) offerCoverage(about.coverage);
  watch(["showsCoverage"], () => tiles.forEach((tile) => tile.refresh().then(() => tile.paint())));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () =>
    tiles.forEach((tile) => tile.paint()),
  );
  layer.addTo(map);
}

function offerCoverage(share) {
  const item = byId("coverage");
  item.querySelector("span").textContent = `Roads with data (${Math.round(100 * share)}%)`;
  item.addEventListener("change", ({ target }) => update({ showsCoverage: target.checked }));
  item.hidden = false;
}

class Tile {
  canvas = document.createElement("canvas");
  dropped = new AbortController();
  refresh = latest(() => this.#load());
  #lines = null;
  #levels = null;
  #driven = null;
  #labels = [];

  constructor(about, { z, x, y }, done) {
    this.zoom = z;
    this.hasNames = about.has_ways && z >= NAMES_FROM_ZOOM;
    this.done = done;
    this.get = (kind, query = "") =>
      getBytes(`map/${about.key}/${kind}/${z}/${x}/${y}?${query}`, this.dropped.signal);
  }

  async #load() {
    try {
      if (!this.#lines) {
        const [lines, names] = await Promise.all([this.get("roads"), this.hasNames && this.get("names")]);
        if (names) this.#labels = JSON.parse(new TextDecoder().decode(names));
        this.#lines = new Int16Array(lines);
        this.#levels = new Uint8Array(this.#lines.length / FIELDS).fill(100);
        this.paint();
        this.done(null, this.canvas);
      }
      if (this.#lines.length === 0) return;
      if (state.showsCoverage) this.#driven ??= new Uint8Array(await this.get("learned"));
      const levels = new Uint8Array(await this.get("traffic", shownQuery()));
      const looksSame = (level, line) =>
        SHADE_OF[level] === SHADE_OF[this.#levels[line]] && level >= LIVE === this.#levels[line] >= LIVE;
      if (levels.every(looksSame)) return;
      this.#levels = levels;
      this.paint();
    } catch (error) {
      // The page reports an outage, and asks again when that ends.
      if (!this.dropped.signal.aborted) console.warn(error);
    }
  }

  paint() {
    if (!this.#lines?.length) return;
    const density = Math.min(devicePixelRatio, 2);
    this.canvas.width = this.canvas.height = Math.round(TILE_PX * density);
    const pen = this.canvas.getContext("2d");
    const scale = this.canvas.width / TILE_PX / UNITS_PER_PX;
    pen.scale(scale, scale);
    const style = getComputedStyle(document.documentElement);
    const growth = Math.min(Math.max(1.4 ** (this.zoom - 13), 0.6), 5);
    const stroke = (lines, colour, widthPx) => {
      pen.strokeStyle = style.getPropertyValue(`--${colour}`);
      pen.lineWidth = widthPx * UNITS_PER_PX;
      pen.lineCap = widthPx > 2 ? "round" : "butt";
      pen.setLineDash(colour === "barred" ? [2 * UNITS_PER_PX, (3 + widthPx) * UNITS_PER_PX] : []);
      this.#trace(pen, lines);
    };

    const isCoverage = state.showsCoverage && this.#driven;
    const { groups, live } = this.#grouped((level, line) =>
      isCoverage ? Math.min(this.#driven[line], 1) : SHADE_OF[level],
    );
    if (!isCoverage) stroke(live, "live", 4 + 2.5 * growth);
    (isCoverage ? COVERAGE_SHADES : SHADES).forEach(([shade], index) => {
      for (let rank = RANKS - 1; rank >= 0; rank--) {
        const colour = (rank > 2 && STREET_SHADES[shade]) || shade;
        const leastPx = shade === "closed" ? 2.5 : 0;
        stroke(groups[index * RANKS + rank], colour, Math.max(WIDTH_PX[rank] * growth, leastPx));
      }
    });
    pen.scale(UNITS_PER_PX, UNITS_PER_PX);
    writeLabels(pen, this.#labels, TILE_PX, style);
  }

  #grouped(shadeOf) {
    const groups = Array.from({ length: SHADES.length * RANKS }, () => []);
    const live = [];
    this.#levels.forEach((level, line) => {
      groups[shadeOf(level, line) * RANKS + this.#lines[line * FIELDS + 4]].push(line);
      if (level >= LIVE) live.push(line);
    });
    return { groups, live };
  }

  /** Stroke in batches, since a canvas takes far longer over one large path. */
  #trace(pen, numbers) {
    const lines = this.#lines;
    for (let first = 0; first < numbers.length; first += 128) {
      pen.beginPath();
      for (const line of numbers.slice(first, first + 128)) {
        const at = line * FIELDS;
        pen.moveTo(lines[at], lines[at + 1]);
        pen.lineTo(lines[at + 2], lines[at + 3]);
      }
      pen.stroke();
    }
  }
}
