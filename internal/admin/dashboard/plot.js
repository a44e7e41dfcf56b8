// A chart with axes and a legend, which gives a step's values to the pointer or the arrow keys.

import { HEIGHT, line, svg, WIDTH } from "./chart.js";
import { box, el } from "./dom.js";
import { number } from "./format.js";

const sum = (values) => values.reduce((a, b) => a + b, 0);
const brief = (n) => n.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });

function styled(node, style) {
  Object.assign(node.style, style);
  return node;
}

const named = (series) => el("span", {}, styled(el("span", { className: "swatch" }), { background: series.color }), series.name);

// Returns round values from 0 up to highest or beyond, with at most this many gaps between them.
function ticks(highest, gaps) {
  const least = Math.max(highest / gaps, 1);
  const power = 10 ** Math.floor(Math.log10(least));
  const gap = power * [1, 2, 3, 5, 10].find((factor) => factor * power >= least);
  return Array.from({ length: Math.max(Math.ceil(highest / gap), 1) + 1 }, (_, i) => i * gap);
}

function stackedBars(series, top) {
  const width = WIDTH / series[0].values.length;
  const below = series[0].values.map(() => 0);
  const bar = (value, i) => {
    below[i] += value;
    return svg("rect", { x: (i + 0.1) * width, width: 0.8 * width, y: HEIGHT * (1 - below[i] / top), height: (HEIGHT * value) / top });
  };
  return series.map((s) => svg("g", { style: `fill: ${s.color}` }, ...s.values.flatMap((value, i) => (value > 0 ? [bar(value, i)] : []))));
}

// A line is narrowed to run from the middle of the first step to the middle of the last.
// A value with no neighbour gets a dot.
function lines(series, top) {
  const count = series[0].values.length;
  const transform = `translate(${WIDTH / count / 2}) scale(${(count - 1) / count} 1)`;
  const alone = (values) => values.map((value, i) => (Number.isFinite(values[i - 1]) || Number.isFinite(values[i + 1]) ? NaN : value));
  return series.map((s) => svg("g", { transform, style: `color: ${s.color}` },
    svg("path", { d: line(s.values, top) }), svg("path", { class: "dots", d: line(alone(s.values), top) })));
}

function timeAxis(steps, labels) {
  const every = Math.ceil(steps.length / labels);
  const label = (step, i) => styled(el("span", {}, step.short), { left: `${(100 * (i + 0.5)) / steps.length}%` });
  return box("x", steps.map((step, i) => (steps.length - 1 - i) % every === Math.floor(every / 2) && label(step, i)));
}

// Shows describe(i) beside step i, for the step that is pointed at or chosen with the keys.
function followPointer(area, count, describe) {
  const cursor = el("div", { className: "cursor", hidden: true });
  const tip = el("div", { className: "tip", role: "status", hidden: true });
  let at = count - 1;
  function show(i) {
    at = Math.max(0, Math.min(i, count - 1));
    cursor.hidden = tip.hidden = false;
    tip.replaceChildren(...describe(at));
    const width = area.clientWidth / count;
    const beside = at < count / 2 ? (at + 1) * width + 6 : at * width - 6 - tip.offsetWidth;
    const areaLeft = area.getBoundingClientRect().left;
    const onScreen = Math.max(-areaLeft, Math.min(beside, document.documentElement.clientWidth - areaLeft - tip.offsetWidth));
    styled(cursor, { left: `${at * width}px`, width: `${width}px` });
    styled(tip, { left: `${onScreen}px` });
  }
  area.onpointermove = area.onpointerdown = (event) => {
    const { left, width } = area.getBoundingClientRect();
    show(Math.floor((count * (event.clientX - left)) / width));
  };
  area.onfocus = () => show(at);
  area.onblur = () => (cursor.hidden = tip.hidden = true);
  area.onpointerleave = (event) => event.pointerType !== "touch" && area.onblur(); // a finger leaves as it lifts
  area.onkeydown = (event) => {
    const next = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: count - 1 }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    show(next);
  };
  area.append(cursor, tip);
}

// steps holds a short and a long name for each step. Each of series has a name, a
// color and a value for each step. With bars they are stacked; in a line, NaN is a gap.
export function plot({ title, steps, series, bars = false, tall = false, unit = "", top = 0 }) {
  const heights = bars ? steps.map((_, i) => sum(series.map((s) => s.values[i]))) : series.flatMap((s) => s.values);
  const levels = ticks(Math.max(top, ...heights.filter(Number.isFinite)), tall ? 5 : 3);
  const highest = levels.at(-1);
  const grid = svg("path", { class: "grid", d: levels.map((level) => `M0 ${HEIGHT * (1 - level / highest)}H${WIDTH}`).join("") });
  const area = el("div", { className: "area", tabIndex: 0, role: "group", ariaLabel: `${title} over time; the arrow keys give the values` },
    svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": true }, grid, ...(bars ? stackedBars : lines)(series, highest)));
  const row = (name, value) => box("", name, el("span", {}, Number.isFinite(value) ? number(value) + unit : "–"));
  followPointer(area, steps.length, (i) => [
    el("strong", {}, steps[i].long),
    ...series.toReversed().map((s) => row(named(s), s.values[i])),
    ...(series.length > 1 ? [row("All", heights[i])] : []),
  ]);
  return box(tall ? "plot tall" : "plot",
    box("y", levels.map((level) => el("span", {}, brief(level) + unit))), area,
    timeAxis(steps, tall ? 8 : 2),
    box("row legend", series.map(named)));
}
