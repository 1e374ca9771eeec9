// The services: keep asking how they are, and show that.

import { getJson, latest, NO_ANSWER, setbacks } from "./api.js";
import { byId, el, fill, table } from "./dom.js";
import { state, update, watch } from "./state.js";
import { capital, counted, number, sentence } from "./words.js";

const POLL_MS = 2000;
const TIMEOUT_MS = 8000; // for a gateway that hangs
const CUT_OFF = "No route can be found and no road closed from here, and what you see may be out of date.";
const SPEEDS = {
  given: "from its files",
  free_flow: "free flow, without traffic",
  modelled: "modelled",
  partly_modelled: "partly modelled",
  learned: "learned from GPS traces",
};
let about = null;
let told = "";

export const needsToken = () => Boolean(state.status?.token_needed);

export const refreshStatus = latest(async () => {
  const timeoutMs = about ? TIMEOUT_MS : undefined; // the first answer waits for the network to load
  const [found, health] = await Promise.allSettled([getJson("map/about", timeoutMs), getJson("v1/status", timeoutMs)]);
  if (about && found.value && found.value.key !== about.key) location.reload();
  about ??= found.value;
  const status = health.value ?? null;
  const isRedisSilent = found.value && health.reason?.message === NO_ANSWER; // only the status needs it
  const fault = isRedisSilent ? "The gateway gets no answer from Redis." : (health.reason ?? found.reason)?.message;
  tell(fault ? [`${fault} ${CUT_OFF}`] : status.warnings.map(sentence), fault ? null : status.workers.length);
  const nowS = found.value?.now_s ?? state.nowS;
  update({
    status,
    nowS,
    minute: state.atS === null ? Math.floor(nowS / 60) : state.minute,
    revision: fault ?? (status.workers.length ? `traffic ${status.traffic} after ${setbacks} setbacks` : "no worker"),
  });
});

/** Set the light, and say what won't work. Without a connection, `workers` is null. */
function tell(notices, workers) {
  const light = byId("health");
  const trouble = workers === null ? "No connection" : notices.length && counted(notices.length, "warning");
  light.textContent = trouble || counted(workers, "worker");
  light.className = !workers ? "" : trouble ? "ailing" : "well";
  // An alert is read aloud whenever it is filled.
  if (told === (told = JSON.stringify([notices, !workers]))) return;
  fill(byId("outage"), notices.map((text) => el("p", { class: workers ? "warning" : "problem" }, text)));
}

/** Resolves with what the server says about its network, once it does. */
export function connect() {
  document.addEventListener("visibilitychange", refreshStatus);
  return new Promise(async function poll(resolve) {
    if (!document.hidden || !about) await refreshStatus();
    if (about) resolve(about);
    setTimeout(poll, POLL_MS, resolve);
  });
}

export function showSystem() {
  byId("network").textContent = byId("network").title = about.source;
  document.title = `${about.source} · cflat`;
  byId("health").addEventListener("click", () => update({ tab: "system" }));
  const live = el("div");
  const facts = [
    ["Source", about.source],
    ["Size", `${counted(about.nodes, "node")}, ${counted(about.arcs, "arc")}`],
    ["Time zone", [about.timezone, ...(about.other_timezones ?? [])].join(" + ")],
    ["Speeds", SPEEDS[about.is_generated ? "modelled" : about.speeds]],
  ];
  fill(byId("system"), live, table(null, facts, "Network"));

  let drawn;
  watch(["status"], () => {
    const { status } = state;
    const gist = JSON.stringify({ ...status, now: null });
    if (gist !== drawn) fill(live, status && tables(status)); // which would end a selection of text
    drawn = gist;
  });
}

function tables(status) {
  const workers = status.workers.map(({ name, version }) => [name, version.summaries, version.traffic]);
  const faulty = status.workers.filter((worker) => worker.has_fault);
  const versions = [
    ["Summaries", status.version?.summaries ?? "–"],
    ["Traffic", status.traffic],
  ];
  const services = [
    ...Object.entries(status.services).map(([role, count]) => [`${capital(role)}s`, count]),
    ["Requests waiting", number(status.waiting_requests)],
  ];
  return [
    faulty.map(({ name }) => el("p", { class: "problem" }, `${name} cannot open the newest version.`)),
    table(null, versions, "Versions"),
    workers.length > 0 && table(["Name", "Summaries", "Traffic"], workers, "Workers"),
    table(null, services, "Services"),
  ];
}
