// Instants, in Unix seconds, on the network's clock. The browser's own time zone never shows.

const DAY_S = 86_400;
let fields, weekdays;

export function setZone(timeZone) {
  const digits = "2-digit";
  fields = new Intl.DateTimeFormat("en-GB", {
    timeZone, hourCycle: "h23", year: "numeric", month: digits, day: digits, hour: digits, minute: digits,
  });
  weekdays = new Intl.DateTimeFormat("en-GB", {
    timeZone, weekday: "short", day: "numeric", month: "short",
  });
}

function read(instantS) {
  const parts = fields.formatToParts(instantS * 1000);
  return Object.fromEntries(parts.map(({ type, value }) => [type, value]));
}

export function clock(instantS) {
  const { hour, minute } = read(instantS);
  return `${hour}:${minute}`;
}

/** Like 2027-01-04. */
export function dayOf(instantS) {
  const { year, month, day } = read(instantS);
  return `${year}-${month}-${day}`;
}

/** The time, with its day unless that is the day of `besideS`. */
export function dayAndClock(instantS, besideS) {
  const [day, other] = [dayOf(instantS), dayOf(besideS)];
  if (day === other) return clock(instantS);
  const year = day.slice(0, 4) === other.slice(0, 4) ? "" : ` ${day.slice(0, 4)}`;
  return `${weekdays.format(instantS * 1000)}${year}, ${clock(instantS)}`;
}

/** Return a day's first instant and the next day's. They may be 23 or 25 hours apart. */
export function daySpan(day) {
  const utcS = Date.parse(day) / 1000;
  return [
    firstMinute(utcS, (instantS) => dayOf(instantS) >= day),
    firstMinute(utcS + DAY_S, (instantS) => dayOf(instantS) > day),
  ];
}

/** Return the instant on another day at which the clock reads the same, or next after that. */
export function sameClockOn(day, instantS) {
  const [startS, endS] = daySpan(day);
  const wanted = clock(instantS);
  for (let atS = startS; atS < endS; atS += 300) {
    if (clock(atS) >= wanted) return atS;
  }
  return endS - 300;
}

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
