// Talking to the gateway. Paths are relative, so the page also works behind a proxy's prefix.

import { sentence } from "./words.js";

const PATIENCE_MS = 120_000;

/** Its message is fit to show. */
class Refusal extends Error {}

/** Counts the failures after which it is worth asking again. */
export let setbacks = 0;

export const getJson = async (path) => (await send(path)).json();

export const getBytes = async (path, signal) => (await send(path, { signal })).arrayBuffer();

/** Send a question, and return its reply if that has an answer. */
export async function ask(kind, question) {
  const reply = await (await send(`v1/${kind}`, { method: "POST", body: question })).json();
  if (reply.error) throw new Refusal(sentence(reply.error.message));
  return reply;
}

/** Report or lift a disruption. Resolves once every later question obeys that. */
export async function report(disruption, token) {
  if (/[^ -~]/.test(token)) throw new Refusal("A token has only ASCII characters.");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  await send("v1/disruptions", { method: "POST", headers, body: disruption });
}

/**
 * Let only one run of a task be under way. Calls in the meantime make it run once more, so a drag
 * goes as fast as the server answers, and ends on the last position. A call resolves after that.
 */
export function latest(task) {
  let running = null;
  let isStale = false;
  async function run() {
    try {
      do {
        await null; // changes that come together need one run
        isStale = false;
        await task();
      } while (isStale);
    } finally {
      running = null;
    }
  }
  return () => {
    isStale = true;
    return (running ??= run());
  };
}

async function send(path, { body, headers = {}, signal, ...options } = {}) {
  if (body) {
    options.body = JSON.stringify(body);
    headers["Content-Type"] = "application/json";
  }
  const timeout = AbortSignal.timeout(PATIENCE_MS);
  let response;
  try {
    response = await fetch(path, { ...options, headers, signal: signal ?? timeout });
  } catch {
    if (!signal?.aborted) setbacks++;
    throw new Refusal("The server doesn't answer.");
  }
  if (response.ok) return response;
  if (response.status >= 502) setbacks++;
  if (response.status === 401) {
    throw new Refusal(headers.Authorization ? "The token is wrong." : "This needs the token.");
  }
  const said = await response.json().catch(() => null);
  throw new Refusal(sentence(said?.error?.message ?? `the server answered ${response.status}`));
}
