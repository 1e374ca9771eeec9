// The hours in which a closure holds: days of the week, and a span of each. The server takes them in
// OpenStreetMap's opening_hours syntax, which can say more. Such hours are offered as their text.

import { el } from "./dom.js";
import { clockField } from "./fields.js";
import { WEEKDAYS } from "./zone.js";

const CODES = WEEKDAYS.map((name) => name.slice(0, 2));
const DAYS = `(?:${CODES.join("|")})(?:-(?:${CODES.join("|")}))?`;
const SIMPLE = new RegExp(
  `^(?:(${DAYS}(?:,${DAYS})*) )?([01]\\d:\\d\\d|2[0-3]:\\d\\d)-([01]\\d:\\d\\d|2[0-3]:\\d\\d|24:00)$`,
);
const USUAL = "Mo-Fr 07:00-19:00";

/** Like "Mon–Fri 22:00–05:00". */
export function hoursInWords(repeats) {
  if (!SIMPLE.test(repeats)) return repeats;
  const short = (code) => WEEKDAYS[CODES.indexOf(code)].slice(0, 3);
  return repeats
    .replace(/[A-Z][a-z]/g, short)
    .replaceAll("-", "–")
    .replaceAll(",", ", ");
}

/** `get` returns the hours, or throws what they lack. */
export function hoursField(repeats) {
  const [, days = "Mo-Su", from, to] = (repeats ?? USUAL).match(SIMPLE) ?? [];
  if (!from) {
    const text = el("input", { value: repeats, required: "", "aria-label": "Hours" });
    return { element: text, get: () => text.value };
  }
  const ticked = days.split(",").flatMap(daysOf);
  const boxes = WEEKDAYS.map((name, day) =>
    el("input", { type: "checkbox", "aria-label": name, checked: ticked.includes(day) && "" }),
  );
  const start = clockField("Each day from", undefined, { value: from, required: "" });
  const end = clockField("Each day until", undefined, { value: to.replace("24:", "00:"), required: "" });
  function get() {
    const chosen = boxes.map((box) => box.checked);
    if (!chosen.includes(true)) throw new Error("Pick at least one day of the week.");
    return `${runsOf(chosen)} ${start.value}-${end.value.replace("00:00", "24:00")}`;
  }
  const chips = boxes.map((box, day) => el("label", { class: "chip" }, box, CODES[day]));
  const element = el(
    "div",
    { class: "stack" },
    el("div", { class: "row days" }, chips),
    el("div", { class: "row" }, "from", start, "to", end),
  );
  return { element, get };
}

/** A range may run through the weekend, like Fr-Mo. */
function daysOf(range) {
  const [first, last = first] = range.split("-").map((code) => CODES.indexOf(code));
  return Array.from({ length: ((last - first + 7) % 7) + 1 }, (_, days) => (first + days) % 7);
}

/** Like Mo-We,Fr. */
function runsOf(chosen) {
  const runs = [...chosen.map(Number).join("").matchAll(/1+/g)];
  return runs
    .map(({ 0: run, index }) => [...new Set([CODES[index], CODES[index + run.length - 1]])].join("-"))
    .join(",");
}
