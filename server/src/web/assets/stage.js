// The scenario view: two orderings side by side, each with its diagram and what was observed.

import { messageOf } from "./api.js";
import { Diagram, clearSelection } from "./diagram.js";
import { html, part, show } from "./dom.js";
import { Run } from "./scenario.js";
import { RULES } from "./words.js";

/** @type {Run | null} */
let current = null;
/** Runs take turns, so that each finds the faults as the user left them. */
let turn = Promise.resolve();
let requests = 0;

/**
 * A scenario's text with the nodes that play its roles. They are set apart, since `a` is also a word.
 * @param {Run} run
 * @param {string} text
 */
const cast = (run, text) => text.split(/\{([abc])\}/).map((piece, index) => (index % 2 === 0 ? piece : html("var", {}, run.node(piece))));

/**
 * @param {Run} run
 * @param {number} index
 */
function sideView(run, index) {
  const { ordering } = run.scenario.sides[index];
  const [picture, table, outcome] = [html("div", { class: "diagram" }), html("tbody"), html("p", { class: "outcome" })];
  const heading = html("div", { class: "bar" }, html("h3", {}, ordering), html("p", { class: "quiet" }, RULES[ordering]));
  const card = html("section", { class: "card side", "aria-label": ordering }, heading, picture, html("table", {}, table), outcome);
  const diagram = new Diagram(picture, run.sides[index].recorder, { fits: true, empty: "" });
  // The questions are there from the start, so that the page does not jump as answers come.
  const looks = run.scenario.steps.flatMap((step) => (step.do === "look" ? [step] : []));
  const cells = looks.map(({ ask, expect }) => {
    const cell = html("td", {}, "…");
    const isTelling = !expect.includes(null) && expect[0] !== expect[1];
    table.append(html("tr", { class: isTelling ? "telling" : "" }, html("th", { scope: "row" }, ...cast(run, ask)), cell));
    return cell;
  });
  return { card, diagram, cells, outcome, isAsPredicted: true };
}

/**
 * @param {"running" | "predicted" | "surprised" | "failed"} state
 * @param {string} text
 */
function narrate(state, text) {
  part("stage").dataset.state = state;
  show(part("narration"), text);
}

/** @param {Run} run */
async function perform(run) {
  const views = run.sides.map((_, index) => sideView(run, index));
  part("sides").replaceChildren(...views.map(({ card }) => card));
  const story = run.scenario.steps.flatMap((step) => ("say" in step && step.say ? [html("li", { class: "ahead" }, ...cast(run, step.say))] : []));
  part("story").replaceChildren(...story);
  const highlight = (/** @type {Element | undefined} */ item) => {
    story.forEach((other) => other.setAttribute("aria-current", other === item ? "step" : "false"));
    if (item) item.className = "";
  };
  const refresh = () => views.forEach(({ diagram }) => diagram.refresh());
  const animation = setInterval(refresh, 60);
  try {
    await run.play({
      advance: () => highlight(story.find((item) => item.className === "ahead")),
      observe(side, seen, expected) {
        const view = views[side];
        const isSurprise = expected !== null && seen !== expected;
        if (isSurprise) view.isAsPredicted = false;
        const [cell] = view.cells.splice(0, 1);
        show(cell, html("b", {}, seen), ...(isSurprise ? [html("span", { class: "problem" }, ` ✕ predicted: ${expected}`)] : []));
      },
    });
  } finally {
    clearInterval(animation);
    highlight(undefined);
    refresh();
  }
  views.forEach(({ diagram, outcome, isAsPredicted }, index) => {
    // Nothing is on its way any more, so the diagram can end at its last mark.
    diagram.refresh(Math.max(...diagram.scene.marks.map((mark) => mark.timeMs)));
    show(outcome, ...cast(run, isAsPredicted ? run.scenario.sides[index].outcome : "This is not what the scenario predicts."));
  });
  if (views.every((view) => view.isAsPredicted)) narrate("predicted", "✓ The cluster did what the two orderings predict.");
  else narrate("surprised", "✕ The cluster did something else. Is someone else changing its links?");
}

/** Ends the scenario that is running, if one is. */
export function stopScenario() {
  requests += 1;
  if (current) current.stop(new Error("it was stopped"));
}

/** @param {Scenario} scenario */
export function playScenario(scenario) {
  stopScenario();
  const request = requests;
  turn = turn.then(async () => {
    if (request !== requests) return;
    clearSelection();
    show(part("stage-title"), scenario.title);
    for (const id of ["story", "sides"]) part(id).replaceChildren();
    narrate("running", "Running…");
    try {
      current = new Run(scenario);
      await perform(current);
    } catch (error) {
      if (request === requests) narrate("failed", `The scenario cannot run: ${messageOf(error)}.`);
    } finally {
      current = null;
    }
  });
}

// A tab that closes in mid-run must not leave the cluster partitioned.
window.addEventListener("pagehide", () => {
  if (current) current.restore();
  stopScenario();
});
