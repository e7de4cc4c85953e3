// The map from above: x to the right, y upwards.
"use strict";

const PLAN_FILL = 0.84; // Of the canvas; the rest is room for the buttons and the scale bar.
const SCALE_BAR_MIN_PIXELS = 50;
const WALL_WIDTH = 2.5;
const PLAN_LANDMARK_WIDTHS = { horizontal: 1.2, vertical: 4 }; // From above, a vertical is a dot.

function drawGrid(pen, grid, picture, project) {
  const [left, bottom] = project(grid.low);
  const [right, top] = project(grid.high);
  // Cells stay crisp when enlarged; when shrunk they are blended, or thin walls would drop out.
  pen.imageSmoothingEnabled = right - left < picture.width;
  pen.imageSmoothingQuality = "high";
  pen.drawImage(picture, left, top, right - left, bottom - top);
}

function setScaleBar(bar, pixelsPerMetre) {
  const metres = roundUp(SCALE_BAR_MIN_PIXELS / pixelsPerMetre);
  bar.style.width = `${metres * pixelsPerMetre}px`;
  bar.textContent = `${shortNumber(metres)} m`;
}

async function showPlan(section, { grid, walls, landmarks, path }) {
  const picture = new Image();
  if (grid) {
    picture.src = grid.uri;
    await picture.decode();
  }
  const gridCorners = grid ? [grid.low, grid.high] : [];
  const landmarkEnds = Object.values(landmarks).flat(2);
  const framed = [...gridCorners, ...walls.flat(), ...landmarkEnds, ...pathPoints(path)];
  const { centre, size } = boxAround(framed, [0, 1]);
  const view = new View();
  showView(section, view, (pen, width, height) => {
    const scale = view.zoom * PLAN_FILL * Math.min(width / size[0], height / size[1]);
    const project = ([x, y]) => [
      width / 2 + view.shift[0] + scale * (x - centre[0]),
      height / 2 + view.shift[1] - scale * (y - centre[1]),
    ];
    if (grid) drawGrid(pen, grid, picture, project);
    strokeLines(pen, walls, project, "wall", WALL_WIDTH);
    for (const [name, lineWidth] of Object.entries(PLAN_LANDMARK_WIDTHS)) {
      strokeLines(pen, landmarks[name], project, name, lineWidth);
    }
    drawPath(pen, path, project);
    setScaleBar(section.querySelector(".scale-bar"), scale);
  });
}
