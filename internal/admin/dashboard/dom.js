// Every view is built from these. Strings become text nodes, and nothing sets
// innerHTML, so text from a page, a URL or a User-Agent stays text.

export function el(tag, props, ...children) {
  const node = Object.assign(document.createElement(tag), props);
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

export const box = (className, ...children) => el("div", { className }, children);
export const quiet = (text) => el("p", { className: "quiet" }, text);
export const wraps = (text) => el("span", { className: "wraps" }, text);
export const badge = (text, tone = "") => el("span", { className: `badge ${tone}` }, text);
export const card = (title, ...children) => el("section", { className: "card" }, el("h2", {}, title), children);

// columns maps each heading to the function that makes its cell.
export function table(rows, columns, whenEmpty) {
  if (rows.length === 0) return quiet(whenEmpty);
  const head = Object.keys(columns).map((name) => el("th", { scope: "col" }, name));
  const body = rows.map((row) => el("tr", {}, Object.values(columns).map((cell) => el("td", {}, cell(row)))));
  return box("scroll", el("table", {}, el("thead", {}, el("tr", {}, head)), el("tbody", {}, body)));
}

// options is a list of [value, text].
export function select(name, label, options, chosen) {
  const items = options.map(([value, text]) => el("option", { value, selected: String(value) === chosen }, text));
  return el("select", { name, ariaLabel: label }, items);
}

// A form whose fields become the parameters of a view.
export function filters(view, ...fields) {
  const form = el("form", { className: "row" }, fields);
  form.onsubmit = (event) => {
    event.preventDefault();
    const hash = `#${view}?${new URLSearchParams(new FormData(form))}`;
    if (hash === location.hash) dispatchEvent(new Event("hashchange"));
    else location.hash = hash;
  };
  form.onchange = (event) => event.target.matches("select") && form.requestSubmit();
  return form;
}

// A failure reaches app.js as an unhandled rejection, and is shown there.
export function button(text, action) {
  const node = el("button", { type: "button" }, text);
  node.onclick = async () => {
    node.disabled = true;
    try {
      await action();
    } finally {
      node.disabled = false;
    }
  };
  return node;
}

export function notify(text, tone = "") {
  Object.assign(document.getElementById("notice"), { textContent: text, className: tone, hidden: !text });
}

// Replaces a node's content only if that changes it, so a selection survives
// polling. A table stays scrolled to where it was.
export function update(node, content) {
  if (node.firstChild?.isEqualNode(content)) return;
  const scrolled = node.firstChild?.scrollLeft ?? 0;
  node.replaceChildren(content);
  content.scrollLeft = scrolled;
}
