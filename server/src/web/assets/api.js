// Requests. All go to the node that served the page, which passes them on to the node they name.

const TOKEN = "ordo-token";
/** How much longer than its timeout a request may take, since it can travel two hops. */
const GRACE_MS = 4000;

/** The path and type of the objects that each operation writes. */
export const PATHS = /** @type {Record<string, string>} */ ({
  put: "kv",
  delete: "kv",
  add: "counters",
  insert: "sets",
  remove: "sets",
  deposit: "accounts",
  withdraw: "accounts",
  transfer: "accounts",
});

/** A request that failed. The status is 0 if there was no answer. */
export class Problem extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** @param {unknown} error */
export const statusOf = (error) => (error instanceof Problem ? error.status : undefined);

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;

/** @param {string} token */
export const setToken = (token) => sessionStorage.setItem(TOKEN, token);

/**
 * @typedef {object} Options
 * @property {string} [method]
 * @property {string} [body]
 * @property {Record<string, string | number>} [query]
 * @property {Record<string, string>} [headers]
 * @property {number} [timeoutMs]
 * @property {boolean} [keepalive] Whether the request outlives the page.
 */

/**
 * @param {string | null} node Where to carry it out. Null is the node that served the page.
 * @param {string} path What follows `/v1/`.
 * @param {Options} options
 */
async function request(node, path, { method, body, query = {}, headers = {}, timeoutMs = 2000, keepalive } = {}) {
  const pairs = Object.entries({ ...query, timeout: `${timeoutMs}ms` });
  const search = pairs.map(([name, value]) => `${name}=${encodeURIComponent(value)}`).join("&");
  const sent = new Headers(headers);
  if (node) sent.set("Ordo-Node", node);
  if (hasToken()) sent.set("Authorization", `Bearer ${sessionStorage.getItem(TOKEN)}`);
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(), timeoutMs + GRACE_MS);
  let response, text;
  try {
    const init = { method, body, keepalive, headers: sent, signal: giveUp.signal };
    response = await fetch(`v1/${path}?${search}`, { ...init, cache: "no-store" });
    text = await response.text();
  } catch (error) {
    throw new Problem(0, "the node that served this page does not answer");
  } finally {
    clearTimeout(timer);
  }
  if (response.ok) return { headers: response.headers, text };
  const isProblem = (response.headers.get("Content-Type") || "").includes("json");
  throw new Problem(response.status, isProblem ? JSON.parse(text).detail : `HTTP ${response.status}`);
}

/**
 * @param {string | null} node
 * @param {string} path
 * @param {Options["query"]} [query]
 * @returns {Promise<any>}
 */
export async function get(node, path, query) {
  return JSON.parse((await request(node, path, { query })).text);
}

/**
 * Replaces the faults on what a node sends.
 * @param {string} node
 * @param {Faults} faults
 */
export async function setFaults(node, faults) {
  await request(node, "faults", { method: "PUT", body: JSON.stringify(faults), timeoutMs: 5000, keepalive: true });
}

/**
 * @param {string} type
 * @param {string} space
 * @param {string} key
 */
function objectPath(type, space, key) {
  if (key === "." || key === "..") throw new Error(`a browser cannot name the key "${key}" in a URL`);
  return `${type}/${space}/${encodeURIComponent(key)}`;
}

/**
 * One replica's own copy of an object, as text. It is null for a missing register.
 * @param {string} node
 * @param {string} space
 * @param {string} type
 * @param {string} key
 */
export async function read(node, space, type, key) {
  try {
    const { text } = await request(node, objectPath(type, space, key), { query: { read: "local" }, timeoutMs: 5000 });
    if (type === "kv") return text;
    // Sums can be too large for a JavaScript number, so they stay digits.
    return type === "sets" ? `{${JSON.parse(text).members.join(", ")}}` : text.replace(/[^-\d]/g, "");
  } catch (error) {
    if (statusOf(error) === 404) return null;
    throw error;
  }
}

/**
 * Writes with no session, as a new client would, and gives the update's id.
 * @param {string} node
 * @param {string} space
 * @param {string} key
 * @param {Change} change
 * @param {Record<string, string>} [headers]
 */
export async function write(node, space, key, change, headers) {
  const [[operation, argument]] = Object.entries(change);
  const isRegister = PATHS[operation] === "kv";
  const method = isRegister ? operation.toUpperCase() : "POST";
  const body = isRegister ? String(argument) : JSON.stringify(change);
  const answer = await request(node, objectPath(PATHS[operation], space, key), { method, body, headers, timeoutMs: 5000 });
  return answer.headers.get("Ordo-Update") || "";
}
