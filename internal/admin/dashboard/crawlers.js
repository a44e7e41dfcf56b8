// The Crawlers view. Its questions may read millions of visits, so it asks them
// once, and again only when a filter changes or Refresh is pressed.

import { get } from "./api.js";
import { box, card, el, filters, quiet, select } from "./dom.js";
import { hostOf } from "./format.js";
import { coverageCard, errorsCard, impostorsCard, latestCard, mostCrawledCard } from "./lists.js";
import { crawlersCard, summaryCharts } from "./summary.js";
import { droppedNote, fill, missingNotes, note, PURPOSES, purposeName } from "./visits.js";

const HOUR = 3600 * 1000;
const PERIODS = new Map([
  ["24h", { name: "24 hours", steps: 24, stepHours: 1 }],
  ["7d", { name: "7 days", steps: 28, stepHours: 6 }],
  ["30d", { name: "30 days", steps: 30, stepHours: 24 }],
  ["90d", { name: "90 days", steps: 90, stepHours: 24 }],
]);

// The last step holds the present. Days begin at the viewer's midnight.
function spanOf({ steps, stepHours }, now) {
  const step = stepHours * HOUR;
  const zone = new Date(now).getTimezoneOffset() * 60 * 1000;
  const end = (Math.floor((now - zone) / step) + 1) * step + zone;
  return { from: (end - steps * step) / 1000, to: end / 1000 };
}

function readChoices(params, status) {
  return {
    // An empty host_id means all hosts, and an absent one the first.
    host: params.get("host_id") === "" ? undefined : (hostOf(status, params.get("host_id")) ?? status.hosts[0]),
    period: PERIODS.has(params.get("period")) ? params.get("period") : "30d",
    crawler: params.get("crawler") ?? "",
    purpose: PURPOSES.has(params.get("purpose")) ? params.get("purpose") : "",
    by: params.get("by") === "purpose" ? "purpose" : "crawler",
  };
}

const crawlerSelect = (names, chosen) =>
  select("crawler", "Crawler", [["", "All crawlers"], ...[...new Set([chosen, ...names])].filter(Boolean).toSorted((a, b) => a.localeCompare(b)).map((name) => [name, name])], chosen);

function filtersForm({ host, period, crawler, purpose, by }, status) {
  const hosts = status.hosts.map((h) => [h.id, h.domains[0]]);
  return filters("crawlers",
    select("host_id", "Host", hosts.length > 1 ? [...hosts, ["", "All hosts"]] : hosts, String(host?.id ?? "")),
    select("period", "Period", [...PERIODS].map(([key, { name }]) => [key, `Last ${name}`]), period),
    crawlerSelect([], crawler),
    select("purpose", "Purpose", [["", "All purposes"], ...PURPOSES], purpose),
    el("input", { type: "hidden", name: "by", value: by }),
    el("button", {}, "Refresh"));
}

function summaryView(summary, { crawler, purpose }, form, status) {
  form.elements.crawler.replaceChildren(...crawlerSelect(summary.crawlers.map((series) => series.crawler), crawler).children);
  form.elements.crawler.value = crawler;
  const chosen = summary.crawlers.filter((series) =>
    (!crawler || series.crawler.toLowerCase() === crawler.toLowerCase()) && (!purpose || series.purpose === purpose));
  function showOnly(name) {
    form.elements.crawler.value = name;
    form.requestSubmit();
  }
  const nothing = crawler || purpose ? "No visit in this period matches the filters." : "No crawler has come in this period. Its visits will show here as soon as one does.";
  return [
    droppedNote(summary),
    summaryCharts(summary, chosen, form.elements.by) ?? card("Visits", quiet(nothing)),
    chosen.length > 0 && crawlersCard(chosen, status, showOnly),
  ];
}

export function crawlers(params, status, left) {
  const otherGateways = status.members.some((member) => !member.self && member.roles.includes("gateway"));
  if (!status.history.enabled && !otherGateways) {
    return { node: card("Crawlers", note("The history is off, so no visits are kept. Set crawlers.history.enabled to true, and restart.")) };
  }
  const choices = readChoices(params, status);
  const { host, crawler, purpose } = choices;
  const period = PERIODS.get(choices.period);
  const form = filtersForm(choices, status);
  const isGateway = status.roles.includes("gateway");
  const notes = box("stack",
    isGateway && !status.history.enabled && note("The history is off on this node, so these are the other nodes' visits alone."),
    status.history.warning && note(`This node's history: ${status.history.warning}.`));

  const query = { host_id: host?.id ?? "", crawler, purpose, ...spanOf(period, Date.parse(status.time)) };
  const said = new Set();
  async function ask(route, more) {
    const answer = await get(`/internal/visits${route}`, { ...query, ...more }, left);
    for (const missing of missingNotes(answer).filter((node) => !said.has(node.textContent))) {
      said.add(missing.textContent);
      notes.append(missing);
    }
    return answer;
  }

  // The summary is of all crawlers, so that the form can offer each.
  const summary = box("stack", card("Visits", quiet("Loading…")));
  fill(summary, async () => summaryView(await ask("/summary", { crawler: "", purpose: "", step: `${period.stepHours}h` }), choices, form, status));
  if (isGateway && !status.verification.enabled) {
    form.append(el("span", { className: "quiet grow" }, "Verification is off, so names are taken on trust. ", el("code", {}, "crawlers.verify.enabled"), " turns it on."));
  }
  return {
    node: box("stack", form, notes, summary,
      box("columns wide", mostCrawledCard(ask, status), errorsCard(ask, status)),
      coverageCard(ask, status, host, crawler || (purpose ? `any crawler for “${purposeName(purpose)}”` : "any crawler")),
      impostorsCard(ask, status), latestCard(ask, status)),
  };
}
