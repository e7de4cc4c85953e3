// Mouse, touch, keys and buttons, turned into a view's drag, move, zoom and reset.
"use strict";

const KEY_STEP = 20; // The pixels of dragging that an arrow key stands for.
const ZOOM_STEP = 1.4;
const ZOOM_RANGE = [0.25, 200];
const WHEEL_PIXELS_PER_STEP = 200;
const WHEEL_PIXELS_PER_LINE = 30;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const KEY_ACTIONS = { "+": "in", "=": "in", "-": "out", 0: "reset" };

/** The zoom of a view, and its shift in pixels. Dragging moves it, unless a subclass says more. */
class View {
  constructor() {
    this.reset();
  }
  reset() {
    this.zoom = 1;
    this.shift = [0, 0];
  }
  move(dx, dy) {
    this.shift = [this.shift[0] + dx, this.shift[1] + dy];
  }
  drag(dx, dy) {
    this.move(dx, dy);
  }
  magnify(factor) {
    const zoom = clamp(this.zoom * factor, ...ZOOM_RANGE);
    this.shift = this.shift.map((pixels) => (pixels * zoom) / this.zoom);
    this.zoom = zoom;
  }
  act(action) {
    if (action === "reset") this.reset();
    else this.magnify(action === "in" ? ZOOM_STEP : 1 / ZOOM_STEP);
  }
}

function listenToPointers(canvas, view, redraw) {
  const pointers = new Map();
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event);
  });
  canvas.addEventListener("lostpointercapture", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("pointermove", (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return;
    pointers.set(event.pointerId, event);
    const [dx, dy] = [event.clientX - last.clientX, event.clientY - last.clientY];
    const other = [...pointers.values()].find((pointer) => pointer !== event);
    if (other) {
      const gap = (from) => Math.hypot(from.clientX - other.clientX, from.clientY - other.clientY);
      view.magnify((gap(event) || 1) / (gap(last) || 1));
      view.move(dx / 2, dy / 2);
    } else if (event.shiftKey) view.move(dx, dy);
    else view.drag(dx, dy);
    redraw();
  });
}

function listenToWheel(canvas, view, redraw) {
  function onWheel(event) {
    // Until the view is clicked the wheel scrolls the page. A touchpad's pinch sets ctrlKey.
    if (document.activeElement !== canvas && !event.ctrlKey) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? WHEEL_PIXELS_PER_LINE : 1);
    view.magnify(ZOOM_STEP ** (-pixels / WHEEL_PIXELS_PER_STEP));
    redraw();
  }
  canvas.addEventListener("wheel", onWheel, { passive: false });
}

function listenToKeys(canvas, view, redraw) {
  canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const step = ARROWS[event.key]?.map((sign) => sign * KEY_STEP);
    if (step && event.shiftKey) view.move(...step);
    else if (step) view.drag(...step);
    else if (KEY_ACTIONS[event.key]) view.act(KEY_ACTIONS[event.key]);
    else return;
    event.preventDefault();
    redraw();
  });
}

/** Keeps the section's canvas drawn while the user changes `view`. */
function showView(section, view, draw) {
  const canvas = section.querySelector("canvas");
  const redraw = keepDrawn(canvas, draw);
  listenToPointers(canvas, view, redraw);
  listenToWheel(canvas, view, redraw);
  listenToKeys(canvas, view, redraw);
  for (const button of section.querySelectorAll("button")) {
    button.addEventListener("click", () => {
      view.act(button.dataset.action);
      redraw();
    });
  }
}
