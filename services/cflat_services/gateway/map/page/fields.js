// Fields for times, on the network's clock. A browser's own would follow its language, and may say "PM".

import { el } from "./dom.js";
import { press } from "./presses.js";
import { state } from "./state.js";
import { clock, dayName, dayOf, instantOn, parseClock, parseDayAndClock } from "./zone.js";

/** A time of day. Its value is like 08:30, or empty. */
export function clockField(label, changed = () => {}, attributes = {}) {
  const field = textField({ "aria-label": label, inputmode: "decimal", ...attributes }, (text) => {
    const time = parseClock(text);
    if (!time && text.trim()) return "Give a time like 8:30.";
    field.value = time ?? "";
    changed(time);
  });
  return field;
}

/** A day with its weekday, and a time. A weekday may be typed before the time. */
export function momentField(what, firstS, changed = () => {}) {
  let heldS;
  const choose = (atS) => (set(atS, true), changed(atS));
  const weekday = el("span");
  // It lies unseen over the day's name, and shows only for the keyboard: 01/04 may be January or April.
  const day = el("input", {
    type: "date",
    min: "1971-01-02",
    max: "2998-12-30",
    required: "",
    "aria-label": `Day of ${what}`,
    click: () => press && day.showPicker(),
    focus: () => day.classList.toggle("typed", !press),
    blur: () => (day.value = dayOf(heldS)),
    change: () => day.validity.valid && choose(instantOn(day.value, clock(heldS))),
  });
  const time = textField({ "aria-label": `Time of ${what}` }, (text) => {
    const typed = parseDayAndClock(text, dayOf(state.nowS));
    if (!typed) return "Give a time like 8:30, or Tue 8:30.";
    choose(instantOn(typed.day || dayOf(heldS), typed.time));
  });
  /** The clock's ticking leaves alone what is being typed. */
  function set(atS, isTyped = false) {
    const isBeingTyped = !isTyped && document.activeElement === time && time.value !== clock(heldS);
    heldS = atS;
    weekday.textContent = dayName(atS, state.nowS);
    if (day.value !== dayOf(atS)) day.value = dayOf(atS);
    if (!isBeingTyped) setText(time, clock(atS));
  }
  set(firstS);
  return {
    element: el("span", { class: "moment" }, time, el("span", { class: "day" }, weekday, day)),
    set,
    get: () => heldS,
  };
}

export function setText(field, text) {
  field.value = text;
  field.setCustomValidity("");
}

/** `read` takes the text, or returns what is wrong with it. */
function textField(attributes, read) {
  const field = el("input", {
    class: "clock",
    autocomplete: "off",
    ...attributes,
    focus: () => field.select(),
    input: () => field.setCustomValidity(""),
    change() {
      field.setCustomValidity(read(field.value) ?? "");
      field.reportValidity();
    },
  });
  return field;
}
