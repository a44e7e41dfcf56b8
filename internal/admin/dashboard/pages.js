import { get } from "./api.js";
import { box, button, card, el, filters, quiet, select, table } from "./dom.js";
import { bytes, dimensionName, hostOf, hostSelect, marks, moment, number, pageLink, statusBadge } from "./format.js";

const PAGE_SIZE = 100;
const STATES = [["", "All pages"], ["degraded", "Degraded"], ["noindex", "Noindex"], ["errors", "With errors"], ["stale", "Stale"], ["fresh", "Fresh"]];

const entriesTable = (entries, host) =>
  table(entries, {
    URL: (e) => pageLink(e.url, host.id),
    Dimension: (e) => dimensionName(host, e.dimension_id),
    Status: (e) => statusBadge(e.status),
    Marks: marks,
    Kind: (e) => e.kind,
    Size: (e) => bytes(e.size),
    Stored: (e) => moment(e.created_at),
    Expires: (e) => moment(e.expires_at),
  }, "No stored page matches.");

const describe = (s) =>
  `${number(s.entries)} entries, ${bytes(s.bytes)}: ${number(s.stale)} stale, ${number(s.degraded)} degraded, ` +
  `${number(s.noindex)} noindex, ${number(s.errors)} with errors.`;

export function pages(params, status, left) {
  const host = hostOf(status, params.get("host_id")) ?? status.hosts[0];
  if (!host) return { node: quiet("No host is configured.") };
  const query = { host_id: host.id, search: params.get("search") ?? "", only: params.get("only") ?? "", limit: PAGE_SIZE, cursor: "" };
  const entries = [];
  const summary = quiet("Counting…");
  const results = box("", quiet("Searching…"));
  const more = Object.assign(button("Show more", search), { hidden: true });

  // Where few entries match, a page of the listing can be short or empty.
  async function search() {
    const wanted = entries.length + PAGE_SIZE;
    do {
      const listing = await get("/internal/cache/urls", query);
      entries.push(...listing.items.toSorted((a, b) => a.url.localeCompare(b.url)));
      query.cursor = listing.cursor;
      if (entries.length > 0 || !query.cursor) results.replaceChildren(entriesTable(entries, host));
    } while (query.cursor && entries.length < wanted && !left.aborted);
    more.hidden = !query.cursor;
  }

  search();
  get("/internal/cache/summary", { host_id: host.id }).then(({ items }) => (summary.textContent = describe(items[0])));
  return {
    node: card("Stored pages",
      filters("pages",
        hostSelect(status, host),
        el("input", { name: "search", type: "search", className: "grow", value: query.search, placeholder: "Part of a URL", ariaLabel: "Part of a URL" }),
        select("only", "State", STATES, query.only),
        el("button", { className: "primary" }, "Search")),
      summary, results, box("row", more)),
  };
}
