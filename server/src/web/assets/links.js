// The controls for the faults on each link. They show what the nodes report, whoever set it.

import { get, messageOf, setFaults, statusOf } from "./api.js";
import { cluster, nodesUp } from "./cluster.js";
import { find, html, part, show } from "./dom.js";

/** Slow enough to see an arrow slope, and fast enough for Raft to keep its leader. */
const SLOW_MS = 300;

/** @type {{field: "delay_ms" | "jitter_ms" | "loss", name: string, most: number, factor: number}[]} */
const NUMBERS = [
  { field: "delay_ms", name: "delay in ms", most: 3600000, factor: 1 },
  { field: "jitter_ms", name: "jitter in ms", most: 3600000, factor: 1 },
  { field: "loss", name: "loss in percent", most: 100, factor: 100 },
];

/** @type {{from: string, to: string, row: HTMLElement, numbers: HTMLInputElement[], cut: HTMLInputElement}[]} */
let links = [];
let builtFor = "";
/** A node's faults are read and replaced as a whole, so changes take turns. */
let turn = Promise.resolve();
let changes = 0;

/**
 * @param {string[]} nodes
 * @param {(faults: Faults, node: string) => void} edit
 */
function change(nodes, edit) {
  const apply = async (/** @type {string} */ node) => {
    const faults = await get(node, "faults");
    edit(faults, node);
    await setFaults(node, faults);
  };
  changes += 1;
  turn = turn
    .then(() => Promise.all(nodes.map(apply)))
    .then(() => "", messageOf)
    .then((problem) => show(part("links-problem"), problem));
}

/**
 * @param {string} from
 * @param {string} to
 */
function link(from, to) {
  const set = (/** @type {LinkFaults} */ fields) => change([from], (faults) => {
    faults.links[to] = { ...faults.links[to], ...fields };
  });
  const numbers = NUMBERS.map(({ field, name, most, factor }) => {
    const input = html("input", { type: "number", min: 0, max: most, name: field, "aria-label": `${from} to ${to}: ${name}` });
    input.addEventListener("change", () => input.reportValidity() && set({ [field]: Number(input.value) / factor }));
    return input;
  });
  const cut = html("input", { type: "checkbox", name: "cut", "aria-label": `${from} to ${to}: cut` });
  cut.addEventListener("change", () => set({ cut: cut.checked }));
  const cells = [...numbers, cut].map((input) => html("td", {}, input));
  const row = html("tr", { "data-link": `${from}>${to}` }, html("th", { scope: "row" }, `${from} → ${to}`), ...cells);
  return { from, to, row, numbers, cut };
}

export async function refreshLinks() {
  const { nodes } = cluster;
  if (builtFor !== nodes.join()) {
    builtFor = nodes.join();
    links = nodes.flatMap((from) => nodes.filter((to) => to !== from).map((to) => link(from, to)));
    part("links").replaceChildren(...links.map(({ row }) => row));
  }
  const before = changes;
  await turn;
  /** @type {Map<string, Faults>} */
  const reported = new Map();
  let note = nodes.length === 1 ? "A cluster of one has no links." : "";
  const refused = (/** @type {unknown} */ error) => {
    if (statusOf(error) === 403) note = "Start the nodes with --allow-faults to change links, and to write at other nodes.";
  };
  await Promise.all(nodesUp().map((node) => get(node, "faults").then((faults) => reported.set(node, faults), refused)));
  if (changes !== before) return;
  show(part("links-note"), note);
  for (const id of ["slow", "heal"]) find(id, HTMLButtonElement).disabled = reported.size === 0;
  for (const { from, to, row, numbers, cut } of links) {
    const faults = reported.get(from);
    const state = (faults && faults.links[to]) || {};
    for (const input of [...numbers, cut]) input.disabled = !faults;
    cut.checked = Boolean(state.cut);
    row.className = Object.values(state).some(Boolean) ? "faulty" : "";
    NUMBERS.forEach(({ field, factor }, index) => {
      if (numbers[index] !== document.activeElement) numbers[index].value = String(Math.round((state[field] || 0) * factor));
    });
  }
}

export function startLinks() {
  part("heal").addEventListener("click", () => change(nodesUp(), (faults) => {
    faults.links = {};
  }));
  part("slow").addEventListener("click", () => change(nodesUp(), (faults, node) => {
    for (const to of cluster.nodes.filter((other) => other !== node)) faults.links[to] = { ...faults.links[to], delay_ms: SLOW_MS };
  }));
}
