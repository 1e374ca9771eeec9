// The panel's tabs, which the arrow keys go through.

import { byId } from "./dom.js";
import { state, update, watch } from "./state.js";

export function showTabs() {
  const tabs = [...byId("tabs").children].filter((tab) => !tab.hidden);
  const nameOf = (tab) => tab.getAttribute("aria-controls");
  tabs.forEach((tab, index) => {
    tab.addEventListener("click", () => update({ tab: nameOf(tab) }));
    tab.addEventListener("keydown", (event) => {
      const to = { ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: -1 }[event.key];
      if (to === undefined) return;
      event.preventDefault();
      tabs.at(to % tabs.length).focus();
      tabs.at(to % tabs.length).click();
    });
  });
  watch(["tab"], () => {
    for (const tab of tabs) {
      const isOpen = nameOf(tab) === state.tab;
      tab.setAttribute("aria-selected", isOpen);
      tab.tabIndex = isOpen ? 0 : -1;
      byId(nameOf(tab)).hidden = !isOpen;
    }
  });
}
