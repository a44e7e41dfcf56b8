// What the views of the history share: its words, its tables of visits, and cards that load by themselves.

import { Unauthorized } from "./api.js";
import { badge, box, card, el, quiet, table } from "./dom.js";
import { ago, counted, dimensionName, hostOf, moment, number, pageLink, statusBadge } from "./format.js";

// REAL holds the verdicts that count as a crawler's own visits.
export const REAL = "verified,unknown";

export const PURPOSES = new Map([
  ["search", "Search"], ["ai-training", "AI training"], ["ai-search", "AI search"],
  ["user-agent", "A user's agent"], ["preview", "Link preview"], ["seo-tool", "SEO tool"],
]);
export const purposeName = (purpose) => PURPOSES.get(purpose) ?? purpose;

export const note = (text, tone = "") => el("p", { className: `note ${tone}` }, text);

// Fills a node with what load returns, or with why that failed. A wrong key is left to app.js.
export async function fill(node, load) {
  try {
    node.replaceChildren(...box("", await load()).childNodes);
  } catch (error) {
    if (error instanceof Unauthorized) throw error;
    node.replaceChildren(note(`This could not be loaded: ${error.message}`, "bad"));
  }
}

// load is given the card's body, in which it may show something meanwhile.
export function loadingCard(title, load) {
  const body = box("stack", quiet("Loading…"));
  fill(body, () => load(body));
  return card(title, body);
}

const FIRST_ROWS = 10;

// Shows the first rows, and the rest on demand. total counts those that the answer left out too.
export function shortTable(rows, total, makeTable) {
  const leftOut = total > rows.length && quiet(`These are the first ${number(rows.length)} of ${number(total)}.`);
  const shown = box("stack", makeTable(rows.slice(0, FIRST_ROWS)));
  const showAll = () => fill(shown, () => [makeTable(rows), leftOut]);
  if (rows.length > FIRST_ROWS) shown.append(box("row", el("button", { type: "button", onclick: showAll }, `Show ${rows.length - FIRST_ROWS} more`)));
  return shown;
}

export const missingNotes = (answer) =>
  answer.missing_nodes.map((node) => note(`Visits to node ${node.eg_id} are missing here: ${node.why}.`));

export const droppedNote = (answer) =>
  answer.dropped > 0 && note(`The history had to drop ${counted(answer.dropped, "visit")}. Charts and totals count them, but lists of pages, impostors and visits do not.`);

const verdictBadge = (verdict) => verdict !== "unknown" && badge(verdict, verdict === "verified" ? "good" : "bad");

const crawlerCell = (visit) => [el("span", { title: visit.user_agent }, visit.crawler), " ", verdictBadge(visit.verdict)];

const answerColumns = (status) => ({
  Status: (v) => statusBadge(v.status),
  Got: (v) => [`${v.source}, ${v.cache} `, v.reason && badge(v.reason, "warn")],
  Dimension: (v) => dimensionName(hostOf(status, v.host_id), v.dimension_id),
  Took: (v) => `${number(v.took_ms)} ms`,
  ...(status.members.length > 1 && { Node: (v) => v.eg_id }),
});

const LONGEST_URL = 150;

// Returns the column that links to each row's page. If all are at one site, its heading names that, and the cells only paths.
export function pageColumn(rows) {
  const site = rows[0]?.url.match(/^https?:\/\/[^/]{1,40}(?=\/)/)?.[0];
  const shared = site && rows.every((row) => row.url.startsWith(`${site}/`));
  const cell = (row) => {
    const text = shared ? row.url.slice(site.length) : row.url;
    return pageLink(row.url, row.host_id, text.length > LONGEST_URL ? `${text.slice(0, LONGEST_URL)}…` : text);
  };
  return { [shared ? site : "URL"]: cell };
}

// The visits are to one page unless withPages is set.
export const visitsTable = (visits, status, whenEmpty, withPages = false) =>
  shortTable(visits, visits.length, (rows) => table(rows, {
    ...(withPages && pageColumn(rows)), Crawler: crawlerCell, Time: (v) => moment(v.time), ...answerColumns(status),
  }, whenEmpty));

// The history has an item for each verdict, the latest first; here a crawler has one row.
export function lastVisitsTable(items, status) {
  const rows = [...Map.groupBy(items, (v) => v.crawler).values()]
    .map((own) => ({ ...own[0], visits: own.reduce((sum, v) => sum + v.visits, 0) }));
  return table(rows, {
    Crawler: crawlerCell,
    "Last visit": (v) => ago(v.time, status.time),
    Visits: (v) => number(v.visits),
    ...answerColumns(status),
  }, "No crawler's visit to this URL is in the history.");
}
