// Quantities and messages, for people.

export function duration(seconds) {
  if (seconds < 59.5) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

/** For the time between two readings of the clock. */
export const minutes = (seconds) => (seconds < 60 ? "under 1 min" : duration(seconds));

export const lateness = (seconds) => `${minutes(seconds)} late`;

export function distance(metres) {
  if (metres < 995) return `${Math.round(metres / 10) * 10 || Math.round(metres)} m`;
  return `${(metres / 1000).toFixed(metres < 99_950 ? 1 : 0)} km`;
}

export const number = (value) => value.toLocaleString("en");

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const letter = (index) => String.fromCharCode(65 + index);

export const listed = (...parts) => parts.filter(Boolean).join(" · ");

export const capital = (text) => text[0].toUpperCase() + text.slice(1);

// The server says what is wrong, and after a semicolon what to do. Some of that is for its operator.
const OPERATORS_ADVICE = /; [^;]*(`|\s--[a-z]|CFLAT_|\bimport |\binstall )[^;]*/g;

/** Make a message of the server's fit to show. One that opens with a field's name keeps its spelling. */
export const sentence = (text) =>
  text.replace(OPERATORS_ADVICE, "").replace(/^[a-z]+ /, capital).replace(/[^.?]$/, "$&.");
