// Which nodes and spaces there are, and which nodes answer.
//
// A node counts as down when the page's own node cannot reach it. Injected faults do not touch
// these requests, so a node that is only cut off is still up.

import { get } from "./api.js";
import { html, part, show } from "./dom.js";

export const cluster = {
  /** The node that served the page. */
  home: "",
  /** @type {string[]} */
  nodes: [],
  /** @type {Map<string, SpaceStatus>} */
  spaces: new Map(),
  /**
   * The status of each node that is up.
   * @type {Map<string, Status>}
   */
  statuses: new Map(),
};

/** @param {string} node */
export const isUp = (node) => cluster.statuses.has(node);

export const nodesUp = () => cluster.nodes.filter(isUp);

/** Asks every node for its status. Throws if the page's own node does not give one. */
export async function survey() {
  try {
    /** @type {Status} */
    const own = await get(null, "status");
    const nodes = [...new Set([own.node, ...Object.keys(own.members)])].sort();
    const ask = (/** @type {string} */ node) => (node === own.node ? own : get(node, "status").catch(() => null));
    const statuses = (await Promise.all(nodes.map(ask))).filter(Boolean);
    cluster.home = own.node;
    cluster.nodes = nodes;
    cluster.spaces = new Map(Object.entries(own.spaces));
    cluster.statuses = new Map(statuses.map((status) => [status.node, status]));
  } catch (error) {
    cluster.statuses.clear();
    throw error;
  } finally {
    show(part("nodes"), ...cluster.nodes.map(badge));
  }
}

/**
 * What to call a node that does not answer.
 * @param {string} node
 */
export const absence = (node) => (node === cluster.home || isUp(cluster.home) ? "down" : "unknown");

/** @param {string} node */
function badge(node) {
  const status = cluster.statuses.get(node);
  const state = status ? `up${status.leader === node ? ", leader" : ""}` : absence(node);
  const attributes = { class: `badge ${status ? "good" : "bad"}`, "data-node": node };
  return html("li", attributes, status ? "● " : "✕ ", html("b", {}, node), ` ${state}`);
}
