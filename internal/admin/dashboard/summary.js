// The charts and the table of crawlers, which all come from one answer of /internal/visits/summary.

import { badge, box, card, el, table } from "./dom.js";
import { ago, counted, number } from "./format.js";
import { plot } from "./plot.js";
import { PURPOSES, purposeName, shortTable } from "./visits.js";

const HUES = 6; // style.css has as many
const hue = (i) => `var(--hue-${i})`;
const isReal = (series) => series.verdict !== "impostor";

const visits = (tally) => tally.visits;
const hits = (tally) => tally.hits;
const renders = (tally) => tally.renders;
const took = (tally) => tally.took_ms;
const withStatus = (...classes) => (tally) => classes.reduce((sum, c) => sum + tally.statuses[c - 1], 0);

// Both add up one field, such as hits, over a list of series.
const total = (list, field) => list.reduce((sum, series) => sum + field(series.total), 0);
const byStep = (list, field) => list[0].steps.map((_, i) => list.reduce((sum, series) => sum + field(series.steps[i]), 0));

const hitRatio = (list) => `${number((100 * total(list, hits)) / total(list, visits))}%`;
const meanTime = (list) => `${number(total(list, took) / total(list, visits))} ms`;

// Returns a list of series for each value of key, those with the most visits first.
const grouped = (list, key) =>
  [...Map.groupBy(list, (series) => series[key]).values()]
    .toSorted((a, b) => total(b.filter(isReal), visits) - total(a.filter(isReal), visits));

function stepNames(summary) {
  const length = summary.step_seconds * 1000;
  const date = (time, weekday) => new Date(time).toLocaleDateString("en-GB", { weekday, day: "numeric", month: "short" });
  const hour = (time) => new Date(time).toLocaleTimeString("en-GB", { timeStyle: "short" });
  return summary.crawlers[0].steps.map((_, i) => {
    const start = Date.parse(summary.from) + i * length;
    const middle = start + length / 2; // a day keeps its date though the clocks have changed since
    if (summary.step_seconds >= 24 * 3600) return { short: date(middle), long: date(middle, "short") };
    return { short: summary.step_seconds > 3600 ? date(middle) : hour(start), long: `${date(middle, "short")}, ${hour(start)}–${hour(start + length)}` };
  });
}

function stacksBy(key, real) {
  const groups = grouped(real, key);
  const stack = (name, color, list) => ({ name, color, values: byStep(list, visits) });
  if (key === "purpose") {
    return groups.map((list) => stack(purposeName(list[0].purpose), hue([...PURPOSES.keys()].indexOf(list[0].purpose)), list));
  }
  const rest = groups.splice(HUES);
  const stacks = groups.map((list, i) => stack(list[0].crawler, hue(i), list));
  return rest.length > 0 ? [...stacks, stack(counted(rest.length, "other"), "var(--rest)", rest.flat())] : stacks;
}

// by is the form's field that says how the visits are stacked.
function visitsCard(real, steps, by) {
  const shown = box("");
  const keys = ["crawler", "purpose"];
  const tabs = keys.map((key) => el("button", { type: "button", onclick: () => choose(key) }, `By ${key}`));
  function show(key) {
    tabs.forEach((tab, i) => (tab.ariaPressed = String(keys[i] === key)));
    shown.replaceChildren(plot({ title: "Visits", steps, series: stacksBy(key, real), bars: true, tall: true }));
  }
  function choose(key) {
    by.value = key;
    history.replaceState(null, "", `#crawlers?${new URLSearchParams(new FormData(by.form))}`); // with no new question
    show(key);
  }
  show(by.value);
  const headline = el("p", { className: "grow" },
    el("span", { className: "figure" }, counted(total(real, visits), "visit")), ` by ${counted(grouped(real, "crawler").length, "crawler")}`);
  return el("section", { className: "card" }, box("row", headline, box("row", tabs)), shown);
}

function smallCards(real, steps) {
  const small = (title, figure, options) =>
    el("section", { className: "card small" }, el("h2", {}, title), el("p", { className: "figure" }, figure), plot({ title, steps, ...options }));
  const all = byStep(real, visits);
  const perVisit = (name, field, scale) => [{ name, color: hue(0), values: byStep(real, field).map((n, i) => (scale * n) / all[i]) }];
  // Errors are few, and are easiest to see at the bottom.
  const statuses = [["5xx", "var(--bad)", withStatus(5)], ["4xx", hue(4), withStatus(4)], ["3xx", "var(--rest)", withStatus(3)], ["2xx", hue(2), withStatus(1, 2)]];
  return box("columns charts",
    small("Statuses", counted(total(real, withStatus(4, 5)), "error"),
      { bars: true, series: statuses.map(([name, color, field]) => ({ name, color, values: byStep(real, field) })) }),
    small("Hit ratio", hitRatio(real), { unit: "%", top: 100, series: perVisit("From cache", hits, 100) }),
    small("Time to answer", meanTime(real), { unit: " ms", series: perVisit("Mean", took, 1) }),
    small("Renders", number(total(real, renders)), { bars: true, series: [{ name: "Caused by crawlers", color: hue(0), values: byStep(real, renders) }] }));
}

export function summaryCharts(summary, chosen, by) {
  const real = chosen.filter(isReal);
  if (real.length === 0) return null;
  const steps = stepNames(summary);
  return [visitsCard(real, steps, by), smallCards(real, steps)];
}

// showOnly narrows the view to the crawler with a name.
export function crawlersCard(chosen, status, showOnly) {
  const rows = grouped(chosen, "crawler").map((all) => ({ name: all[0].crawler, purpose: all[0].purpose, all, real: all.filter(isReal) }));
  const withVerdict = (row, verdict) => total(row.all.filter((series) => series.verdict === verdict), visits);
  const marked = (n, tone) => (n > 0 ? badge(number(n), tone) : 0);
  const ifCame = (cell) => (row) => (row.real.length > 0 ? cell(row.real) : "–");
  const columns = {
    Crawler: (row) => el("button", { type: "button", className: "link", onclick: () => showOnly(row.name) }, row.name),
    Visits: (row) => number(total(row.real, visits)),
    Renders: (row) => number(total(row.real, renders)),
    "4xx": (row) => marked(total(row.real, withStatus(4)), "warn"),
    "5xx": (row) => marked(total(row.real, withStatus(5)), "bad"),
    "Hit ratio": ifCame(hitRatio),
    "Mean time": ifCame(meanTime),
    Verified: (row) => number(withVerdict(row, "verified")),
    Unknown: (row) => number(withVerdict(row, "unknown")),
    Impostors: (row) => marked(withVerdict(row, "impostor"), "bad"),
    "Last visit": ifCame((real) => ago(new Date(Math.max(...real.map((series) => Date.parse(series.last)))).toISOString(), status.time)),
    Purpose: (row) => purposeName(row.purpose),
  };
  return card("Crawlers", shortTable(rows, rows.length, (shown) => table(shown, columns)));
}
