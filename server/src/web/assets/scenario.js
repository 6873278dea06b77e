// Runs a scenario of scenarios.json, as `ordo demo` does in a terminal.
//
// Faults belong to links, not to spaces, so the two sides take each step together and meet the same
// network. Steps wait for conditions. The pauses are only for the audience.

import { get, read, setFaults, statusOf, write } from "./api.js";
import { cluster, nodesUp } from "./cluster.js";
import { sleep } from "./dom.js";
import { Recorder } from "./recorder.js";

const PATIENCE_MS = 40000;
const POLL_MS = 80;
const READING_MS = 1300;
/** A working link is slowed a little, so that its arrows slope. */
const WORKING = { delay_ms: 120 };
const STALLED = { delay_ms: 600000 };

/**
 * @typedef {object} Audience
 * @property {() => void} advance Called before each step that has something to say.
 * @property {(side: number, seen: string, expected: string | null) => void} observe
 */

/**
 * The space that stands for an ordering: the one of that name, or else the first plain one.
 * @param {string} ordering
 */
function spaceFor(ordering) {
  const plain = [...cluster.spaces].filter(([, space]) => space.ordering === ordering && space.total.length + Object.keys(space.placement).length === 0);
  if (plain.length === 0) throw new Error(`it needs a space with the ordering ${ordering} and no further settings, and this cluster has none`);
  return (plain.find(([name]) => name === ordering) || plain[0])[0];
}

/** One ordering's part in a run. */
class Side {
  /**
   * @param {Run} run
   * @param {number} index
   */
  constructor(run, index) {
    this.run = run;
    this.index = index;
    this.recorder = new Recorder(spaceFor(run.scenario.sides[index].ordering), run.prefix);
    /**
     * By name.
     * @type {Map<string, {answer: string, id: string}>}
     */
    this.writes = new Map();
  }

  /**
   * @template T
   * @param {Sided<T>} value
   */
  pick(value) {
    return Array.isArray(value) ? value[this.index] : value;
  }

  /** @param {string} name */
  written(name) {
    return this.writes.get(name) || { answer: "unconfirmed", id: "" };
  }

  /**
   * Repeats a write until it is accepted or refused. Its idempotency key makes that safe.
   * @param {WriteStep} step
   */
  async send({ name, at, key, change }) {
    const { run, writes } = this;
    const headers = { "Idempotency-Key": `${run.prefix}${this.index}/${writes.size}` };
    writes.set(name, this.written(name));
    while (!run.isOver) {
      try {
        const id = await write(run.node(at), this.recorder.space, run.prefix + key, this.pick(change), headers);
        writes.set(name, { answer: "accepted", id });
        return;
      } catch (error) {
        if (statusOf(error) === 409) {
          writes.set(name, { answer: "refused", id: "" });
          return;
        }
        if (statusOf(error) !== 503 && statusOf(error) !== 504) run.stop(error);
        await sleep(POLL_MS);
      }
    }
  }

  /**
   * @param {string} node
   * @param {string} name
   */
  sighting(node, name) {
    const trace = this.recorder.traces.get(this.written(name).id);
    return trace && trace.at.get(node);
  }

  /**
   * The names of the writes that a node has delivered, in its order.
   * @param {string} node
   */
  order(node) {
    const delivered = [...this.writes.keys()].flatMap((name) => {
      const sighting = this.sighting(node, name);
      return sighting && sighting.position !== null ? [{ name, position: sighting.position }] : [];
    });
    return delivered.sort((one, other) => one.position - other.position).map(({ name }) => name);
  }

  /** @param {string[]} names */
  areAnswered(names) {
    return names.every((name) => this.written(name).answer !== "unconfirmed");
  }

  isSettled() {
    const isEverywhere = (/** @type {string} */ name) => this.run.nodes.every((node) => this.order(node).includes(name));
    return [...this.writes].every(([name, { answer }]) => answer === "refused" || isEverywhere(name));
  }

  /** @param {See} see */
  async look(see) {
    const { run } = this;
    if (see === "same_order") return new Set(run.nodes.map((node) => this.order(node).join())).size === 1 ? "yes" : "no";
    if ("order" in see) return this.order(run.node(see.order)).join(", ");
    if ("value" in see) {
      const value = await read(run.node(see.value.at), this.recorder.space, this.pick(see.value.type), run.prefix + see.value.key);
      return value === null ? "nothing" : value;
    }
    const { to, within_ms: withinMs = PATIENCE_MS } = see.answers;
    await run.holdsWithin(withinMs, () => this.areAnswered(to));
    return to.map((name) => this.written(name).answer).sort().join(", ");
  }

  /**
   * @param {Step} step
   * @param {Audience} audience
   */
  async take(step, audience) {
    const { run } = this;
    if (step.do === "write") {
      this.send(step);
      if (!step.blocks || this.index === 0) await run.until(`${run.node(step.at)} confirms "${step.name}"`, () => this.areAnswered([step.name]));
    } else if (step.do === "await") {
      const node = run.node(step.at);
      const holds = () => (step.until === "received" ? Boolean(this.sighting(node, step.write)) : this.order(node).includes(step.write));
      await run.until(`${node} has ${step.until} "${step.write}"`, holds);
    } else if (step.do === "settle") {
      await run.until("every replica has every write", () => this.isSettled());
    } else if (step.do === "look") {
      audience.observe(this.index, await this.look(step.see), step.expect[this.index]);
    }
  }
}

export class Run {
  /**
   * Throws if the cluster does not suit the scenario.
   * @param {Scenario} scenario
   */
  constructor(scenario) {
    this.scenario = scenario;
    this.nodes = nodesUp();
    if (this.nodes.length < 3) throw new Error(`it needs three nodes that are up, and this cluster has ${this.nodes.length}`);
    this.prefix = `demo/${Math.random().toString(36).slice(2, 7)}/`;
    /** @type {Side[]} */
    this.sides = scenario.sides.map((_, index) => new Side(this, index));
    /**
     * The faults to put back.
     * @type {Map<string, Faults>}
     */
    this.found = new Map();
    this.isOver = false;
    /** @type {unknown} */
    this.failure = null;
  }

  /**
   * The node that plays the role `a`, `b` or `c`.
   * @param {string} role
   */
  node(role) {
    return this.nodes["abc".indexOf(role)];
  }

  /**
   * Ends the run at its next step.
   * @param {unknown} reason
   */
  stop(reason) {
    this.failure = this.failure || reason;
    this.isOver = true;
  }

  /**
   * @param {number} timeMs
   * @param {() => boolean} condition
   */
  async holdsWithin(timeMs, condition) {
    for (const deadlineMs = Date.now() + timeMs; ; await sleep(20)) {
      if (this.isOver) throw this.failure;
      if (condition()) return true;
      if (Date.now() >= deadlineMs) return false;
    }
  }

  /**
   * @param {string} goal
   * @param {() => boolean} condition
   */
  async until(goal, condition) {
    if (!(await this.holdsWithin(PATIENCE_MS, condition))) throw new Error(`it gave up waiting until ${goal}`);
  }

  /** @param {{cut?: string[], stall?: string[]}} step */
  setLinks({ cut = [], stall = [] }) {
    const plays = (/** @type {string} */ role, /** @type {string} */ node) => role === "*" || this.node(role) === node;
    return this.setAll(new Map(this.nodes.map((from) => {
      const faults = (/** @type {string} */ to) => {
        const matches = (/** @type {string} */ link) => plays(link[0], from) && plays(link[2], to);
        return cut.some(matches) ? { cut: true } : stall.some(matches) ? STALLED : WORKING;
      };
      const links = Object.fromEntries(this.nodes.filter((to) => to !== from).map((to) => [to, faults(to)]));
      return [from, { ...this.found.get(from), links }];
    })));
  }

  /**
   * Waits for every answer even if one fails, so that none can overtake a later change.
   * @param {Map<string, Faults>} faults
   */
  async setAll(faults) {
    const results = await Promise.allSettled([...faults].map(([node, own]) => setFaults(node, own)));
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  /** Puts back the faults that the run found. */
  restore() {
    return this.setAll(this.found);
  }

  /** @param {Audience} audience */
  async play(audience) {
    const poll = () => Promise.all(this.sides.map(({ recorder }) => recorder.poll()));
    const found = await Promise.all(this.nodes.map((node) => get(node, "faults")));
    this.found = new Map(this.nodes.map((node, index) => [node, found[index]]));
    await poll();
    const watching = (async () => {
      for (; !this.isOver; await sleep(POLL_MS)) await poll();
    })();
    try {
      await this.setLinks({});
      let saidMs = 0;
      for (const step of this.scenario.steps) {
        if ("say" in step && step.say) {
          await this.holdsWithin(saidMs + READING_MS - Date.now(), () => false);
          audience.advance();
          saidMs = Date.now();
        }
        if (step.do === "links") await this.setLinks(step);
        else await Promise.all(this.sides.map((side) => side.take(step, audience)));
      }
    } finally {
      this.isOver = true;
      await this.restore();
      await watching;
      await poll();
    }
  }
}
