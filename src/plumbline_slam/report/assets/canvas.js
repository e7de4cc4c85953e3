// What every drawing needs: a sharp canvas, the page's colours, lines, boxes and round numbers.
"use strict";

const MAX_PIXEL_RATIO = 2; // Finer screens cost time and show no more.
const LABEL_FONT = "12px system-ui, sans-serif";
const MIN_EXTENT = 1; // Metres: a view of a camera that never moved is still this wide.

function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

/** Calls draw(pen, width, height), in CSS pixels, on each resize. Returns a way to ask for more. */
function keepDrawn(canvas, draw) {
  let pending = false;
  function paint() {
    pending = false;
    const { clientWidth: width, clientHeight: height } = canvas;
    if (!width || !height) return;
    const ratio = Math.min(devicePixelRatio, MAX_PIXEL_RATIO);
    canvas.width = Math.ceil(width * ratio);
    canvas.height = Math.ceil(height * ratio);
    const pen = canvas.getContext("2d");
    pen.scale(ratio, ratio);
    pen.lineCap = pen.lineJoin = "round";
    pen.font = LABEL_FONT;
    draw(pen, width, height);
  }
  new ResizeObserver(paint).observe(canvas);
  return () => {
    if (!pending) requestAnimationFrame(paint);
    pending = true;
  };
}

/** Strokes polylines, whose points `project` takes to the screen. A lone point becomes a dot. */
function strokeLines(pen, lines, project, colourName, width) {
  pen.beginPath();
  for (const line of lines) {
    if (!line.length) continue;
    const [x, y] = project(line[0]);
    pen.moveTo(x - 0.01, y); // A line of no length is not drawn.
    for (const point of line) pen.lineTo(...project(point));
  }
  pen.strokeStyle = colour(colourName);
  pen.lineWidth = width;
  pen.stroke();
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

/** The lowest and highest of the points along one axis; zeros if there are none. */
function rangeOf(points, axis) {
  if (!points.length) return [0, 0];
  const values = points.map((point) => point[axis]);
  return [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
}

/** The centre and size of the box round the points, along the given axes. */
function boxAround(points, axes) {
  const ranges = axes.map((axis) => rangeOf(points, axis));
  return {
    centre: ranges.map(([low, high]) => (low + high) / 2),
    size: ranges.map(([low, high]) => Math.max(high - low, MIN_EXTENT)),
  };
}

/** The smallest 1, 2 or 5 times a power of ten that is at least `value`. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= value);
}

function shortNumber(value) {
  return Number(value.toPrecision(6)).toLocaleString("en", { maximumFractionDigits: 9 });
}
