// Start the page. Each part watches the state, and knows little of the others.

import { keepAddress, readAddress } from "./address.js";
import { drawBackdrop } from "./backdrop.js";
import { showChart } from "./chart.js";
import { offerClosing } from "./closing.js";
import { showDisruptions } from "./disruptions.js";
import { byId } from "./dom.js";
import { showMatrix } from "./matrix.js";
import { showOptions } from "./options.js";
import { watchPresses } from "./presses.js";
import { showReach } from "./reach.js";
import { drawRoads } from "./roads.js";
import { showRoute } from "./route.js";
import { state, update } from "./state.js";
import { showStops } from "./stops.js";
import { connect, showSystem } from "./system.js";
import { showTabs } from "./tabs.js";
import { showTimeline } from "./timeline.js";
import { latLng, map, openMap } from "./view.js";
import { setZone } from "./zone.js";

const about = await connect();
setZone(about.timezone);
watchPresses();

if (about.bounds) {
  readAddress(about);
  openMap(about);
  if (location.hash) map.fitBounds(state.stops.map(latLng), { padding: [70, 70], maxZoom: 16, animate: false });
  drawRoads(about);
  drawBackdrop(about);
  showStops();
  showOptions(about);
  showTimeline(about);
  showRoute();
  showChart();
  showReach();
  showMatrix();
  offerClosing(about);
  keepAddress(about);
} else {
  document.querySelectorAll("[data-drawn]").forEach((part) => (part.hidden = true));
  byId("no-coordinates").hidden = false;
  update({ tab: "system" });
}
showDisruptions();
showSystem();
showTabs();
