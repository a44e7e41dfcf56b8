// The Problems view: a card for each kind, the worst first, and in it a part for
// each group. It does not poll, since that would fold up what the reader has opened.

import { get } from "./api.js";
import { badge, box, button, card, el, filters, quiet, select, table, wraps } from "./dom.js";
import { ago, counted, hostOf, number } from "./format.js";
import { fill, loadingCard, note, pageColumn } from "./visits.js";

const FIRST_GROUPS = 3;
const MORE_PAGES = 100;

const severityBadge = (severity, text = severity) => badge(text, severity === "error" ? "bad" : "warn");
const sum = (counts, field) => counts.reduce((total, count) => total + count[field], 0);

// Returns a badge for each severity that some of the counts have.
const severityBadges = (counts) =>
  [...Map.groupBy(counts, (count) => count.severity)].map(([severity, own]) => severityBadge(severity, counted(sum(own, "problems"), severity)));

const warningNotes = ({ error, warning, webhook_warning: webhook, dropped }) => [
  [error, warning, webhook].map((text) => text && note(text)),
  dropped > 0 && note(`${counted(dropped, "render")} could not be checked since this node started. Its log says why.`),
];

// What the overview says.
export function problemsSummary({ problems: state }) {
  if (!state.enabled) return quiet("Pages are not checked, as problems.enabled is false.");
  const found = state.open.length > 0
    ? box("row", severityBadges(state.open), el("a", { href: "#problems" }, `See the ${counted(sum(state.open, "groups"), "group")}`))
    : !state.error && quiet("None is open.");
  return box("stack", found, warningNotes(state));
}

const pagesTable = (rows) => table(rows, { ...pageColumn(rows), "What was seen": (row) => wraps(row.detail) }, "These have closed meanwhile.");

function groupPages(group) {
  const shown = box("", pagesTable(group.examples.map((example) => ({ ...example, host_id: group.host_id }))));
  const rows = [];
  let cursor = "";
  const more = button(group.pages > MORE_PAGES ? "Show more pages" : `Show all ${group.pages} pages`, async () => {
    const list = await get("/internal/problems", { group: group.id, limit: MORE_PAGES, cursor });
    rows.push(...list.items);
    cursor = list.cursor;
    more.hidden = !cursor;
    shown.replaceChildren(pagesTable(rows));
  });
  more.classList.add("link");
  return [shown, group.pages > group.examples.length && box("row", more)];
}

const groupPart = (group, status) =>
  box("group",
    box("row",
      el("h3", {}, counted(group.pages, "page")),
      el("span", { className: "quiet" }, "first seen ", ago(group.since, status.time)),
      group.cause && el("code", { className: "grow" }, group.cause)),
    groupPages(group));

const howToMute = (kind) =>
  el("details", {}, el("summary", {}, "How to mute this"),
    el("pre", {}, `# In the host, for all its pages:
mute_problems: [${kind}]

# Or in a rule, for its pages:
url_rules:
  - match: /drafts/*
    mute_problems: [${kind}]

# SIGHUP applies it.`));

// total also counts the groups that the answer left out.
function kindCard(groups, total, status) {
  const [{ kind, severity, title, advice }] = groups;
  const parts = (some) => some.map((group) => groupPart(group, status));
  const rest = groups.slice(FIRST_GROUPS);
  const leftOut = total > groups.length && quiet(`These are the largest ${number(groups.length)} of ${number(total)} groups. GET /internal/problems lists all.`);
  const more = box("row", button(`Show ${counted(rest.length, "more group")}`, () => more.replaceWith(box("stack", parts(rest), leftOut))));
  return card([title, " ", severityBadge(severity), badge(kind)],
    el("p", { className: "advice" }, el("strong", {}, "What to do: "), advice),
    parts(groups.slice(0, FIRST_GROUPS)), rest.length > 0 && more, howToMute(kind));
}

const emptyCard = (isFiltered) =>
  card(isFiltered ? "No open problem matches" : "No problem is open",
    quiet("Each render is checked for errors, missing titles, wrong canonical URLs, broken links and more. " +
      "A problem shows here within seconds, and closes when a later render is clean."),
    quiet(["Only pages that have been rendered are known. To check a whole site now, run ", el("code", {}, "pagekiln audit URL"), "."]));

// The card of one page, for the Inspect view.
export const pageProblemsCard = (page, status) =>
  status.problems.enabled && loadingCard("Open problems", async () => {
    const { items } = await get("/internal/problems", { host_id: page.host_id, url: page.url });
    return table(items, {
      Kind: (p) => el("a", { href: `#problems?${new URLSearchParams({ host_id: p.host_id, kind: p.kind })}` }, severityBadge(p.severity, p.kind)),
      "What was seen": (p) => wraps(p.detail),
      "First seen": (p) => ago(p.since, status.time),
    }, "None.");
  });

export function problems(params, status) {
  if (!status.problems.enabled) return { node: card("Pages are not checked", quiet("Set problems.enabled to true, and restart the gateway.")) };
  const host = hostOf(status, params.get("host_id"));
  const kind = params.get("kind") ?? "";
  const ofHost = status.problems.open.filter((count) => !host || count.host_id === host.id);
  const chosen = ofHost.filter((count) => !kind || count.kind === kind);
  const kinds = [...new Set([...ofHost.map((count) => count.kind), kind])].filter(Boolean);

  const cards = box("stack", quiet("Loading…"));
  fill(cards, async () => {
    const { items } = await get("/internal/problems/groups", { host_id: host?.id ?? "", kind });
    if (items.length === 0) return emptyCard(status.problems.open.length > 0);
    return [...Map.groupBy(items, (group) => group.kind)]
      .map(([name, groups]) => kindCard(groups, sum(chosen.filter((count) => count.kind === name), "groups"), status));
  });
  return {
    node: box("stack",
      filters("problems",
        status.hosts.length > 1 && select("host_id", "Host", [["", "All hosts"], ...status.hosts.map((h) => [h.id, h.domains[0]])], String(host?.id ?? "")),
        select("kind", "Kind", [["", "All kinds"], ...kinds.map((name) => [name, name])], kind),
        el("button", {}, "Refresh"),
        el("span", {}, severityBadges(chosen))),
      warningNotes(status.problems), cards),
  };
}
