// Instants, in Unix seconds, on the network's main clock, or at the UTC offset `ownS` of a stop in
// another zone. The browser's own time zone never shows.

const DAY_S = 86_400;
export const WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const UTC = formatsOf("UTC");
let main;
export let hasOtherZones = false;

export function setZones(timeZone, others = []) {
  [main, hasOtherZones] = [formatsOf(timeZone), others.length > 0];
}

function formatsOf(timeZone) {
  const digits = "2-digit";
  const fields = new Intl.DateTimeFormat("en-GB", {
    timeZone,
    hourCycle: "h23",
    year: "numeric",
    month: digits,
    day: digits,
    hour: digits,
    minute: digits,
  });
  const weekdays = new Intl.DateTimeFormat("en-GB", {
    timeZone,
    weekday: "short",
    day: "numeric",
    month: "short",
  });
  return { fields, weekdays };
}

const formats = (ownS) => (ownS === null ? main : UTC);

function read(instantS, ownS = null) {
  const parts = formats(ownS).fields.formatToParts((instantS + ownS) * 1000);
  return Object.fromEntries(parts.map(({ type, value }) => [type, value]));
}

export function clock(instantS, ownS = null) {
  const { hour, minute } = read(instantS, ownS);
  return `${hour}:${minute}`;
}

/** Like 2027-01-04. */
export function dayOf(instantS, ownS = null) {
  const { year, month, day } = read(instantS, ownS);
  return `${year}-${month}-${day}`;
}

/** Like Mon 4 Jan, with its year unless that is the year of `besideS`. */
export function dayName(instantS, besideS, ownS = null) {
  const { year } = read(instantS, ownS);
  return formats(ownS).weekdays.format((instantS + ownS) * 1000) + (year === read(besideS).year ? "" : ` ${year}`);
}

/** The time, with its day unless that is the day of `besideS`. */
export function dayAndClock(instantS, besideS, ownS = null) {
  const time = clock(instantS, ownS) + offsetName(ownS);
  return dayOf(instantS, ownS) === dayOf(besideS) ? time : `${dayName(instantS, besideS, ownS)}, ${time}`;
}

/** Return the UTC offset of a reply's time, or null if that is the main clock's. */
export function ownOffsetS(text) {
  const atS = Math.floor(Date.parse(text) / 1000);
  const ownS = Date.parse(`${text.slice(0, 19)}Z`) / 1000 - atS;
  return hasOtherZones && ownS !== offsetS(atS) ? ownS : null;
}

/** Like " UTC+9:30", or nothing for the main clock. */
export function offsetName(ownS) {
  if (ownS === null) return "";
  return ` UTC${ownS < 0 ? "−" : "+"}${clock(0, Math.abs(ownS)).replace(/^0|:00$/g, "")}`;
}

/** Return a day's first instant and the next day's. They may be 23 or 25 hours apart. */
export function daySpan(day) {
  const utcS = Date.parse(day) / 1000;
  return [
    firstMinute(utcS, (instantS) => dayOf(instantS) >= day),
    firstMinute(utcS + DAY_S, (instantS) => dayOf(instantS) > day),
  ];
}

export const addDays = (day, days) => new Date(Date.parse(day) + 1000 * days * DAY_S).toISOString().slice(0, 10);

/** Like Mon. */
export const weekdayOf = (day) => WEEKDAYS[(new Date(day).getUTCDay() + 6) % 7].slice(0, 3);

/** How far the clock is ahead of UTC. */
export const offsetS = (instantS) => wallS(dayOf(instantS), clock(instantS)) - 60 * Math.floor(instantS / 60);

/** Return the first instant of a day at which the clock reads a time. One that it skips comes as much later. */
export function instantOn(day, time) {
  const utcS = wallS(day, time);
  const byOffset = [utcS - DAY_S, utcS + DAY_S].map((nearS) => utcS - offsetS(nearS));
  return byOffset.find((atS) => clock(atS) === time) ?? byOffset[0];
}

/** Read a time of day as people type it, like 8, 830, 8.30 or 8:30 pm. Return it like 08:30, or null. */
export function parseClock(text) {
  const [, hours, minutes = "00", half] = text.trim().match(/^(\d\d??)[:.,h ]?(\d\d)?\s*(?:([ap])\.?m?\.?)?$/i) ?? [];
  const hour = half ? (hours % 12) + (half.toLowerCase() === "p" ? 12 : 0) : Number(hours);
  return hours < (half ? 13 : 24) && minutes < 60 ? `${String(hour).padStart(2, "0")}:${minutes}` : null;
}

/** Read a time that may follow a weekday, like "Tue 8:30". That is the next such day from `today`. */
export function parseDayAndClock(text, today) {
  const [, word, rest] = text
    .trim()
    .toLowerCase()
    .match(/^([a-z]*)[,. ]*(.*)$/);
  const week = WEEKDAYS.map((_, days) => addDays(today, days));
  const nameOf = (day) => WEEKDAYS.find((name) => name.startsWith(weekdayOf(day))).toLowerCase();
  const day =
    { today, tomorrow: week[1] }[word] ?? (word.length > 1 && week.find((each) => nameOf(each).startsWith(word)));
  const time = parseClock(rest);
  return time && (day || !word) ? { day, time } : null;
}

const wallS = (day, time) => Date.parse(`${day}T${time}Z`) / 1000;

/** Bisect within a day of an instant. Some zones skip midnight, so it cannot be computed. */
function firstMinute(nearS, holds) {
  let [low, high] = [(nearS - DAY_S) / 60, (nearS + DAY_S) / 60];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (holds(middle * 60)) high = middle;
    else low = middle + 1;
  }
  return low * 60;
}
