// The key lives in this tab's sessionStorage and travels in a header. With no
// cookie, a request that another site makes the browser send carries nothing.

const KEY = "pagekiln-key";

export const hasKey = () => sessionStorage.getItem(KEY) !== null;
export const setKey = (key) => sessionStorage.setItem(KEY, key);
export const dropKey = () => sessionStorage.removeItem(KEY);

export class Unauthorized extends Error {}

async function call(path, init) {
  const headers = { "X-Internal-Auth": sessionStorage.getItem(KEY), "Content-Type": "application/json" };
  const response = await fetch(path, { ...init, headers }).catch(() => {
    throw new Error("The gateway does not answer.");
  });
  if (response.status === 401) throw new Unauthorized("That is not the admin key.");
  const reply = await response.json();
  if (!reply.success) throw new Error(reply.message);
  return reply.data;
}

export const get = (path, params = {}, signal = null) => call(`${path}?${new URLSearchParams(params)}`, { signal });
export const post = (path, body = {}) => call(path, { method: "POST", body: JSON.stringify(body) });
