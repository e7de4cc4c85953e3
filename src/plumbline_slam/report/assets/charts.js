// Charts over time, with the weak and coasting stretches shaded behind the line.
"use strict";

const CHART_MARGIN = { left: 52, right: 22, top: 10, bottom: 24 };
const LABEL_GAP = 7;
const VALUE_TICKS = 5; // At most.
const TIME_TICK_MIN_PIXELS = 60;
const MIN_AXIS_TOP = 0.01; // Millimetres or degrees: less is rounding noise.
const BAND_OPACITY = 0.35;
const BAND_MIN_PIXELS = 2; // A single frame still shows.
const SERIES_WIDTH = 1.5;

function multiples(step, count) {
  return Array.from({ length: count + 1 }, (_, i) => i * step);
}

/** An axis is its ticks, and the fraction of its length at which a value lies. */
function linearAxis([, highest]) {
  const top = Math.max(highest, MIN_AXIS_TOP);
  const step = roundUp(top / VALUE_TICKS);
  const count = Math.ceil(top / step);
  return { ticks: multiples(step, count), fraction: (value) => value / (step * count) };
}

function logAxis([lowest, highest]) {
  const first = Math.floor(Math.log10(lowest || 1));
  const count = Math.max(Math.ceil(Math.log10(highest || 1)) - first, 1);
  return {
    ticks: multiples(1, count).map((decade) => 10 ** (first + decade)),
    fraction: (value) => (Math.log10(value) - first) / count,
  };
}

function drawValueTicks(pen, ticks, plot) {
  pen.textAlign = "right";
  pen.textBaseline = "middle";
  for (const tick of ticks) {
    const y = Math.round(plot.y(tick));
    pen.fillStyle = colour("rule");
    pen.fillRect(plot.left, y, plot.right - plot.left, 1);
    pen.fillStyle = colour("quiet");
    pen.fillText(shortNumber(tick), plot.left - LABEL_GAP, y);
  }
}

function drawTimeTicks(pen, duration, plot) {
  const step = roundUp((duration * TIME_TICK_MIN_PIXELS) / Math.max(plot.right - plot.left, 1));
  pen.textAlign = "center";
  pen.textBaseline = "top";
  pen.fillStyle = colour("quiet");
  for (const tick of multiples(step, Math.floor(duration / step))) {
    pen.fillRect(Math.round(plot.x(tick)), plot.bottom, 1, LABEL_GAP / 2);
    pen.fillText(`${shortNumber(tick)} s`, plot.x(tick), plot.bottom + LABEL_GAP);
  }
}

function drawBands(pen, bands, plot) {
  pen.globalAlpha = BAND_OPACITY;
  for (const [state, spans] of Object.entries(bands)) {
    pen.beginPath();
    for (const [from, to] of spans) {
      const width = plot.x(to) - plot.x(from) + BAND_MIN_PIXELS;
      pen.rect(plot.x(from) - BAND_MIN_PIXELS / 2, plot.top, width, plot.bottom - plot.top);
    }
    pen.fillStyle = colour(state);
    pen.fill();
  }
  pen.globalAlpha = 1;
}

function showChart(canvas, lines, makeAxis, charts) {
  const axis = makeAxis(rangeOf(lines.flat(), 1));
  const duration = charts.duration || 1;
  keepDrawn(canvas, (pen, width, height) => {
    const { left, top } = CHART_MARGIN;
    const [right, bottom] = [width - CHART_MARGIN.right, height - CHART_MARGIN.bottom];
    const x = (seconds) => left + ((right - left) * seconds) / duration;
    const y = (value) => bottom - (bottom - top) * axis.fraction(value);
    const plot = { left, right, top, bottom, x, y };
    drawValueTicks(pen, axis.ticks, plot);
    drawTimeTicks(pen, duration, plot);
    drawBands(pen, charts.bands, plot);
    strokeLines(pen, lines, ([seconds, value]) => [x(seconds), y(value)], "series", SERIES_WIDTH);
  });
}
