// Where each mark of a space-time diagram goes, from left to right.
//
// The axis keeps the order of events, and their distance only roughly: quiet stretches shrink, and
// events of one millisecond move apart, since their order is what there is to see.

const UNITS_PER_MS = 0.15;
const LONGEST_STEP = 130;
/** The least distance between two marks on one line, and between the ends of an arrow. */
const MARK_GAP = 30;
const ARROW_RUN = 36;

/**
 * @param {Trace} trace
 * @returns {Mark[]}
 */
function marksOf(trace) {
  const { node: origin, class: kind } = trace.update;
  /** @type {Mark[]} */
  const marks = [];
  for (const [node, { receivedMs, deliveredMs, position, wasHeld }] of trace.at) {
    if (wasHeld && receivedMs !== null) {
      const timeMs = Math.min(receivedMs, deliveredMs === null ? Infinity : deliveredMs);
      marks.push({ trace, node, kind: "received", timeMs, position: -1, x: 0 });
    }
    if (deliveredMs !== null && position !== null) {
      // A weakly ordered update is applied at its origin in the moment that it is made.
      const isMade = node === origin && kind !== "total" && !wasHeld;
      marks.push({ trace, node, kind: isMade ? "made" : "delivered", timeMs: deliveredMs, position, x: 0 });
    }
  }
  if (origin && !marks.some((mark) => mark.kind === "made")) {
    const timeMs = Math.min(trace.madeMs, ...marks.map((mark) => mark.timeMs));
    marks.push({ trace, node: origin, kind: "made", timeMs, position: -2, x: 0 });
  }
  return marks;
}

/**
 * Merges the nodes' lines by time, but never puts an arrival before its departure: clocks are only
 * roughly aligned.
 * @param {Mark[][]} lines Each in its own order. They are emptied.
 * @param {Map<Trace, Mark | undefined>} departures
 */
function merge(lines, departures) {
  /** @type {Set<Mark | undefined>} */
  const placed = new Set([undefined]);
  /** @type {Mark[]} */
  const marks = [];
  for (;;) {
    const open = lines.filter((line) => line.length > 0).sort((one, other) => one[0].timeMs - other[0].timeMs);
    const line = open.find(([mark]) => mark.kind === "made" || placed.has(departures.get(mark.trace))) || open[0];
    if (!line) return marks;
    placed.add(line[0]);
    marks.push(...line.splice(0, 1));
  }
}

/**
 * @param {import("./recorder.js").Recorder} recorder
 * @param {string[]} nodes
 * @param {number} nowMs
 * @returns {Scene}
 */
export function layOut(recorder, nodes, nowMs) {
  const figures = [...recorder.traces.values()].map((recorded) => {
    // A copy, so that a paused diagram stays as it is.
    const trace = { ...recorded, at: new Map(recorded.at) };
    for (const [node, sighting] of recorded.at) {
      // It was held back, and then came with a snapshot or between two samples.
      if (sighting.position === null && recorder.hasApplied(node, recorded)) trace.at.delete(node);
    }
    const marks = marksOf(trace).filter((mark) => nodes.includes(mark.node));
    const lacks = (/** @type {string} */ node) => nodes.includes(node) && !trace.at.has(node) && !recorder.hasApplied(node, trace);
    const awaited = (trace.update.destinations || nodes).filter(lacks);
    return { trace, marks, awaited, made: marks.find((mark) => mark.kind === "made") };
  });
  const departures = new Map(figures.map(({ trace, made }) => [trace, made]));
  const all = figures.flatMap((figure) => figure.marks);
  all.sort((one, other) => one.timeMs - other.timeMs || one.position - other.position);
  const marks = merge(nodes.map((node) => all.filter((mark) => mark.node === node)), departures);

  /** @type {Map<string, number>} */
  const free = new Map();
  let [x, timeMs] = [0, marks.length > 0 ? marks[0].timeMs : nowMs];
  const step = (/** @type {number} */ toMs) => Math.min(Math.max(toMs - timeMs, 0) * UNITS_PER_MS, LONGEST_STEP);
  for (const mark of marks) {
    const made = departures.get(mark.trace);
    x = Math.max(x + step(mark.timeMs), free.get(mark.node) || 0, made && made !== mark ? made.x + ARROW_RUN : 0);
    timeMs = Math.max(timeMs, mark.timeMs);
    mark.x = x;
    free.set(mark.node, x + MARK_GAP);
  }
  return { nodes, figures, marks, nowMs, width: x + MARK_GAP + step(nowMs) };
}
