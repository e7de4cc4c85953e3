"""A lens of any model as a table, so that kernels can go from rays to pixels and back."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.camera import Camera

MAX_TANGENT = 4.0
"""Half-width of the table in normalised image coordinates: 76 degrees."""
STEPS = 128
"""Entries per unit of normalised coordinate. Real lenses interpolate to within 0.02 pixels."""
NEWTON_ITERATIONS, NEWTON_TOLERANCE = 30, 1e-4
"""Newton iteration limit, and residual tolerance in pixels. An unconverged pixel has no ray."""

LensTable = Array
"""The pixel (column, row) of each ray on a square grid; NaN where the lens model folds back."""


def lens_table(camera: Camera) -> LensTable:
    """Build the table. An ideal lens is linear, and so needs only the four corners."""
    if not camera.is_distorted:
        corners = np.stack(np.meshgrid(*[[-MAX_TANGENT, MAX_TANGENT]] * 2), axis=-1)
        return corners * (camera.fx, camera.fy) + (camera.cx, camera.cy)
    half = round(MAX_TANGENT * STEPS)
    side = 2 * half + 1
    grid = Camera(side, side, STEPS, STEPS, half, half).matrix
    fisheye = camera.model == "equidistant"
    make_maps = cv2.fisheye.initUndistortRectifyMap if fisheye else cv2.initUndistortRectifyMap
    terms = np.array(camera.distortion)
    u, v = make_maps(camera.matrix, terms, np.eye(3), grid, (side, side), cv2.CV_32FC1)
    # Far outside the image, the polynomial is not monotonic and would map rays back into it.
    with np.errstate(all="ignore"):
        (u_down, u_across), (v_down, v_across) = np.gradient(u), np.gradient(v)
        is_folded = ~(u_across * v_down > u_down * v_across)
    radii = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1])
    table = np.stack([u, v], axis=-1).astype(float)
    table[radii >= radii[is_folded].min(initial=np.inf)] = np.nan
    return table


def pixel_rays(camera: Camera) -> Array:
    """Unit-depth rays, (H+2)x(W+2)x3 with a one-pixel border; NaN where a pixel has none."""
    rays = np.ones((camera.height + 2, camera.width + 2, 3))
    _find_rays(lens_table(camera), rays)
    return rays


@kernel
def pixel_of(table: LensTable, x: float, y: float) -> tuple[float, float]:
    """The pixel of the ray (x, y, 1); NaN if the lens has none."""
    last = len(table) - 1
    across, down = (x / MAX_TANGENT + 1) * last / 2, (y / MAX_TANGENT + 1) * last / 2
    if not (0 <= across < last and 0 <= down < last):
        return np.nan, np.nan
    column, row = min(int(across), last - 1), min(int(down), last - 1)
    s, t = across - column, down - row
    a, b, c, d = (1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t
    u = a * table[row, column, 0] + b * table[row, column + 1, 0]
    v = a * table[row, column, 1] + b * table[row, column + 1, 1]
    u += c * table[row + 1, column, 0] + d * table[row + 1, column + 1, 0]
    v += c * table[row + 1, column, 1] + d * table[row + 1, column + 1, 1]
    return u, v


@kernel
def _find_rays(table: LensTable, rays: Array) -> None:
    """Newton's method: OpenCV's fixed-point iteration fails in the corners of wide lenses."""
    epsilon = 1e-5
    for row in range(rays.shape[0]):
        for column in range(rays.shape[1]):
            rays[row, column, 0] = rays[row, column, 1] = np.nan
            x = y = step_x = step_y = 0.0
            for _ in range(NEWTON_ITERATIONS):
                u, v = pixel_of(table, x + step_x, y + step_y)
                if np.isnan(u):
                    step_x, step_y = step_x / 2, step_y / 2
                    continue
                x, y = x + step_x, y + step_y
                residual_u, residual_v = column - 1 - u, row - 1 - v
                ux, vx = pixel_of(table, x + epsilon, y)
                uy, vy = pixel_of(table, x, y + epsilon)
                ux, vx, uy, vy = ux - u, vx - v, uy - u, vy - v
                scale = epsilon / (ux * vy - uy * vx)
                step_x = (vy * residual_u - uy * residual_v) * scale
                step_y = (ux * residual_v - vx * residual_u) * scale
                if abs(residual_u) + abs(residual_v) < NEWTON_TOLERANCE:
                    rays[row, column, 0], rays[row, column, 1] = x + step_x, y + step_y
                    break
