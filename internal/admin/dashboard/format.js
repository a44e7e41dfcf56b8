import { badge, el, select } from "./dom.js";

export const number = (n) => n.toLocaleString("en", { maximumFractionDigits: n < 1 ? 2 : n < 10 ? 1 : 0 });
export const counted = (n, thing) => `${number(n)} ${thing}${n === 1 ? "" : "s"}`;
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
export const moment = (time) => new Date(time).toLocaleString("sv");

export function bytes(n) {
  const power = Math.min(Math.floor(Math.log2(Math.max(n, 1)) / 10), 4);
  return `${number(n / 1024 ** power)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export const statusBadge = (code) => badge(code, code >= 500 ? "bad" : code >= 400 ? "warn" : "good");

// The URL goes into our own fragment, never into an href of its own.
export const pageLink = (url, host, text = url) =>
  el("a", { className: "wraps", href: `#inspect?${new URLSearchParams({ url, host_id: host || "" })}` }, text);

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

function age(minutes) {
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 48 * 60) return `${Math.floor(minutes / 60)} h ago`;
  return `${Math.floor(minutes / (24 * 60))} days ago`;
}

export const ago = (time, now) => el("time", { title: moment(time) }, age(Math.floor((Date.parse(now) - Date.parse(time)) / 60000)));
