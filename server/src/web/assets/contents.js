// The replicas' contents side by side.
//
// Convergence is judged by the digests, which cover everything. The table is only a window: the
// first registers, and the other objects that the diagram has lately seen, as those cannot be listed.

import { PATHS, get, read } from "./api.js";
import { absence, cluster, isUp, nodesUp } from "./cluster.js";
import { find, html, part, show } from "./dom.js";
import { shorten } from "./words.js";

const MOST_REGISTERS = 50;
const MOST_OTHERS = 6;

/**
 * One replica's copy. `values` is by `rowName`, and `through` is the last key of a listing that has more.
 * @typedef {{stamp: string, digest: Digest, values: Map<string, string | null>, through: string | null}} Copy
 */

/** @type {Map<string, Copy>} */
let copies = new Map();

/**
 * @param {string} type
 * @param {string} key
 */
const rowName = (type, key) => JSON.stringify([key, type]);

/**
 * @param {string} node
 * @param {string} space
 * @param {string} prefix
 * @param {string[]} others
 * @returns {Promise<Copy>}
 */
async function fetchCopy(node, space, prefix, others) {
  /** @type {Digest} */
  const digest = await get(node, `digest/${space}`);
  const stamp = JSON.stringify([space, prefix, others, digest.digest]);
  const known = copies.get(node);
  if (known && known.stamp === stamp) return known;
  /** @type {Listing} */
  const { entries, more } = await get(node, `kv/${space}`, { prefix, values: "true", read: "local", limit: MOST_REGISTERS });
  /** @type {Copy["values"]} */
  const values = new Map(entries.map(({ key, value, value_base64: bytes }) => [rowName("kv", key), value === undefined ? `base64 ${bytes}` : value]));
  for (const name of others) {
    const [key, type] = JSON.parse(name);
    if (holds(node, space, key)) values.set(name, await read(node, space, type, key).catch(() => "?"));
  }
  return { stamp, digest, values, through: more && entries.length > 0 ? entries[entries.length - 1].key : null };
}

/**
 * @param {string} node
 * @param {string} space
 * @param {string} key
 */
function holds(node, space, key) {
  const status = cluster.spaces.get(space);
  const rules = Object.entries(status ? status.placement : {}).filter(([prefix]) => key.startsWith(prefix));
  rules.sort(([one], [other]) => other.length - one.length);
  return rules.length === 0 || rules[0][1].includes(node);
}

/** Whether each part of the space has the same digest at all of its holders that answered. */
function agree() {
  const parts = [...copies.values()].flatMap(({ digest }) => Object.entries(digest.parts || { "*": digest.digest }));
  const last = new Map(parts);
  return parts.every(([name, digest]) => last.get(name) === digest);
}

/**
 * A row, unless it lies past the end of some node's listing.
 * @param {string} space
 * @param {string} name
 */
function row(space, name) {
  const [key, type] = JSON.parse(name);
  const isUnknown = (/** @type {Copy} */ { through, values }) => through !== null && key > through && !values.has(name);
  if (type === "kv" && [...copies.values()].some(isUnknown)) return [];
  const values = cluster.nodes.map((node) => {
    const copy = copies.get(node);
    if (!copy || !holds(node, space, key)) return undefined;
    return copy.values.has(name) ? copy.values.get(name) : null;
  });
  const differs = new Set(values.filter((value) => value !== undefined)).size > 1;
  const cells = values.map((value, index) => {
    if (typeof value === "string") return html("td", { title: shorten(value, 400) }, shorten(value, 80));
    return html("td", { class: "absent" }, value === null ? "none" : copies.has(cluster.nodes[index]) ? "not a holder" : "?");
  });
  const kind = type === "kv" ? [] : [html("small", {}, ` ${type.slice(0, -1)}`)];
  const sign = html("td", { class: "sign" }, ...(differs ? [html("span", { role: "img", "aria-label": "differs" }, "≠")] : []));
  return [html("tr", { class: differs ? "differs" : "" }, html("th", { scope: "row", title: key }, html("bdi", {}, shorten(key, 80)), ...kind), ...cells, sign)];
}

/** @param {import("./recorder.js").Recorder} recorder */
export async function refreshContents({ space, traces }) {
  const prefix = find("prefix", HTMLInputElement).value;
  const operations = [...traces.values()].flatMap(({ update }) => update.operations).reverse();
  const unlisted = operations.filter(({ op, key }) => op in PATHS && PATHS[op] !== "kv" && key.startsWith(prefix));
  const others = [...new Set(unlisted.map(({ op, key }) => rowName(PATHS[op], key)))].slice(0, MOST_OTHERS).sort();
  /** @type {Map<string, Copy>} */
  const fetched = new Map();
  await Promise.all(nodesUp().map((node) => fetchCopy(node, space, prefix, others).then((copy) => fetched.set(node, copy), () => {})));
  copies = fetched;

  const names = [...new Set([...copies.values()].flatMap(({ values }) => [...values.keys()]))].sort();
  const rows = names.flatMap((name) => row(space, name));
  const heading = (/** @type {string} */ node) => html("th", {}, isUp(node) ? node : `${node} (${absence(node)})`);
  const head = html("tr", {}, html("th", {}, "Key"), ...cluster.nodes.map(heading), html("td", { class: "sign" }));
  show(part("contents"), html("thead", {}, head), html("tbody", {}, ...rows));

  const silent = cluster.nodes.filter((node) => !copies.has(node));
  const [mood, verdict] = !agree() ? ["warn", "≠ replicas differ"] : silent.length > 0 ? ["warn", `? no word from ${silent.join(", ")}`] : ["good", "✓ converged"];
  part("convergence").className = `badge ${mood}`;
  show(part("convergence"), verdict);
  const keys = Math.max(0, ...[...copies.values()].map(({ digest }) => digest.keys));
  const note = keys > rows.length ? `Showing ${rows.length} of ${keys.toLocaleString("en")} keys.` : rows.length === 0 && copies.size > 0 ? "This space is empty." : "";
  show(part("contents-note"), note);
}
