// Logs in, and shows the view that the fragment names. A view is a function of
// its parameters, the node's status and a signal that it has been left. It
// returns its node and, if it is live, a poll function.

import { dropKey, get, hasKey, setKey, Unauthorized } from "./api.js";
import { crawlers } from "./crawlers.js";
import { notify } from "./dom.js";
import { inspect } from "./inspect.js";
import { overview } from "./overview.js";
import { pages } from "./pages.js";
import { problems } from "./problems.js";
import { queue } from "./queue.js";

const VIEWS = new Map(Object.entries({ overview, problems, crawlers, pages, queue, inspect }));
const POLL_MS = 2000;
const byId = (id) => document.getElementById(id);

let current = new AbortController();

function leave() {
  current.abort();
  current = new AbortController();
  return current.signal;
}

function setLoggedIn(loggedIn) {
  byId("login").hidden = loggedIn;
  byId("nav").hidden = byId("logout").hidden = !loggedIn;
}

function logOut() {
  leave();
  dropKey();
  setLoggedIn(false);
  byId("view").replaceChildren();
  byId("node").textContent = "";
  byId("key").focus();
}

function fail(error) {
  if (error instanceof Unauthorized) logOut();
  notify(error.message, "bad");
}

function mount(status, left) {
  const [, name, query] = location.hash.match(/^#?([^?]*)\??(.*)$/);
  const shown = VIEWS.has(name) ? name : "overview";
  for (const link of byId("nav").children) link.ariaCurrent = link.hash === `#${shown}` ? "page" : null;
  const view = VIEWS.get(shown)(new URLSearchParams(query), status, left);
  setLoggedIn(true);
  byId("node").textContent = `${status.eg_id} · ${status.version}`;
  byId("view").replaceChildren(view.node);
  scrollTo(0, 0);
  return view;
}

// Polling goes on through failures, so the page outlasts a restart of the gateway.
async function show() {
  if (!hasKey()) return logOut();
  const left = leave();
  let view;
  let failed = false;
  notify("");
  while (!left.aborted && (!view || view.poll)) {
    try {
      if (!view || !document.hidden) {
        const status = await get("/status");
        if (left.aborted) return;
        view ??= mount(status, left);
        await view.poll?.(status);
        if (failed) notify("");
        failed = false;
      }
    } catch (error) {
      failed = true;
      if (!left.aborted) fail(error);
    }
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

byId("login").onsubmit = (event) => {
  event.preventDefault();
  setKey(byId("key").value.trim());
  byId("key").value = "";
  show();
};
byId("logout").onclick = logOut;
addEventListener("hashchange", show);
addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  fail(event.reason);
});
show();
