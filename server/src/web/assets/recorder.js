// Follows one space: it polls each node's delivery log and hold-back queue, and joins what they say
// of each update into a trace.

import { get } from "./api.js";
import { nodesUp } from "./cluster.js";

const PAGE = 500;
const HISTORY = 30;
const MOST_TRACES = 400;
/** Above this many updates a second, only a few of each round are kept. */
const BUSY_RATE = 10;
const BURST = 6;
const SAMPLE = 3;
/** The first round judges the load by this much of the past. */
const FIRST_ROUND_MS = 1000;

/**
 * What is known of one node's log.
 * @typedef {{incarnation: string, next: number, end: number, before: Span[], offsetMs: number, latestMs: number}} Log
 * @typedef {{node: string, log: Log, page: Deliveries, held: Held, grown: number}} Report
 */

/**
 * @param {Span[]} spans
 * @param {Update} update
 */
export function covers(spans, { origin, sequence }) {
  return spans.some((span) => span.origin === origin && span.first <= sequence && sequence <= span.last);
}

export class Recorder {
  /**
   * @param {string} space
   * @param {string} [prefix] If given, all new updates to keys with this prefix are kept, and no others.
   */
  constructor(space, prefix = "") {
    this.space = space;
    this.prefix = prefix;
    /**
     * By the update's id, oldest first.
     * @type {Map<string, Trace>}
     */
    this.traces = new Map();
    /** @type {Map<string, Log>} */
    this.logs = new Map();
    this.count = 0;
    this.polledMs = 0;
    /** Updates a second while only a sample is kept, and otherwise 0. */
    this.busyRate = 0;
  }

  async poll() {
    const asked = await Promise.all(nodesUp().map((node) => this.ask(node).catch(() => null)));
    const reports = asked.flatMap((report) => report || []);
    const grown = Math.max(0, ...reports.map((report) => report.grown));
    const rate = (1000 * grown) / (this.polledMs ? Date.now() - this.polledMs : FIRST_ROUND_MS);
    // A short burst is shown whole, and a long backlog is not, however slowly it grew.
    const isBusy = !this.prefix && (grown > PAGE || (grown > BURST && rate > BUSY_RATE));
    this.busyRate = isBusy ? rate : 0;
    this.polledMs = Date.now();
    for (const update of this.choose(reports, isBusy)) {
      const log = this.logs.get(update.node || "");
      const madeMs = Math.min(update.made_ms - (log ? log.offsetMs : 0), Date.now());
      this.traces.set(update.id, { number: ++this.count, update, madeMs, at: new Map() });
    }
    for (const { node, log, page, held } of reports) {
      held.updates.forEach((update) => this.note(node, log, update, null));
      page.updates.forEach((update, index) => this.note(node, log, update, page.start + index));
    }
    for (const id of [...this.traces.keys()].slice(0, -MOST_TRACES)) this.traces.delete(id);
  }

  /**
   * @param {string} node
   * @returns {Promise<Report>}
   */
  async ask(node) {
    const known = this.logs.get(node);
    // In this order, an update that is released between the two requests is in both, not in neither.
    const held = await get(node, `held/${this.space}`, { limit: this.prefix ? PAGE : HISTORY });
    const skips = this.busyRate > 0 || (known && !this.prefix && known.end - known.next > PAGE);
    /** @type {Record<string, number>} */
    const query = known && !skips ? { start: known.next, limit: PAGE } : { limit: known ? PAGE : HISTORY };
    const askedMs = Date.now();
    /** @type {Deliveries} */
    const page = await get(node, `deliveries/${this.space}`, query);
    if (known && (known.incarnation !== page.incarnation || page.end < known.end)) {
      // The node was wiped or restarted, and counts anew.
      this.logs.delete(node);
      return this.ask(node);
    }
    // The node read its clock during the request. The offset moves only as far as that demands,
    // so it stays exactly zero where the clocks are the same.
    const offsetMs = Math.min(Math.max(known ? known.offsetMs : 0, page.now_ms - Date.now()), page.now_ms - askedMs);
    const { incarnation, end, before } = page;
    const next = page.start + page.updates.length;
    const log = { incarnation, next, end, before, offsetMs, latestMs: known ? known.latestMs : 0 };
    this.logs.set(node, log);
    const seen = known ? Math.max(0, known.next - page.start) : 0;
    const fresh = { ...page, start: page.start + seen, updates: page.updates.slice(seen) };
    const recent = page.updates.filter((update) => Number(update.delivered_ms) > page.now_ms - FIRST_ROUND_MS);
    return { node, log, page: fresh, held, grown: known ? end - known.end : recent.length };
  }

  /**
   * The new updates that are worth a trace, oldest first.
   * @param {Report[]} reports
   * @param {boolean} isBusy
   */
  choose(reports, isBusy) {
    /** @type {Map<string, {update: Update, reports: number}>} */
    const found = new Map();
    for (const update of reports.flatMap(({ page, held }) => [...page.updates, ...held.updates])) {
      const isReplayed = update.received_ms === null && !update.waits_for;
      const matches = update.operations.some(({ key }) => key.startsWith(this.prefix));
      if (this.traces.has(update.id) || isReplayed || !matches) continue;
      const entry = found.get(update.id) || { update, reports: 0 };
      found.set(update.id, { update, reports: entry.reports + 1 });
    }
    // A sample prefers the updates whose whole story is at hand.
    const best = [...found.values()].sort((one, other) => one.reports - other.reports);
    const chosen = (isBusy ? best.slice(-SAMPLE) : best).map(({ update }) => update);
    return chosen.sort((one, other) => one.made_ms - other.made_ms || one.sequence - other.sequence);
  }

  /**
   * @param {string} node
   * @param {Log} log
   * @param {Update} update
   * @param {number | null} position Null while it is held back.
   */
  note(node, log, update, position) {
    const trace = this.traces.get(update.id);
    if (!trace) return;
    const earlier = trace.at.get(node);
    if (earlier && earlier.position !== null) return;
    const local = (/** @type {number | null} */ timeMs) => (timeMs === null ? null : timeMs - log.offsetMs);
    let deliveredMs = local(update.delivered_ms);
    // A clock that was set back must not change the order of the log.
    if (deliveredMs !== null) deliveredMs = log.latestMs = Math.max(deliveredMs, log.latestMs);
    if (position !== null) trace.update = update;
    const wasHeld = position === null || Boolean(earlier || update.released_by) || update.received_ms !== update.delivered_ms;
    trace.at.set(node, {
      receivedMs: wasHeld ? local(update.received_ms) : deliveredMs,
      deliveredMs,
      position,
      wasHeld,
      waitsFor: earlier && position !== null ? earlier.waitsFor : update.waits_for || [],
      releasedBy: update.released_by,
    });
  }

  /**
   * Whether a node has applied an update, even if the page did not see when.
   * @param {string} node
   * @param {Trace} trace
   */
  hasApplied(node, trace) {
    const [sighting, log] = [trace.at.get(node), this.logs.get(node)];
    return Boolean((sighting && sighting.position !== null) || (log && covers(log.before, trace.update)));
  }
}
