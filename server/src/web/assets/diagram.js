// A space-time diagram on the page: its size, scrolling and selection.

import { cluster } from "./cluster.js";
import { showDetails } from "./details.js";
import { html, show, svg } from "./dom.js";
import { MARGIN, draw } from "./drawing.js";
import { layOut } from "./layout.js";

const LINE_GAP = 46;
/** A fitted scene is drawn as if it were at least this wide, so its first marks do not race about. */
const LEAST_FITTED = 280;

/**
 * The one selected update on the page.
 * @type {{diagram: Diagram, id: string} | null}
 */
let selection = null;

export function clearSelection() {
  const earlier = selection;
  selection = null;
  showDetails(null);
  if (earlier) earlier.diagram.paint();
}

export class Diagram {
  /**
   * @param {HTMLElement} container
   * @param {import("./recorder.js").Recorder} recorder
   * @param {{fits: boolean, empty: string}} options Whether all of the scene is squeezed into view,
   *   and what to say while there is none.
   */
  constructor(container, recorder, { fits, empty }) {
    this.recorder = recorder;
    this.fits = fits;
    this.scene = layOut(recorder, cluster.nodes, Date.now());
    /**
     * Where on the scene's axis the view starts. Null follows the present.
     * @type {number | null}
     */
    this.start = null;
    this.visible = 0;
    this.onScroll = () => {};
    const label = `Space-time diagram of ${recorder.space}. The arrow keys select an update.`;
    this.picture = svg("svg", { tabindex: 0, role: "application", "aria-label": label });
    this.hint = html("p", { class: "hint" }, empty);
    container.replaceChildren(this.picture, this.hint);
    this.container = container;
    // Not a click: the element under the pointer may be redrawn before the button is let go.
    this.picture.addEventListener("pointerdown", ({ target }) => {
      const group = target instanceof Element && target.closest("[data-update]");
      if (group) this.select(group.getAttribute("data-update") || "");
      else clearSelection();
    });
    this.picture.addEventListener("keydown", (event) => this.onKey(event));
    this.picture.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
    new ResizeObserver(() => this.paint()).observe(this.picture);
  }

  /** The furthest that the view can start. */
  get latestStart() {
    return Math.max(0, this.scene.width - this.visible);
  }

  get selected() {
    return selection && selection.diagram === this ? selection.id : "";
  }

  /** Takes in what the recorder has seen, unless the diagram is paused. */
  refresh(nowMs = Date.now()) {
    if (this.start === null) this.scene = layOut(this.recorder, cluster.nodes, nowMs);
    this.paint();
  }

  /**
   * Pauses the diagram with its view at `start`, or lets it run.
   * @param {number | null} start
   */
  scrollTo(start) {
    this.start = start === null ? null : Math.min(Math.max(start, 0), this.latestStart);
    this.refresh();
    this.onScroll();
  }

  /** @param {string} id */
  select(id) {
    clearSelection();
    selection = { diagram: this, id };
    const figure = this.scene.figures.find(({ trace }) => trace.update.id === id);
    const places = figure ? figure.marks.map((mark) => mark.x) : [];
    const start = this.start === null ? this.latestStart : this.start;
    if (this.fits || places.some((x) => start <= x && x <= start + this.visible)) this.paint();
    else this.scrollTo(Math.min(...places) - this.visible / 3);
  }

  /** @param {KeyboardEvent} event */
  onKey(event) {
    const ids = this.scene.figures.map(({ trace }) => trace.update.id);
    const [index, last] = [ids.indexOf(this.selected), ids.length - 1];
    /** @type {Record<string, number>} */
    const moves = { ArrowLeft: index < 0 ? last : index - 1, ArrowRight: index < 0 ? last : index + 1, Home: 0, End: last };
    if (event.key === "Escape") clearSelection();
    if (!(event.key in moves) || event.altKey) return;
    event.preventDefault();
    if (ids[moves[event.key]]) this.select(ids[moves[event.key]]);
  }

  /** @param {WheelEvent} event */
  onWheel(event) {
    const distance = event.shiftKey ? event.deltaX + event.deltaY : event.deltaX;
    if (this.fits || (!event.shiftKey && Math.abs(distance) <= Math.abs(event.deltaY))) return;
    event.preventDefault();
    this.scrollTo((this.start === null ? this.latestStart : this.start) + distance);
  }

  paint() {
    const { scene, recorder, selected } = this;
    this.container.style.minHeight = `${(MARGIN.top + MARGIN.bottom + LINE_GAP * (scene.nodes.length - 1)) / 16}rem`;
    // A unit is a sixteenth of the font size, so the drawing grows with the text on a projector.
    const unit = parseFloat(getComputedStyle(document.documentElement).fontSize) / 16;
    const box = this.picture.getBoundingClientRect();
    const [width, height] = [box.width / unit, box.height / unit];
    if (width === 0) return;
    this.visible = width - MARGIN.left - MARGIN.right;
    const scale = this.fits ? this.visible / Math.max(scene.width, LEAST_FITTED) : 1;
    const start = this.fits ? 0 : this.start === null ? this.latestStart : this.start;
    const place = (/** @type {number} */ x) => MARGIN.left + (x - start) * scale;
    const clock = (/** @type {number} */ timeMs) => this.fits
      ? `${((timeMs - scene.marks[0].timeMs) / 1000).toFixed(1)} s`
      : `${new Date(timeMs).toTimeString().slice(0, 8)}${new Date(timeMs).toISOString().slice(19, 23)}`;
    this.picture.setAttribute("viewBox", `0 0 ${width} ${height}`);
    show(this.picture, ...draw(scene, { width, height, place, clock, selected, prefix: recorder.prefix }));
    this.hint.hidden = scene.figures.length > 0 || !this.hint.textContent;
    if (!selected) return;
    const figure = scene.figures.find(({ trace }) => trace.update.id === selected);
    if (figure) showDetails({ figure, scene, recorder });
    else clearSelection();
  }
}
