// The story of the selected update: its class, what it follows, and what it waited for at each node.

import { cluster } from "./cluster.js";
import { html, part, show } from "./dom.js";
import { chip } from "./drawing.js";
import { covers } from "./recorder.js";
import { duration, spanName, summary } from "./words.js";

/** @typedef {{figure: Figure, scene: Scene, recorder: import("./recorder.js").Recorder}} Subject */

/**
 * The chips of the latest few updates in the diagram that pass a test.
 * @param {Scene} scene
 * @param {(update: Update) => boolean} test
 */
function chips(scene, test) {
  const found = scene.figures.filter(({ trace }) => test(trace.update));
  return found.slice(-4).flatMap(({ trace }) => [" ", chip(trace)]);
}

/**
 * @param {Scene} scene
 * @param {Span[]} spans
 */
const mention = (scene, spans) => [spans.map(spanName).join(", "), ...chips(scene, (update) => covers(spans, update))];

/**
 * What an update's protocol says that it follows.
 * @param {Subject} subject
 * @returns {[string, (string | Node)[]]}
 */
function past({ figure: { trace }, scene, recorder }) {
  const { update } = trace;
  const space = cluster.spaces.get(recorder.space);
  if (![...trace.at.values()].some(({ position }) => position !== null)) return ["Follows", ["not known until it is delivered"]];
  if (space && space.protocol === "vector") {
    const own = { origin: update.origin, node: update.node, first: 1, last: update.sequence };
    const spans = [...update.after.filter((span) => span.origin !== update.origin), own];
    const entry = (/** @type {string} */ node) => `${node}: ${spans.filter((span) => span.node === node).map((span) => span.last).join("/") || 0}`;
    return ["Vector clock", [`[${scene.nodes.map(entry).join(", ")}]`]];
  }
  if (update.after.length > 0) return ["Follows", mention(scene, update.after)];
  const isUnnamed = space && !["none", "significant"].includes(space.ordering) && (update.sequence > 1 || space.ordering !== "fifo");
  return ["Follows", [isUnnamed ? `what ${space.protocol} puts before it` : "nothing"]];
}

/**
 * @param {Subject} subject
 * @param {string} node
 * @returns {(string | Node)[]}
 */
function fate({ figure: { trace, made, awaited }, scene }, node) {
  const { destinations, class: kind } = trace.update;
  const sighting = trace.at.get(node);
  if (destinations && !destinations.includes(node)) return ["does not hold this key"];
  if (!sighting) return [awaited.includes(node) ? "not received yet" : "applied, at a time that the page did not see"];
  const { receivedMs, deliveredMs, position, wasHeld, waitsFor, releasedBy } = sighting;
  const cause = waitsFor.length > 0 ? [" for ", ...mention(scene, waitsFor)] : [];
  if (position === null) return ["received, and still held back", ...cause];
  if (receivedMs === null || deliveredMs === null) return ["delivered before the node restarted"];
  const travel = duration(receivedMs - (made ? made.timeMs : trace.madeMs));
  if (node === trace.update.node && !wasHeld) return [kind === "total" ? `made, and delivered ${travel} later, once its place was agreed` : "made, and delivered at once"];
  if (!wasHeld) return [`received after ${travel}, and delivered at once`];
  const releaser = chips(scene, ({ id }) => id === releasedBy);
  const release = releasedBy ? ["; released by", ...(releaser.length > 0 ? releaser : [` ${releasedBy}`])] : [];
  return [`received after ${travel}, and held back ${duration(deliveredMs - receivedMs)}`, ...cause, ...release];
}

/** @param {Subject | null} subject */
export function showDetails(subject) {
  const panel = part("details");
  panel.hidden = !subject;
  if (!subject) return;
  const { figure: { trace }, scene, recorder } = subject;
  const { origin, node, sequence } = trace.update;
  const space = cluster.spaces.get(recorder.space);
  const ignoresClass = space && !["significant", "total"].includes(space.ordering);
  const list = (/** @type {[string, (string | Node)[]][]} */ rows) => html("dl", {}, ...rows.flatMap(([term, text]) => [html("dt", {}, term), html("dd", {}, ...text)]));
  show(
    panel,
    html("h2", {}, chip(trace), " ", html("bdi", {}, summary(trace.update, recorder.prefix))),
    list([
      ["Update", [`${spanName({ origin, node, first: sequence, last: sequence })} in ${recorder.space}`]],
      ["Class", [trace.update.class, ...(ignoresClass ? [html("small", {}, ` (${space.ordering} treats all classes alike)`)] : [])]],
      past(subject),
    ]),
    list(scene.nodes.map((name) => [`At ${name}`, fate(subject, name)])),
  );
}
