import { get } from "./api.js";
import { chart } from "./chart.js";
import { badge, box, card, table, update, wraps } from "./dom.js";
import { bytes, counted, dimensionName, hostOf, moment, number, pageLink } from "./format.js";
import { problemsSummary } from "./problems.js";

function charts(samples) {
  const points = samples.slice(1);
  const times = points.map((s) => s.time);
  // Samples hold running totals; a chart shows how one grew against another.
  const growth = (of, per, scale = 1) => points.map((s, i) => (scale * (of(s) - of(samples[i]))) / (per(s) - per(samples[i])));
  const seconds = (s) => Date.parse(s.time) / 1000;
  const requests = (s) => s.requests;
  return box("columns charts",
    chart({ title: "Requests a second", times, series: { all: growth(requests, seconds), errors: growth((s) => s.errors, seconds) } }),
    chart({ title: "Hit ratio", unit: "%", top: 100, times, series: { hits: growth((s) => s.hits, requests, 100) } }),
    chart({ title: "Mean render time", unit: " ms", times, series: { mean: growth((s) => s.render_seconds, (s) => s.renders, 1000) } }),
    chart({ title: "Jobs waiting", times, series: { jobs: points.map((s) => s.jobs_waiting) } }),
    chart({
      title: "Busy Chrome tabs", times, top: samples.at(-1)?.tabs,
      series: { busy: points.map((s) => s.busy), waiting: points.map((s) => s.renders_queued) },
    }));
}

function crawlerChecksTable({ history, verification }) {
  const warning = (text) => [badge("warning", "warn"), " ", wraps(text)];
  const fetched = verification.sources.filter((source) => source.fetched).length;
  const rows = [
    ["History", history.enabled
      ? [`${bytes(history.bytes)}, ${counted(history.written, "visit")} written since the start `, history.dropped > 0 && badge(`${number(history.dropped)} dropped`, "warn")]
      : "off"],
    history.warning && ["History", warning(history.warning)],
    ["Verification", !verification.enabled ? "off" : `on; ${fetched} of ${verification.sources.length} lists and key directories fetched`],
    ...verification.sources.map((source) => source.warning && ["Verification", warning(`${source.url}: ${source.warning}`)]),
  ];
  return table(rows.filter(Boolean), { Part: (row) => row[0], State: (row) => row[1] });
}

const health = (up) => (up ? badge("up", "good") : badge("down", "bad"));

const membersTable = (members) =>
  table(members, {
    Node: (m) => [m.id, " ", m.self && badge("this one")],
    State: (m) => health(m.up),
    Roles: (m) => m.roles.join(", "),
    Tabs: (m) => `${m.busy} of ${m.tabs} busy`,
  }, "No member is known.");

function storesTable({ stores: s, redis_warnings: warnings = [] }) {
  const room = (used, limit) => bytes(used) + (limit ? ` of ${bytes(limit)}` : "");
  const rows = [
    ["Index", [`${s.index} `, health(s.index_up)]],
    ["Purges", s.purge_doubt ? [badge("in doubt", "warn"), ` ${s.purge_doubt}`] : "all known"],
    ["Memory", `${room(s.memory_bytes, s.memory_limit)}, ${number(s.hot_pages)} hot pages`],
    ["Disk", [`${room(s.disk_bytes, s.disk_limit)} `, s.disk_errors > 0 && badge(`${s.disk_errors} failed writes`, "bad")]],
    ["S3", s.s3 ? `${s.s3_queued} waiting, ${s.s3_errors} errors` : "not configured"],
    ...warnings.map((text) => ["Redis", [badge("warning", "warn"), ` ${text}`]]),
  ];
  return table(rows, { Store: (row) => row[0], State: (row) => row[1] });
}

const certificatesTable = (certificates = []) =>
  table(certificates.toSorted((a, b) => Boolean(b.warning) - Boolean(a.warning)), {
    Certificate: (c) => wraps(c.name),
    Source: (c) => c.source,
    Expires: (c) => (c.expires ? moment(c.expires) : "not obtained yet"),
    State: (c) => (c.warning ? [badge("warning", "warn"), " ", wraps(c.warning)] : c.expires && badge("good", "good")),
  }, "None: this node serves no HTTPS.");

const domainOf = (status, item) => hostOf(status, item.host_id)?.domains[0] ?? item.host_id;

const patientTable = (status) =>
  table(status.patient_groups, {
    Pages: (g) => wraps(domainOf(status, g) + g.paths),
    Dimension: (g) => dimensionName(hostOf(status, g.host_id), g.dimension_id),
    "Differed on": (g) => pageLink(g.url, g.host_id),
    Since: (g) => moment(g.since),
  }, "None: no second opinion differs.");

const endlessTable = (status) =>
  table(status.endless_requests, {
    Host: (e) => domainOf(status, e),
    Request: (e) => wraps(e.pattern),
    Kind: (e) => e.kind,
    Since: (e) => moment(e.since),
  }, "None has been found.");

const cookiesTable = (cookies, status) =>
  table(cookies, {
    Host: (c) => domainOf(status, c),
    Cookie: (c) => wraps(c.name),
    How: (c) => (c.set_by_origin ? "the origin sets it" : "visitors send it"),
    Requests: (c) => number(c.requests),
  }, "No cookie has cost a hit since this node started.");

export function overview() {
  const parts = { charts: box(""), problems: box(""), crawlers: box(""), members: box(""), stores: box(""), certificates: box(""), patient: box(""), endless: box(""), cookies: box("") };
  return {
    node: box("stack",
      parts.charts,
      card("Problems of pages", parts.problems),
      box("columns", card("Cluster and stores", parts.members, parts.stores), card("History and verification of crawlers", parts.crawlers)),
      box("columns", card("Pages that are rendered patiently", parts.patient), card("Requests that never end", parts.endless)),
      card("Certificates", parts.certificates),
      card("Cookies that cost hits", parts.cookies)),
    async poll(status) {
      const activity = await get("/internal/activity", { limit: 30, visits: 0 });
      update(parts.charts, charts(activity.samples ?? []));
      update(parts.problems, problemsSummary(status));
      update(parts.crawlers, crawlerChecksTable(status));
      update(parts.members, membersTable(status.members));
      update(parts.stores, storesTable(status));
      update(parts.certificates, certificatesTable(status.certificates));
      update(parts.patient, patientTable(status));
      update(parts.endless, endlessTable(status));
      update(parts.cookies, cookiesTable(activity.cookies, status));
    },
  };
}
