// Talking to the gateway. Paths are relative, so the page also works behind a proxy's prefix.

import { sentence } from "./words.js";

const TIMEOUT_MS = 120_000;
export const NO_ANSWER = "The server doesn't answer.";

/** Its message is fit to show. After one that `isUnsure`, a change may have been made all the same. */
class Refusal extends Error {
  constructor(message, isUnsure = false, { code, field, candidates = [] } = {}) {
    super(message);
    Object.assign(this, { isUnsure, code, field, candidates });
  }
}

/** Counts the failures after which it is worth asking again. */
export let setbacks = 0;

export const getJson = (path, timeoutMs) => send(path, { timeoutMs });

export const getBytes = (path, signal) => send(path, { signal, read: (response) => response.arrayBuffer() });

/** Send a question, and return its reply if that has an answer. */
export async function ask(kind, question) {
  const reply = await send(`v1/${kind}`, { method: "POST", body: question });
  if (reply.error) throw new Refusal(sentence(reply.error.message));
  return reply;
}

/** Report, lift or restore a disruption. Resolves with the receipt, once every later question obeys it. */
export async function report(disruption, token) {
  if (/[^ -~]/.test(token)) throw new Refusal("A token has only ASCII characters.");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const [receipt] = await send("v1/disruptions", { method: "POST", headers, body: disruption });
  return receipt;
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

async function send(path, { body, headers = {}, signal, read = readJson, timeoutMs = TIMEOUT_MS, ...options }) {
  if (body) {
    options.body = JSON.stringify(body);
    headers["Content-Type"] = "application/json";
  }
  let response;
  try {
    response = await fetch(path, { ...options, headers, signal: signal ?? AbortSignal.timeout(timeoutMs) });
    if (response.ok) return await read(response);
  } catch {
    if (!signal?.aborted) setbacks++;
    throw new Refusal(NO_ANSWER, true);
  }
  if (response.status >= 502) setbacks++;
  if (response.status === 401) {
    throw new Refusal(headers.Authorization ? "The token is wrong." : "This needs the token.");
  }
  const said = await response.json().catch(() => null);
  const message = said?.error?.message ?? `the server answered ${response.status}`;
  throw new Refusal(
    sentence(message),
    response.status >= 500 && !message.startsWith("no consumer is running"),
    said?.error,
  );
}

/** A node's id may have more digits than a number holds. It is then kept as text. */
async function readJson(response) {
  const isRounded = (value) => Number.isInteger(value) && !Number.isSafeInteger(value);
  return JSON.parse(await response.text(), (_, value, given) => (isRounded(value) && given ? given.source : value));
}
