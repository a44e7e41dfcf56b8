// The cards of the Crawlers view that are lists. Each is given ask(route, parameters),
// which puts a question to the history with the view's filters.

import { box, el, quiet, table } from "./dom.js";
import { ago, counted, number, statusBadge } from "./format.js";
import { fill, loadingCard, note, pageColumn, REAL, shortTable, visitsTable } from "./visits.js";

const MOST_ROWS = 200;

const truncatedNote = (answer) => answer.truncated && note("There were too many to count them all, so only the latest were counted.");

const pagesTable = (pages, total, status, whenEmpty, moreColumns = {}) =>
  shortTable(pages, total, (rows) => table(rows, {
    ...pageColumn(rows),
    Visits: (p) => number(p.visits),
    ...moreColumns,
    "Last by": (p) => p.crawler,
    When: (p) => ago(p.last, status.time),
  }, whenEmpty));

export const mostCrawledCard = (ask, status) =>
  loadingCard("Most crawled pages", async () => {
    const pages = await ask("/pages", { limit: MOST_ROWS });
    return [truncatedNote(pages), pagesTable(pages.items, pages.total, status, "No page was crawled in this period.")];
  });

export const errorsCard = (ask, status) =>
  loadingCard("Errors that crawlers got", async () => {
    const pages = await ask("/pages", { status: "4xx,5xx", limit: MOST_ROWS });
    return [truncatedNote(pages), pagesTable(pages.items, pages.total, status, "None in this period.", { Status: (p) => statusBadge(p.status) })];
  });

export const impostorsCard = (ask, status) =>
  loadingCard("Impostors", async () => {
    const impostors = await ask("/impostors", { limit: MOST_ROWS });
    return [truncatedNote(impostors), shortTable(impostors.items, impostors.total, (rows) => table(rows, {
      Network: (i) => i.network,
      "Posed as": (i) => i.crawler,
      Visits: (i) => number(i.visits),
      Last: (i) => ago(i.last, status.time),
    }, status.verification.enabled ? "None in this period." : "None can be found while verification is off."))];
  });

export const latestCard = (ask, status) =>
  loadingCard("Latest visits", async () => {
    const { items } = await ask("", { verdict: REAL, limit: 50 });
    return visitsTable(items, status, "None in this period.", true);
  });

function coverageLists(coverage, status, host, who) {
  const reading = coverage.reading && quiet(coverage.read_at ? "The sitemaps are being read again…" : "The sitemaps are being read…");
  if (coverage.reading && !coverage.read_at) return reading;
  const problems = coverage.problems.map((problem) => el("li", {}, problem));
  if (coverage.listed === 0) {
    return [reading, note([
      problems.length > 0 || !coverage.read_at ? "No sitemap could be read" : "The sitemaps list no page",
      ", so there is nothing to compare. Name yours in robots.txt, or in the host's sitemaps setting.",
    ]), problems.length > 0 && el("ul", {}, problems)];
  }
  const neverFetched = coverage.never_fetched.map((url) => ({ url, host_id: host.id }));
  const half = (title, ...children) => box("stack", el("h3", {}, title), children);
  return [
    quiet([`${counted(coverage.listed, "page")} in ${coverage.sitemaps.join(", ")}, read `, ago(coverage.read_at, status.time), ". Both lists go by the whole history, whatever the period."]),
    reading, truncatedNote(coverage),
    coverage.mismatch && note(coverage.mismatch),
    problems.length > 0 && el("details", { className: "note" },
      el("summary", {}, "Parts of the sitemaps could not be used, and their pages count as in no sitemap."), el("ul", {}, problems)),
    box("columns wide",
      half(`${counted(coverage.never_fetched_total, "page")} never fetched by ${who}`,
        shortTable(neverFetched, coverage.never_fetched_total, (rows) => table(rows, pageColumn(rows), "Every listed page has been fetched."))),
      half(`${counted(coverage.unlisted_total, "crawled page")} in no sitemap`,
        pagesTable(coverage.unlisted, coverage.unlisted_total, status, "Every crawled page is listed."))),
  ];
}

// who names the crawlers that the filters choose.
export const coverageCard = (ask, status, host, who) =>
  loadingCard("Sitemaps", async (body) => {
    if (!host) return quiet("Choose a host to compare its sitemaps with what was crawled.");
    for (let pause = 1000; ; pause = Math.min(2 * pause, 30000)) {
      const coverage = await ask("/coverage", { from: "", to: "", limit: MOST_ROWS });
      const lists = coverageLists(coverage, status, host, who);
      if (!coverage.reading) return lists;
      await fill(body, () => lists);
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
  });
