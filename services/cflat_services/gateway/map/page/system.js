// The services: keep asking how they are, and show that.

import { getJson, latest, setbacks } from "./api.js";
import { byId, el, fill, table } from "./dom.js";
import { state, update, watch } from "./state.js";
import { capital, counted, number } from "./words.js";

const POLL_MS = 2000;
const SPEEDS = {
  given: "from its files",
  free_flow: "free flow, without traffic",
  modelled: "modelled",
  partly_modelled: "partly modelled",
};
let about = null;

export const needsToken = () => Boolean(state.status?.token_needed);

export const refreshStatus = latest(async () => {
  const [found, health] = await Promise.allSettled([getJson("map/about"), getJson("v1/status")]);
  if (about && found.value && found.value.key !== about.key) location.reload();
  about ??= found.value;
  const status = health.value ?? null;
  const fault = (found.reason ?? health.reason)?.message ?? (status.workers.length ? "" : "No worker is running.");
  const notice = fault && `${fault} What you see may be out of date.`;
  if (byId("outage").textContent !== notice) byId("outage").textContent = notice;
  const nowS = found.value?.now_s ?? state.nowS;
  update({
    status,
    nowS,
    minute: state.atS === null ? Math.floor(nowS / 60) : state.minute,
    revision: fault || `traffic ${status.traffic} after ${setbacks} setbacks`,
  });
});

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
    ["Time zone", about.timezone],
    ["Speeds", SPEEDS[about.is_generated ? "modelled" : about.speeds]],
  ];
  fill(byId("system"), live, table(null, facts, "Network"));

  let drawn;
  watch(["status"], () => {
    const { status } = state;
    const workers = status?.workers ?? [];
    byId("health").textContent = status ? counted(workers.length, "worker") : "No connection";
    byId("health").classList.toggle("well", workers.length > 0 && !workers.some((each) => each.has_fault));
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
