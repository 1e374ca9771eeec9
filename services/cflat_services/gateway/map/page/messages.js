// The server's messages about a trip, in the page's words.

import { problem, worthTelling } from "./dom.js";
import { state, tour } from "./state.js";
import { phrase, traffic } from "./traffic.js";
import { duration, letter, sentence } from "./words.js";

/** A round trip's last stop is A again. */
export const letterAt = (index) => letter(index === tour().length - 1 && state.returns ? 0 : index);

export const warningsOf = (reply) => [...new Set(worthTelling(reply).map(inPageWords))];

export const tripProblem = (error) => problem({ message: inPageWords(error.message) });

/** The server counts stops, and knows disruptions by their ids. The page has letters and streets. */
export function inPageWords(message) {
  const stops = tour();
  const stopAt = (text, lat, lon) => {
    const index = stops.findIndex((stop) => stop.lat === Number(lat) && stop.lon === Number(lon));
    return index < 0 ? text : letterAt(index);
  };
  const words = message
    .replace(/\b[Tt]he origin\b|^origin\b/g, "A")
    .replace(/\b[Tt]he destination\b|^destination\b/g, letterAt(stops.length - 1))
    .replace(/\b(?:[Ss]top |origins\.|destinations\.)(\d+)/g, (_, number) => letterAt(Number(number)))
    .replace(/(-?[\d.]+),(-?[\d.]+)(?= is )/, stopAt)
    .replace(/\b([\d,]+) s\b/g, (_, seconds) => duration(Number(seconds.replaceAll(",", ""))))
    .replace(/(the closure |closed by )?("(?:[^"\\]|\\.)*")/g, (text, before, id) => {
      const name = traffic.disruptions.filter((each) => JSON.stringify(each.id) === id).map(phrase)[0];
      return name ? `${before === "closed by " ? "blocked by " : ""}${name}` : text;
    });
  return sentence(words);
}
