// Making and finding elements. Strings become text nodes, never markup.

/** @typedef {Record<string, string | number>} Attributes */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {(Node | string)[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {(Node | string)[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {(Node | string)[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * @template {HTMLElement} E
 * @param {string} id
 * @param {new () => E} type
 */
export function find(id, type) {
  const element = document.getElementById(id);
  if (element instanceof type) return element;
  throw new Error(`the page has no ${type.name} #${id}`);
}

/** @param {string} id */
export const part = (id) => find(id, HTMLElement);

/**
 * Replaces an element's children unless they would look the same. That keeps selected text
 * selected, and screen readers quiet.
 * @param {Element} element
 * @param {(Node | string)[]} children
 */
export function show(element, ...children) {
  const next = fill(/** @type {Element} */ (element.cloneNode()), {}, children);
  if (!next.isEqualNode(element)) element.replaceChildren(...next.childNodes);
}

/**
 * @param {number} timeMs
 * @returns {Promise<void>}
 */
export const sleep = (timeMs) => new Promise((resolve) => setTimeout(resolve, timeMs));

/**
 * Runs `task` again and again, except while the tab is hidden.
 * @param {() => number} pauseMs
 * @param {() => Promise<void>} task
 */
export async function repeat(pauseMs, task) {
  for (;;) {
    if (!document.hidden) await task().catch(console.error);
    await sleep(pauseMs());
  }
}
