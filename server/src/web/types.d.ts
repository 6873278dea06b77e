// The shapes that the page's modules share. Only the type checker reads this file.

// The API's bodies, as far as the page uses them.

interface Span { origin: string; node: string | null; first: number; last: number }
interface Operation { op: string; type: string; key: string; member?: string; preview?: string }
interface Update {
  id: string; origin: string; sequence: number; node: string | null; class: string;
  operations: Operation[]; destinations?: string[];
  after: Span[]; waits_for?: Span[]; released_by?: string;
  made_ms: number; received_ms: number | null; delivered_ms: number | null;
}
interface Deliveries { incarnation: string; start: number; end: number; before: Span[]; updates: Update[]; now_ms: number }
interface Held { count: number; updates: Update[] }
interface SpaceStatus { ordering: string; protocol: string; total: string[]; placement: Record<string, string[]>; error: string | null }
interface Status { node: string; leader: string | null; members: Record<string, unknown>; spaces: Record<string, SpaceStatus> }
interface Digest { digest: string; keys: number; parts?: Record<string, string> }
interface Listing { more: boolean; entries: { key: string; value?: string; value_base64?: string }[] }
interface LinkFaults { delay_ms?: number; jitter_ms?: number; loss?: number; cut?: boolean }
interface Faults { links: Record<string, LinkFaults>; clock_skew_ms?: number }

/** A write: one operation with its argument, such as `{put: "red"}` or `{add: 1}`. */
type Change = Record<string, string | number | string[]>;

// What the page has seen. Times are by the browser's clock.

/** One update at one node. */
interface Sighting {
  receivedMs: number | null;
  deliveredMs: number | null;
  /** Its place in the node's delivery log, once it is delivered. */
  position: number | null;
  wasHeld: boolean;
  waitsFor: Span[];
  releasedBy: string | undefined;
}

/** One update at all nodes. */
interface Trace { number: number; update: Update; madeMs: number; at: Map<string, Sighting> }

/** A point on a node's line. */
interface Mark {
  trace: Trace; node: string; kind: "made" | "received" | "delivered";
  timeMs: number; position: number; x: number;
}

/** A trace's marks. `awaited` are the nodes that it has yet to reach. */
interface Figure { trace: Trace; made: Mark | undefined; marks: Mark[]; awaited: string[] }

/** A diagram from its first mark to the present, which is at `width`. */
interface Scene { nodes: string[]; figures: Figure[]; marks: Mark[]; width: number; nowMs: number }

// scenarios.json. `lab/src/demo/definition.rs` says what the fields mean.

type Sided<T> = T | [T, T];
interface WriteStep { do: "write"; say?: string; name: string; at: string; key: string; change: Sided<Change>; blocks?: boolean }
type See =
  | "same_order"
  | { order: string }
  | { value: { at: string; type: Sided<string>; key: string } }
  | { answers: { to: string[]; within_ms?: number } };
type Step =
  | WriteStep
  | { do: "links"; say: string; cut?: string[]; stall?: string[] }
  | { do: "await"; at: string; write: string; until: "received" | "delivered" }
  | { do: "settle" }
  | { do: "look"; ask: string; see: See; expect: (string | null)[] };
interface Scenario { name: string; title: string; sides: { ordering: string; outcome: string }[]; steps: Step[] }
