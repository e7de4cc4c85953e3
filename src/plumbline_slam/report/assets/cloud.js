// The point cloud: unpacked, and drawn straight into pixels with a depth buffer.
"use strict";

// Shades are squeezed: black would vanish in the background, and white would drown the lines.
const SHADE_RANGE = [50, 215];
const POINT_PIXELS = 1.6; // The side of a point before zooming.
const MAX_POINT_PIXELS = 4;

function bytesOf(base64) {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

function unpackCloud({ corner, step, counts, shades }) {
  const [darkest, lightest] = SHADE_RANGE;
  const packed = new DataView(bytesOf(counts).buffer);
  const coordinate = (_, i) => corner[i % 3] + step * packed.getUint16(2 * i, true);
  return {
    xyz: Float32Array.from({ length: packed.byteLength / 2 }, coordinate),
    shades: bytesOf(shades).map((shade) => darkest + ((lightest - darkest) * shade) / 255),
  };
}

function along(row, x, y, z) {
  return row[0] * x + row[1] * y + row[2] * z + row[3];
}

/** Replaces the canvas's pixels. `camera` holds the affine rows `across`, `down` and `depth`. */
function drawCloud(pen, { xyz, shades }, camera, zoom) {
  const { width, height } = pen.canvas;
  const ratio = pen.getTransform().a;
  const side = Math.ceil(ratio * Math.min(POINT_PIXELS * Math.sqrt(zoom), MAX_POINT_PIXELS));
  const image = pen.createImageData(width, height);
  const rgba = image.data;
  const nearest = new Float32Array(width * height).fill(Infinity);
  for (let i = 0; i < shades.length; i++) {
    const x = xyz[3 * i], y = xyz[3 * i + 1], z = xyz[3 * i + 2];
    const left = Math.round(ratio * along(camera.across, x, y, z) - side / 2);
    const top = Math.round(ratio * along(camera.down, x, y, z) - side / 2);
    if (left < 0 || top < 0 || left + side > width || top + side > height) continue;
    const depth = along(camera.depth, x, y, z);
    for (let row = top; row < top + side; row++) {
      for (let at = row * width + left, end = at + side; at < end; at++) {
        if (depth >= nearest[at]) continue;
        nearest[at] = depth;
        rgba[4 * at] = rgba[4 * at + 1] = rgba[4 * at + 2] = shades[i];
        rgba[4 * at + 3] = 255;
      }
    }
  }
  pen.putImageData(image, 0, 0);
}
