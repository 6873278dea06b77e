// How the page names things.

/** When a replica applies an update, in each ordering from the weakest on. */
export const RULES = /** @type {Record<string, string>} */ ({
  none: "applies an update on receipt",
  fifo: "applies each origin's updates in the order they were made",
  causal: "applies an update after all that its origin had applied",
  significant: "applies an update after those that it conflicts with",
  total: "applies all updates in one order, everywhere",
});

/**
 * @param {string} text
 * @param {number} most
 */
export function shorten(text, most) {
  const characters = [...text.slice(0, 2 * most + 2)];
  return characters.length > most ? `${characters.slice(0, most - 1).join("")}…` : text;
}

/** @param {number} timeMs */
export function duration(timeMs) {
  if (timeMs < 1000) return `${Math.max(0, Math.round(timeMs))} ms`;
  return timeMs < 100000 ? `${(timeMs / 1000).toFixed(1)} s` : `${Math.round(timeMs / 60000)} min`;
}

/**
 * @param {Operation} operation
 * @param {string} prefix What to leave out of the key.
 */
function phrase({ op, key, member, preview = "" }, prefix) {
  const name = key.slice(prefix.length);
  if (op === "put") return `${name} = ${preview}`;
  if (op === "add") return `${name} ${preview.startsWith("-") ? `−${preview.slice(1)}` : `+${preview}`}`;
  if (op === "delete" || op === "read") return `${op} ${name}`;
  return `${name}: ${op} ${member === undefined ? preview : member}`;
}

/**
 * What an update does.
 * @param {Update} update
 * @param {string} prefix
 */
export function summary({ operations }, prefix) {
  const more = operations.length > 3 ? [`and ${operations.length - 3} more`] : [];
  return [...operations.slice(0, 3).map((operation) => phrase(operation, prefix)), ...more].join(", ");
}

/**
 * Some updates of one origin, such as `a:1–3`.
 * @param {Span} span
 */
export function spanName({ origin, node, first, last }) {
  return `${origin === "0" ? "log" : node || origin}:${first === last ? first : `${first}–${last}`}`;
}
