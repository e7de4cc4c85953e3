// The 3-D view: a parallel projection from a camera that orbits the map with z up.
"use strict";

const FIRST_AZIMUTH = 0.45; // Radians. At zero, x runs to the right as in the plan.
const FIRST_ELEVATION = 0.95; // Radians above the horizon: steep enough to see over the walls.
const RADIANS_PER_PIXEL = 0.008;
const PLANE_OPACITY = 0.07;
const PLANE_EDGE_WIDTH = 1.2;
const SCENE_LANDMARK_WIDTH = 1.6;

class Orbit extends View {
  reset() {
    super.reset();
    this.azimuth = FIRST_AZIMUTH;
    this.elevation = FIRST_ELEVATION;
  }
  drag(dx, dy) {
    this.azimuth -= dx * RADIANS_PER_PIXEL;
    this.elevation = clamp(this.elevation + dy * RADIANS_PER_PIXEL, -Math.PI / 2, Math.PI / 2);
  }
  /** Affine rows from the map to pixels and depth. Unzoomed, the box fits however it is turned. */
  camera({ centre, size }, width, height) {
    const scale = (this.zoom * Math.min(width, height)) / Math.hypot(...size);
    const [cosA, sinA] = [Math.cos(this.azimuth), Math.sin(this.azimuth)];
    const [cosE, sinE] = [Math.cos(this.elevation), Math.sin(this.elevation)];
    const row = (direction, atCentre) => {
      const scaled = direction.map((component) => component * scale);
      return [...scaled, atCentre - along([...scaled, 0], ...centre)];
    };
    return {
      across: row([cosA, sinA, 0], width / 2 + this.shift[0]),
      down: row([sinA * sinE, -cosA * sinE, -cosE], height / 2 + this.shift[1]),
      depth: row([-sinA * cosE, cosA * cosE, -sinE], 0),
    };
  }
}

function drawPlane(pen, corners, project, colourName) {
  strokeLines(pen, [[...corners, corners[0]]], project, colourName, PLANE_EDGE_WIDTH);
  pen.fillStyle = pen.strokeStyle;
  pen.globalAlpha = PLANE_OPACITY;
  pen.fill();
  pen.globalAlpha = 1;
}

function showScene(section, { scene, landmarks, path }) {
  const cloud = unpackCloud(scene.cloud);
  const corners = [scene.planes, landmarks].flatMap((kinds) => Object.values(kinds).flat(2));
  const box = boxAround([...scene.bulk, ...corners, ...pathPoints(path)], [0, 1, 2]);
  const orbit = new Orbit();
  showView(section, orbit, (pen, width, height) => {
    const camera = orbit.camera(box, width, height);
    const project = (point) => [along(camera.across, ...point), along(camera.down, ...point)];
    drawCloud(pen, cloud, camera, orbit.zoom);
    for (const [name, rectangles] of Object.entries(scene.planes)) {
      for (const rectangle of rectangles) drawPlane(pen, rectangle, project, name);
    }
    for (const [name, lines] of Object.entries(landmarks)) {
      strokeLines(pen, lines, project, name, SCENE_LANDMARK_WIDTH);
    }
    drawPath(pen, path, project);
  });
}
