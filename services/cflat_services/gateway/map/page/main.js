// Start the page. Each part watches the state, and knows little of the others.

import { keepAddress, readAddress } from "./address.js";
import { drawBackdrop } from "./backdrop.js";
import { showChanges } from "./changes.js";
import { showChart } from "./chart.js";
import { showDisruptions } from "./disruptions.js";
import { byId } from "./dom.js";
import { showMatrix } from "./matrix.js";
import { showOptions } from "./options.js";
import { offerClosing, offerSearch } from "./popup.js";
import { watchPresses } from "./presses.js";
import { showReach } from "./reach.js";
import { drawRoads } from "./roads.js";
import { fitTrip, keepTripInView, showRoute } from "./route.js";
import { update } from "./state.js";
import { connect, showSystem } from "./system.js";
import { showTabs } from "./tabs.js";
import { showTimeline } from "./timeline.js";
import { showTour } from "./tour.js";
import { openMap } from "./view.js";
import { setZones } from "./zone.js";

const about = await connect();
setZones(about.timezone, about.other_timezones);
watchPresses();

if (about.bounds) {
  readAddress(about);
  openMap(about);
  if (location.hash) fitTrip({ padding: [70, 70], animate: false });
  drawRoads(about);
  drawBackdrop(about);
  offerSearch(about);
  showTour();
  showOptions(about);
  showTimeline(about);
  showRoute();
  showChart();
  showReach();
  showMatrix();
  offerClosing(about);
  keepAddress(about, keepTripInView);
} else {
  document.querySelectorAll("[data-drawn]").forEach((part) => (part.hidden = true));
  byId("no-coordinates").hidden = false;
  update({ tab: "system" });
}
showDisruptions(about);
showChanges();
showSystem();
showTabs();
