// Which road a click means. A route on show is drawn over many roads, and means only its own.

import * as L from "./leaflet.js";
import { getJson } from "./api.js";
import { shownQuery } from "./question.js";
import { drawnRoutes } from "./route.js";
import { segmentsOf } from "./timetable.js";
import { latLngs, map, place } from "./view.js";

const COMPASS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];
const ON_ROUTE_PX = 8;
const ON_ROUTE_BY_TOUCH_PX = 16;

/** Resolves with each direction of the road at a point, and whether a route on show drives it. */
export async function roadAt(about, point, isTouch) {
  const reachPx = isTouch ? ON_ROUTE_BY_TOUCH_PX : ON_ROUTE_PX;
  const routes = drawnRoutes().map(segmentsOf);
  // The old route lies beneath the present one, and has a say only where it shows beside it.
  const [hit] = routes
    .map((segments, layer) => ({ ...nearest(segments, point), segments, layer }))
    .filter(({ awayPx }) => awayPx <= reachPx)
    .sort((a, b) => a.awayPx + a.layer - (b.awayPx + b.layer));
  const { lat, lon } = place(point);
  const path = hit
    ? `segment?tail=${hit.tail}&head=${hit.head}`
    : `road/${Math.round(map.getZoom())}?lat=${lat}&lon=${lon}`;
  const directions = await getJson(`map/${about.key}/${path}&${shownQuery()}`);
  const driven = new Set((hit?.segments ?? routes[0] ?? []).map(({ tail, head }) => `${tail} ${head}`));
  return directions.map((each) => {
    const [tail, head] = each.nodes.slice(each.picked);
    return { ...each, isDriven: driven.has(`${tail} ${head}`) };
  });
}

/** Where a road leads at the place that was picked: further on, it may bend or come full circle. */
export function heading({ coordinates, picked }) {
  const [from, to] = latLngs(coordinates.slice(picked, picked + 2)).map((end) => map.project(end, 20));
  return COMPASS.at(Math.round((4 * Math.atan2(to.x - from.x, from.y - to.y)) / Math.PI));
}

function nearest(segments, point) {
  const click = map.project(point);
  return segments.reduce(
    (best, { ends, tail, head }) => {
      const awayPx = L.LineUtil.pointToSegmentDistance(click, ...latLngs(ends).map((end) => map.project(end)));
      return awayPx < best.awayPx ? { awayPx, tail, head } : best;
    },
    { awayPx: Infinity },
  );
}
