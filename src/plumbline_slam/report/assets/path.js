// The trajectory with its ground truth, loops and start, for both views of the map.
"use strict";

// In drawing order: the truth shows round a path that lies on it, and trouble is never covered.
const PATH_WIDTHS = { truth: 5, good: 2, weak: 3, coasting: 3, loop: 2 };
const LOOP_END_RADIUS = 3.5; // A closed loop's two ends nearly meet, so its line alone is lost.
const START_RADIUS = 6;

function pathPoints(path) {
  return Object.values(path.lines).flat(2);
}

function drawDot(pen, [x, y], radius, colourName) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = colour(colourName);
  pen.fill();
  pen.strokeStyle = "white";
  pen.lineWidth = 1;
  pen.stroke();
}

function drawPath(pen, path, project) {
  for (const [name, width] of Object.entries(PATH_WIDTHS)) {
    strokeLines(pen, path.lines[name], project, name, width);
  }
  if (path.start) drawDot(pen, project(path.start), START_RADIUS, "start");
  for (const end of path.lines.loop.flat()) drawDot(pen, project(end), LOOP_END_RADIUS, "loop");
}
