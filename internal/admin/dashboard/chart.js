import { el } from "./dom.js";
import { clock, number } from "./format.js";

export const WIDTH = 300;
export const HEIGHT = 80;

export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// NaN is a gap, such as a ratio while nothing was asked. A point between two
// gaps still shows, as a line of no length with round ends.
export function line(values, top) {
  const point = (value, i) => `${((i * WIDTH) / Math.max(values.length - 1, 1)).toFixed(1)} ${(HEIGHT * (1 - value / top)).toFixed(1)}`;
  const step = (value, i) => (Number.isFinite(values[i - 1]) ? `L${point(value, i)}` : `M${point(value, i)}h0`);
  return values.map((value, i) => (Number.isFinite(value) ? step(value, i) : "")).join("");
}

// series maps each name to its values, one for each of times. The first is the headline.
export function chart({ title, unit = "", times, series, top = 0 }) {
  const lines = Object.entries(series);
  const latest = (values) => {
    const value = values.findLast(Number.isFinite);
    return value === undefined ? "–" : number(value) + unit;
  };
  top = Math.max(top, 1, ...lines.flatMap(([, values]) => values.filter(Number.isFinite)));
  const paths = lines.map(([, values], i) => svg("path", { class: `series-${i}`, d: line(values, top) })).reverse();
  return el("section", { className: "card chart" },
    el("h2", {}, title),
    el("p", {},
      el("strong", {}, latest(lines[0][1])), " ",
      lines.slice(1).map(([name, values]) => el("span", { className: "series-1" }, `${latest(values)} ${name}`))),
    svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": `${title} over time` }, ...paths),
    el("footer", {},
      el("span", {}, times.length > 0 && `since ${clock(times[0])}`),
      el("span", {}, `0–${number(top)}`)));
}
