// The live view: one space's diagram, with the contents and the controls under it.

import { cluster } from "./cluster.js";
import { refreshContents } from "./contents.js";
import { Diagram, clearSelection } from "./diagram.js";
import { find, html, part, repeat, show } from "./dom.js";
import { refreshLinks, startLinks } from "./links.js";
import { Recorder } from "./recorder.js";
import { RULES } from "./words.js";
import { refreshWriters, startWriting } from "./write.js";

const EMPTY = "No updates yet. Run a scenario above, or write below.";
const scroll = find("scroll", HTMLInputElement);

/** @type {Diagram} */
let diagram;

function showPosition() {
  const { start, latestStart } = diagram;
  show(part("pause"), start === null ? "Pause" : "Resume");
  scroll.disabled = latestStart === 0;
  scroll.valueAsNumber = start === null || latestStart === 0 ? 1 : start / latestStart;
}

/** @param {string} space */
function choose(space) {
  clearSelection();
  diagram = new Diagram(part("live-diagram"), new Recorder(space), { fits: false, empty: EMPTY });
  diagram.onScroll = showPosition;
}

function showRule() {
  const space = cluster.spaces.get(diagram.recorder.space);
  if (space) show(part("rule"), space.error || `A replica ${RULES[space.ordering]}.`);
}

function offerSpaces() {
  const rank = (/** @type {SpaceStatus} */ space) => Object.keys(RULES).indexOf(space.ordering);
  const spaces = [...cluster.spaces].sort(([, one], [, other]) => rank(one) - rank(other));
  const [first] = spaces.find(([, space]) => space.ordering === "causal") || spaces[0];
  for (const [name, { ordering, protocol }] of spaces) {
    const input = html("input", { type: "radio", name: "space", value: name });
    input.checked = name === first;
    input.addEventListener("change", () => choose(name));
    part("spaces").append(html("label", { title: `${ordering}, by the ${protocol} protocol` }, input, html("span", {}, name)));
  }
  choose(first);
}

/**
 * @param {() => number} pauseMs
 * @param {() => Promise<void>} task
 */
function whileShown(pauseMs, task) {
  repeat(pauseMs, async () => (part("live").hidden ? undefined : task()));
}

export function startLive() {
  offerSpaces();
  startLinks();
  startWriting(() => diagram.recorder.space);
  part("pause").addEventListener("click", () => diagram.scrollTo(diagram.start === null ? diagram.latestStart : null));
  scroll.addEventListener("input", () => diagram.scrollTo(scroll.valueAsNumber * diagram.latestStart));

  // A busy cluster is asked less often, so that watching does not add to its load.
  const pace = () => (diagram.recorder.busyRate > 0 ? 1000 : 250);
  whileShown(pace, async () => {
    const { recorder } = diagram;
    await recorder.poll();
    const rate = Number(recorder.busyRate.toPrecision(2)).toLocaleString("en");
    show(part("sampling"), recorder.busyRate > 0 ? `Showing a sample of about ${rate} updates a second` : "");
  });
  whileShown(() => 2 * pace(), () => refreshContents(diagram.recorder));
  whileShown(() => 700, refreshLinks);
  whileShown(() => 80, async () => {
    diagram.refresh();
    showPosition();
    showRule();
    refreshWriters();
  });
}
