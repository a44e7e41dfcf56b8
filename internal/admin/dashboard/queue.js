import { get, post } from "./api.js";
import { badge, box, button, card, filters, quiet, select, table, update, wraps } from "./dom.js";
import { dimensionName, hostOf, hostSelect, moment, number, pageLink } from "./format.js";

const STATES = ["running", "high", "normal", "bothit", "failed"];
const TONES = { running: "good", failed: "bad" };

const jobsTable = (jobs, host) =>
  table(jobs, {
    URL: (job) => pageLink(job.url, host.id),
    Dimension: (job) => dimensionName(host, job.dimension_id),
    State: (job) => badge(job.state, TONES[job.state]),
    "Due or failed": (job) => job.state !== "running" && moment(job.at),
    "Failed attempts": (job) => job.attempts,
    Error: (job) => job.error && wraps(job.error),
  }, "No job is here.");

export function queue(params, status) {
  const host = hostOf(status, params.get("host_id")) ?? status.hosts[0];
  if (!host) return { node: quiet("No host is configured.") };
  const state = params.get("state") ?? "";
  const counts = quiet("");
  const jobs = box("");
  let paused = status.queues.paused;
  const toggle = button("Pause", async () => {
    await post(paused ? "/internal/scheduler/resume" : "/internal/scheduler/pause");
    await poll();
  });

  async function poll() {
    const page = await get("/internal/cache/queue", { host_id: host.id, state });
    paused = page.paused;
    toggle.textContent = paused ? "Resume" : "Pause";
    counts.textContent = STATES.map((name) => `${number(page.counts[name])} ${name}`).join(", ") +
      (page.cursor ? `; the first ${page.items.length} are shown.` : ".") + (paused ? " The daemons are paused." : "");
    update(jobs, jobsTable(page.items, host));
  }

  const states = [["", "All jobs"], ...STATES.map((name) => [name, name])];
  return { node: card("Recache queue", filters("queue", hostSelect(status, host), select("state", "State", states, state), toggle), counts, jobs), poll };
}
