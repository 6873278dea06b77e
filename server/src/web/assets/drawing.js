// Turns a scene into SVG. Shapes and numbers carry all the meaning, and colour only repeats it.

import { absence, isUp } from "./cluster.js";
import { html, svg } from "./dom.js";
import { duration, shorten, summary } from "./words.js";

const COLOURS = 6;
const RADIUS = 10;
const LETTER_WIDTH = 7.8;
const TICK_GAP = 100;
/** The room around the lines. The names of the nodes are on the left. */
export const MARGIN = { left: 84, right: 16, top: 48, bottom: 64 };

/**
 * The part of a scene that is drawn, and how large.
 * @typedef {object} Frame
 * @property {number} width
 * @property {number} height
 * @property {(x: number) => number} place From the scene's axis to the drawing's.
 * @property {(timeMs: number) => string} clock
 * @property {string} prefix What to leave out of keys.
 * @property {string} selected An update's id, or nothing.
 */

/**
 * @param {Mark["kind"]} kind
 * @param {number} x
 * @param {number} y
 * @param {number} [number]
 */
function shape(kind, x, y, number) {
  if (kind === "received") return [svg("circle", { class: "received", cx: x, cy: y, r: RADIUS - 3 })];
  const body = kind === "made"
    ? svg("rect", { class: "made", x: x - RADIUS, y: y - RADIUS, width: 2 * RADIUS, height: 2 * RADIUS, rx: 3 })
    : svg("circle", { class: "delivered", cx: x, cy: y, r: RADIUS + 1 });
  return number === undefined ? [body] : [body, svg("text", { class: "number", x, y }, shortNumber(number))];
}

/**
 * Two digits fit in a mark, and a hundred updates never fit in the view.
 * @param {number} number
 */
const shortNumber = (number) => String(((number - 1) % 99) + 1);

/**
 * The classes that give an update its colour.
 * @param {Trace} trace
 */
const colour = (trace) => `update colour-${(trace.number - 1) % COLOURS}`;

/**
 * An update's number, for use in text.
 * @param {Trace} trace
 */
export const chip = (trace) => html("span", { class: `chip ${colour(trace)}` }, shortNumber(trace.number));

/**
 * An arrow that stops `gap` short of its end.
 * @param {string} kind
 * @param {number[]} from
 * @param {number[]} to
 * @param {number} gap
 * @param {number} bend How far along it the curve's control point is. A half is straight.
 */
function arrow(kind, [x1, y1], [x2, y2], gap, bend = 0.5) {
  const [x, y] = [x1 + bend * (x2 - x1), (y1 + y2) / 2];
  const length = Math.hypot(x2 - x, y2 - y) || 1;
  const [dx, dy] = [(x2 - x) / length, (y2 - y) / length];
  const back = (/** @type {number} */ along, across = 0) => `${x2 - dx * along - dy * across} ${y2 - dy * along + dx * across}`;
  const d = `M${x1} ${y1}${bend === 0.5 ? "L" : `Q${x} ${y} `}${back(gap + 8)}`;
  return [
    svg("path", { class: "target", d }),
    svg("path", { class: kind, d }),
    svg("path", { class: "head", d: `M${back(gap)}L${back(gap + 11, 4.5)}L${back(gap + 11, -4.5)}Z` }),
  ];
}

/**
 * A bracket under a line, from a receipt to its delivery.
 * @param {number} from
 * @param {number} to
 * @param {number} y
 * @param {number} depth
 * @param {boolean} isOver
 */
const bracket = (from, to, y, depth, isOver) => svg("path", { class: "wait", d: `M${from} ${y}v${depth}H${to}${isOver ? `v${-depth}` : ""}` });

/** Hands out rows so that things which overlap in x do not share one. */
class Rows {
  constructor() {
    /** @type {Map<string, number[][]>} */
    this.taken = new Map();
  }

  /**
   * The first of two rows that is free from `from` to `to`, or -1.
   * @param {string} place
   * @param {number} from
   * @param {number} to
   */
  claim(place, from, to) {
    return [0, 1].findIndex((row) => {
      const stretches = this.taken.get(`${row} ${place}`) || [];
      if (stretches.some(([start, end]) => start < to && from < end)) return false;
      this.taken.set(`${row} ${place}`, [...stretches, [from, to]]);
      return true;
    });
  }
}

class Drawing {
  /**
   * @param {Scene} scene
   * @param {Frame} frame
   */
  constructor(scene, frame) {
    this.scene = scene;
    this.frame = frame;
    this.rows = new Rows();
    this.now = frame.place(scene.width);
    this.points = scene.marks.map((mark) => this.point(mark)).filter(([x]) => x > 0 && x < frame.width);
    // Words about waits go on top of all lines.
    /** @type {Map<Trace, SVGElement[]>} */
    this.notes = new Map();
  }

  /** @param {string} node */
  y(node) {
    const { nodes } = this.scene;
    const share = nodes.length > 1 ? nodes.indexOf(node) / (nodes.length - 1) : 0.5;
    return MARGIN.top + share * (this.frame.height - MARGIN.top - MARGIN.bottom);
  }

  /** @param {Mark} mark */
  point(mark) {
    return [this.frame.place(mark.x), this.y(mark.node)];
  }

  /**
   * A bend that keeps an arrow off the marks on the lines that it crosses, where it would seem to stop.
   * @param {number[]} from
   * @param {number[]} to
   */
  bend([x1, y1], [x2, y2]) {
    const isClear = (/** @type {number} */ bend) => this.points.every(([x, y]) => {
      const share = (y - y1) / (y2 - y1);
      const crossing = x1 + (x2 - x1) * (2 * share * (1 - share) * bend + share * share);
      return share <= 0 || share >= 1 || Math.abs(crossing - x) > 2 * RADIUS + (x2 - x1) / 20;
    });
    return [0.5, 0.8, 0.2, 0.95].find(isClear);
  }

  ticks() {
    const { place, clock, width, height } = this.frame;
    let free = -Infinity;
    return this.scene.marks.flatMap((mark) => {
      const x = place(mark.x);
      if (x < free) return [];
      free = x + TICK_GAP;
      if (x < MARGIN.left || x > width - 30) return [];
      const line = svg("path", { class: "grid", d: `M${x} ${MARGIN.top}V${height - 20}` });
      return [line, svg("text", { class: "tick", x, y: height - 5 }, clock(mark.timeMs))];
    });
  }

  /** @param {string} node */
  line(node) {
    return svg("path", { class: isUp(node) ? "line" : "line down", d: `M0 ${this.y(node)}H${this.frame.width}` });
  }

  /** @param {string} node */
  name(node) {
    const at = { x: 22, y: this.y(node) };
    const name = svg("text", { class: node.length > 2 ? "node long" : "node", ...at }, shorten(node, 6));
    return isUp(node) ? [name] : [name, svg("text", { class: "absence", x: 24, y: at.y + 24 }, absence(node))];
  }

  /**
   * The way of an update to one node, and its wait there.
   * @param {Figure} figure
   * @param {string} node
   */
  journey({ trace, made, marks, awaited }, node) {
    const [received, delivered] = ["received", "delivered"].map((kind) => marks.find((mark) => mark.node === node && mark.kind === kind));
    const arrival = received || delivered;
    const parts = [];
    if (made && made.node !== node) {
      const [from, y] = [this.point(made), this.y(node)];
      const to = arrival ? this.point(arrival) : [this.now, y + Math.sign(from[1] - y) * 22];
      if (arrival) parts.push(...arrow("flight", from, to, received ? RADIUS - 1 : RADIUS + 2, this.bend(from, to)));
      else if (awaited.includes(node)) parts.push(...arrow("flight pending", from, to, 0));
    }
    // A totally ordered update waits at its own origin too, for its place in the order.
    const start = made && made.node === node && arrival ? made : received;
    const sighting = trace.at.get(node);
    if (!start || !sighting || (!delivered && sighting.position !== null)) return parts;
    const [from, y] = this.point(start);
    const to = delivered ? this.point(delivered)[0] : this.now;
    const depth = 21 + 15 * Math.max(0, this.rows.claim(`under ${node}`, from, to));
    const time = duration((delivered ? delivered.timeMs : this.scene.nowMs) - start.timeMs);
    const text = [`${start === made ? "waits" : "held"} ${time}`, time].find((words) => words.length * LETTER_WIDTH + 12 < to - from);
    parts.push(bracket(from, to, y, depth, Boolean(delivered)));
    if (text) {
      const [x, half] = [(from + to) / 2, (text.length * LETTER_WIDTH) / 2 + 2];
      const cover = svg("rect", { class: "cover", x: x - half, y: y + depth - 7, width: 2 * half, height: 14 });
      this.notes.set(trace, [...(this.notes.get(trace) || []), cover, svg("text", { class: "waited", x, y: y + depth }, text)]);
    }
    return parts;
  }

  /** @param {Figure} figure */
  label({ trace, made }) {
    if (!made) return [];
    const text = shorten(summary(trace.update, this.frame.prefix), 24);
    const [x, y] = this.point(made);
    const width = text.length * LETTER_WIDTH;
    if (x < MARGIN.left - RADIUS || x > this.frame.width) return [];
    // Arrows leave to the right, so below the first line the left is the clearer side.
    const isLeft = made.node !== this.scene.nodes[0] && x - width > MARGIN.left - 30;
    const from = isLeft ? x - width : Math.min(x - RADIUS, this.frame.width - width);
    const row = this.rows.claim(`over ${made.node}`, from, from + width + 6);
    return row < 0 ? [] : [svg("text", { class: "label", "text-anchor": isLeft ? "end" : "start", x: isLeft ? x : from, y: y - 18 - 16 * row }, text)];
  }

  /** @param {Figure} figure */
  isInView({ trace, marks, awaited }) {
    const places = marks.map((mark) => this.frame.place(mark.x));
    const isOpen = awaited.length > 0 || [...trace.at.values()].some(({ position }) => position === null);
    // Long arrows from far in the past would bury the present, as when a node has been down for a while.
    const reach = isOpen ? -2 * this.frame.width : 0;
    return Math.min(...places) < this.frame.width + RADIUS && Math.max(...places) > reach;
  }

  /**
   * @param {Figure} figure
   * @param {SVGElement[]} parts
   */
  group({ trace }, parts) {
    const { selected } = this.frame;
    const emphasis = selected && (selected === trace.update.id ? " selected" : " faded");
    return svg("g", { class: colour(trace) + emphasis, "data-update": trace.update.id }, ...parts);
  }
}

/**
 * @param {Scene} scene
 * @param {Frame} frame
 */
export function draw(scene, frame) {
  const drawing = new Drawing(scene, frame);
  const figures = scene.figures.filter((figure) => drawing.isInView(figure));
  const journeys = (/** @type {Figure} */ figure) => scene.nodes.flatMap((node) => drawing.journey(figure, node));
  const marks = (/** @type {Figure} */ figure) => figure.marks.flatMap((mark) => shape(mark.kind, frame.place(mark.x), drawing.y(mark.node), figure.trace.number));
  return [
    ...drawing.ticks(),
    ...scene.nodes.map((node) => drawing.line(node)),
    ...figures.map((figure) => drawing.group(figure, journeys(figure))),
    ...figures.map((figure) => drawing.group(figure, [...(drawing.notes.get(figure.trace) || []), ...drawing.label(figure), ...marks(figure)])),
    svg("rect", { class: "cover", width: 50, height: frame.height }),
    ...scene.nodes.flatMap((node) => drawing.name(node)),
  ];
}

/** The items of a list that explains the shapes. */
export function legend() {
  /** @type {[string, SVGElement[]][]} */
  const items = [
    ["made", shape("made", 28, 13)],
    ["on its way, or lost", arrow("flight pending", [0, 13], [40, 13], 0)],
    ["received, not yet delivered", shape("received", 28, 13)],
    ["waiting", [bracket(4, 38, 5, 14, true)]],
    ["delivered", shape("delivered", 28, 13)],
  ];
  const item = (/** @type {[string, SVGElement[]]} */ [text, parts]) => html("li", {}, svg("svg", { class: "update", viewBox: "0 0 42 26", "aria-hidden": "true" }, ...parts), text);
  return [...items.map(item), html("li", { class: "end" }, "Click an update, or use the arrow keys. Time is not to scale.")];
}
