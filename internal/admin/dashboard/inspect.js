import { get, post } from "./api.js";
import { badge, box, button, card, el, filters, notify, quiet, table, wraps } from "./dom.js";
import { bytes, marks, moment, statusBadge } from "./format.js";
import { pageProblemsCard } from "./problems.js";
import { lastVisitsTable, loadingCard, missingNotes, REAL, visitsTable } from "./visits.js";

// An empty sandbox runs no script and gives the page no origin, and the frame
// inherits our content policy, so it loads nothing. Links go too, as they
// could still make the browser look up a name.
function sandboxed(html) {
  const page = new DOMParser().parseFromString(html, "text/html");
  for (const node of page.querySelectorAll("link, meta, base, script, iframe")) node.remove();
  const frame = el("iframe", { title: "Preview, without scripts or anything linked", referrerPolicy: "no-referrer" });
  frame.setAttribute("sandbox", "");
  frame.srcdoc = `<!doctype html>${page.documentElement.outerHTML}`;
  return frame;
}

function documentView(doc) {
  if (doc.absent) return quiet(`Not shown: ${doc.absent}.`);
  const shown = box("");
  const views = {
    Source: () => el("pre", { tabIndex: 0 }, doc.body),
    Preview: () => sandboxed(doc.body),
    Headers: () => el("pre", { tabIndex: 0 }, doc.headers.join("\n")),
  };
  const tabs = Object.keys(views).map((name) => el("button", { type: "button", onclick: () => show(name) }, name));
  function show(name) {
    for (const tab of tabs) tab.ariaPressed = String(tab.textContent === name);
    shown.replaceChildren(views[name]());
  }
  show("Source");
  return box("stack", box("row", tabs, statusBadge(doc.status), doc.truncated && badge("first MiB only", "warn")), shown);
}

function originView(page) {
  const shown = box("", quiet("Asking the origin…"));
  get("/internal/cache/origin", { host_id: page.host_id, url: page.url })
    .then(documentView, (error) => quiet(error.message))
    .then((view) => shown.replaceChildren(view));
  return shown;
}

function markdownView(page, dimension) {
  const stored = dimension.entries.find((entry) => entry.markdown);
  if (stored) return el("pre", { tabIndex: 0 }, stored.body);
  const render = async () => {
    const preview = await post("/internal/cache/preview", { host_id: page.host_id, url: page.url, dimension_id: dimension.id });
    shown.replaceChildren(quiet("Rendered just now, and not stored."), el("pre", { tabIndex: 0 }, preview.markdown));
  };
  const shown = box("stack", quiet("No crawler has asked for this page as Markdown."), box("row", button("Render Markdown now", render)));
  return shown;
}

const lines = (items, whenEmpty) => (items ? el("ul", {}, items.map((item) => el("li", {}, el("code", {}, item)))) : quiet(whenEmpty));

function dimensionView(page, dimension, origin) {
  const entry = dimension.entries.find((e) => !e.markdown);
  const renders = dimension.action === "render";
  const facts = entry && `Stored ${moment(entry.created_at)}, fresh until ${moment(entry.expires_at)}; ${bytes(entry.size)}` +
    (entry.ended ? `; rendered in ${entry.render_ms ?? 0} ms (${entry.ended}).` : ".");
  return box("stack",
    card(`For ${dimension.name}: ${dimension.action}`,
      el("p", {}, entry ? [facts, " ", marks(entry)] : "Nothing is stored."),
      dimension.key && el("p", { className: "quiet" }, "Key ", el("code", {}, dimension.key), entry?.tags && `; tags ${entry.tags.join(", ")}`)),
    box("columns",
      card("From the origin, now", origin),
      card(renders ? "Snapshot" : "Stored copy", entry ? documentView(entry) : quiet("Nothing is stored.")),
      renders && card("Markdown", markdownView(page, dimension))),
    entry?.second_opinion && card("What the quick render got wrong", lines(entry.second_opinion)),
    renders && entry && box("columns",
      card("Console errors", lines(entry.console_errors, "None.")),
      card("Failed requests", lines(entry.failed_requests, "None."))));
}

const ruleCard = (rule) =>
  card("Rule",
    rule.match.length > 0
      ? el("p", {}, el("code", {}, rule.match.join(", ")), el("span", { className: "quiet" }, ` at ${rule.source}`))
      : quiet("No rule matches, so the host's settings apply."),
    el("details", {}, el("summary", {}, "Settings in force"), table(rule.settings, { Key: (s) => s.key, Value: (s) => wraps(s.value) })));

function actions(page, reload) {
  const request = { host_id: page.host_id, urls: [page.url] };
  const purge = (soft) => async () => {
    const done = await post("/internal/cache/invalidate", { ...request, soft });
    await reload();
    notify(`${soft ? "Entries made stale" : "Entries purged"}: ${done.entries_invalidated}.`);
  };
  const recache = async () => {
    const done = await post("/internal/cache/recache", { ...request, priority: "high" });
    notify(done.urls_skipped ? "This URL's rule stores nothing." : `Entries queued: ${done.entries_enqueued}. Inspect again to see the result.`);
  };
  return [button("Recache", recache), button("Make stale", purge(true)), button("Purge", purge(false))];
}

// The URL goes as it was typed: page.url has lost the order of its query, which the history may keep.
const lastVisitsCard = (page, url, status) =>
  loadingCard("Each crawler's last visit", async () => {
    const last = await get("/internal/visits/last", { host_id: page.host_id, url, verdict: REAL });
    return [missingNotes(last), lastVisitsTable(last.items, status)];
  });

function pageView(page, url, status, reload) {
  const origin = originView(page);
  const shown = box("");
  const tabs = page.dimensions.map((d) => el("button", { type: "button", onclick: () => show(d) }, d.name));
  function show(dimension) {
    tabs.forEach((tab, i) => (tab.ariaPressed = String(page.dimensions[i] === dimension)));
    shown.replaceChildren(dimensionView(page, dimension, origin));
  }
  const rendered = page.dimensions.filter((d) => d.id !== 0 && d.action === "render");
  show([...rendered, ...page.dimensions].find((d) => d.entries.length > 0) ?? rendered[0] ?? page.dimensions[0]);
  return box("stack",
    box("row", el("h1", { className: "grow" }, page.url), actions(page, reload)),
    pageProblemsCard(page, status), ruleCard(page.rule), box("row", tabs), shown,
    lastVisitsCard(page, url, status),
    card("Latest visits to this node", visitsTable(page.visits, status, "No crawler has come to this node for it lately.")));
}

export function inspect(params, status) {
  const url = params.get("url") ?? "";
  const result = box("");
  async function load() {
    const page = await get("/internal/cache/inspect", { url, host_id: params.get("host_id") ?? "" });
    result.replaceChildren(pageView(page, url, status, load));
  }
  if (url) load();
  return {
    node: box("stack",
      filters("inspect",
        el("input", { name: "url", type: "url", required: true, className: "grow", value: url, placeholder: "https://example.com/page", ariaLabel: "URL" }),
        el("button", { className: "primary" }, "Inspect")),
      result),
  };
}
