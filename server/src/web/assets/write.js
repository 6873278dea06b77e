// The form that writes at any replica.

import { messageOf, statusOf, write } from "./api.js";
import { cluster, isUp } from "./cluster.js";
import { find, html, part, show } from "./dom.js";

/** Each operation's description, and the name of its argument. */
const OPERATIONS = /** @type {Record<string, string[]>} */ ({
  put: ["put a register", "Value"],
  delete: ["delete a register", ""],
  add: ["add to a counter", "Amount"],
  insert: ["insert into a set", "Member"],
  remove: ["remove from a set", "Member"],
  deposit: ["deposit into an account", "Amount"],
  withdraw: ["withdraw from an account", "Amount"],
});

const operation = find("operation", HTMLSelectElement);
const value = find("value", HTMLInputElement);
let submissions = 0;

/** @returns {Change} */
function chosenChange() {
  const argument = OPERATIONS[operation.value][1];
  if (argument !== "Amount") return { [operation.value]: argument === "Member" ? [value.value] : value.value };
  if (!/^\s*[-+]?\d{1,15}\s*$/.test(value.value)) throw new Error("the amount must be a whole number of at most 15 digits");
  return { [operation.value]: Number(value.value) };
}

/**
 * @param {string} node
 * @param {string} space
 */
async function submit(node, space) {
  const submission = ++submissions;
  const report = (/** @type {string} */ mood, /** @type {string} */ text) => {
    if (submission !== submissions) return;
    part("written").className = mood;
    show(part("written"), text);
  };
  report("quiet", `Waiting for ${node}…`);
  const startMs = Date.now();
  try {
    await write(node, space, find("key", HTMLInputElement).value, chosenChange());
    report("quiet", `✓ ${node} confirmed the write in ${Date.now() - startMs} ms.`);
  } catch (error) {
    const mayHappen = statusOf(error) === 504 || statusOf(error) === 0;
    report("problem", `${mayHappen ? "Not confirmed" : "Not written"}: ${messageOf(error)}`);
  }
}

export function refreshWriters() {
  const button = (/** @type {string} */ node) => html("button", { class: "primary", value: node, "aria-label": `Write at ${node}`, ...(isUp(node) ? {} : { disabled: "" }) }, node);
  show(part("writers"), ...cluster.nodes.map(button));
}

/** @param {() => string} space The space that is shown. */
export function startWriting(space) {
  operation.append(...Object.entries(OPERATIONS).map(([name, [text]]) => html("option", { value: name }, text)));
  operation.addEventListener("change", () => {
    const argument = OPERATIONS[operation.value][1];
    show(part("value-name"), argument || "Value");
    value.disabled = !argument;
    if (argument === "Amount" && !Number(value.value)) value.value = "1";
  });
  find("write", HTMLFormElement).addEventListener("submit", (event) => {
    event.preventDefault();
    submit(event.submitter instanceof HTMLButtonElement ? event.submitter.value : cluster.home, space());
  });
}
