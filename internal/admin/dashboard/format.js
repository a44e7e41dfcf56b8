import { badge, el, select, table, wraps } from "./dom.js";

export const number = (n) => n.toLocaleString("en", { maximumFractionDigits: n < 1 ? 2 : n < 10 ? 1 : 0 });
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
export const moment = (time) => new Date(time).toLocaleString("sv");

export function bytes(n) {
  const power = Math.min(Math.floor(Math.log2(Math.max(n, 1)) / 10), 4);
  return `${number(n / 1024 ** power)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export const statusBadge = (code) => badge(code, code >= 500 ? "bad" : code >= 400 ? "warn" : "good");

// The URL goes into our own fragment, never into an href of its own.
export const pageLink = (url, host) =>
  el("a", { className: "wraps", href: `#inspect?${new URLSearchParams({ url, host_id: host || "" })}` }, url);

export const marks = (entry) => [
  entry.degraded && badge(`degraded: ${entry.degraded}`, "bad"),
  entry.noindex && badge("noindex", "warn"),
  entry.console_errors && badge("console errors", "warn"),
  entry.second_opinion && badge("second opinion", "warn"),
  entry.markdown && badge("Markdown"),
  !entry.fresh && badge("stale"),
];

export const hostOf = (status, id) => status.hosts.find((host) => host.id === Number(id));
export const dimensionName = (host, id) => host?.dimensions.find((d) => d.id === id)?.name ?? id;

export const hostSelect = (status, host) =>
  select("host_id", "Host", status.hosts.map((h) => [h.id, h.domains[0]]), String(host.id));

export const visitsTable = (visits, status) =>
  table(visits, {
    Time: (v) => clock(v.time),
    Crawler: (v) => el("span", { title: v.user_agent }, v.crawler),
    URL: (v) => (v.host_id ? pageLink(v.url, v.host_id) : wraps(v.url)),
    Dimension: (v) => dimensionName(hostOf(status, v.host_id), v.dimension_id),
    Status: (v) => statusBadge(v.status),
    Got: (v) => [`${v.source}, ${v.cache} `, v.reason && badge(v.reason, "warn")],
    Took: (v) => `${number(v.took_ms)} ms`,
  }, "No crawler has come to this node lately.");
