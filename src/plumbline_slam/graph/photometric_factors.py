"""What one image says of small patches that other keyframes hold, as normal equations."""

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.kernels import kernel
from plumbline_slam.vision.gradient_image import EDGE_SIGMA, bilinear, is_inside

PATTERN = np.array([(0, 0), (-2, 0), (2, 0), (0, -2), (0, 2), (-1, -1), (1, 1), (1, -1), (-1, 1)])
"""The columns and rows of a patch's pixels, from its centre."""
ROBUST_WIDTH = 3.0
"""The mean chi-square of its pixels at which a patch has a quarter of the weight."""
CORRELATED_PIXELS = 6.0
"""So many of a patch's pixels count as one measurement."""


@kernel
def patch_equations(
    values: Array,
    intrinsics: tuple[float, float, float, float],
    noise: float,
    points: Array,
    shades: Array,
    hosts: Array,
    target: int,
    target_from_host: Array,
    brightness: Array,
) -> tuple[Array, Array, Array]:
    """`points` (Nx3) are x and y at depth one, and inverse depth, in their `hosts`.

    The variables are a small motion of the target, and a point's inverse depth. Gives, for each
    host, the motion's Hessian and gradient (6x7) and the sums for `matched_brightness`; and for
    each point its 6 couplings with the motion, its own Hessian and gradient, and its weight.
    """
    fx, fy, cx, cy = intrinsics
    by_host, sums = np.zeros((len(brightness), 6, 7)), np.zeros((len(brightness), 5))
    by_point, du, dv = np.zeros((len(points), 9)), np.empty(7), np.empty(7)
    greys = np.empty(len(PATTERN))
    for i in range(len(points)):
        host, m = hosts[i], target_from_host
        ray_x, ray_y, w = points[i, 0], points[i, 1], points[i, 2]
        x = m[host, 0, 0] * ray_x + m[host, 0, 1] * ray_y + m[host, 0, 2] + w * m[host, 0, 3]
        y = m[host, 1, 0] * ray_x + m[host, 1, 1] * ray_y + m[host, 1, 2] + w * m[host, 1, 3]
        z = m[host, 2, 0] * ray_x + m[host, 2, 1] * ray_y + m[host, 2, 2] + w * m[host, 2, 3]
        if host == target or not z > 0:
            continue
        over_z = 1 / z
        x, y = x * over_z, y * over_z
        u, v = fx * x + cx, fy * y + cy
        uu = (m[host, 0, 0] - x * m[host, 2, 0]) * over_z
        uv = (m[host, 0, 1] - x * m[host, 2, 1]) * over_z * fx / fy
        vu = (m[host, 1, 0] - y * m[host, 2, 0]) * over_z * fy / fx
        vv = (m[host, 1, 1] - y * m[host, 2, 1]) * over_z
        if not is_inside(values, u, v, 1 + 2 * max(abs(uu), abs(uv), abs(vu), abs(vv))):
            continue

        xx = xy = yy = xr = yr = energy = 0.0
        for k in range(len(PATTERN)):
            right, down = PATTERN[k, 0], PATTERN[k, 1]
            greys[k], gx, gy = bilinear(
                values, u + uu * right + uv * down, v + vu * right + vv * down
            )
            residual = greys[k] - brightness[host, 0] * shades[i, k] - brightness[host, 1]
            weight = 1 / (2 * noise**2 + EDGE_SIGMA**2 * (gx * gx + gy * gy))
            xx, xy, yy = xx + weight * gx * gx, xy + weight * gx * gy, yy + weight * gy * gy
            xr, yr = xr + weight * gx * residual, yr + weight * gy * residual
            energy += weight * residual * residual
        robust = 1 / (1 + energy / (len(PATTERN) * ROBUST_WIDTH)) ** 2
        for k in range(len(PATTERN)):
            sums[host, 0] += robust
            sums[host, 1] += robust * shades[i, k]
            sums[host, 2] += robust * greys[k]
            sums[host, 3] += robust * shades[i, k] ** 2
            sums[host, 4] += robust * greys[k] ** 2

        near = w * over_z
        du[0], du[1], du[2], du[3], du[4], du[5] = -near, 0.0, near * x, x * y, -1 - x * x, y
        dv[0], dv[1], dv[2], dv[3], dv[4], dv[5] = 0.0, -near, near * y, 1 + y * y, -x * y, -x
        du[6] = (m[host, 0, 3] - x * m[host, 2, 3]) * over_z
        dv[6] = (m[host, 1, 3] - y * m[host, 2, 3]) * over_z
        share = robust / CORRELATED_PIXELS
        xx, xy, yy = share * fx * fx * xx, share * fx * fy * xy, share * fy * fy * yy
        xr, yr = share * fx * xr, share * fy * yr
        for a in range(7):
            with_u, with_v = xx * du[a] + xy * dv[a], xy * du[a] + yy * dv[a]
            by_point[i, a] = with_u * du[6] + with_v * dv[6]
            if a < 6:
                for b in range(6):
                    by_host[host, a, b] += with_u * du[b] + with_v * dv[b]
                by_host[host, a, 6] += xr * du[a] + yr * dv[a]
        by_point[i, 7], by_point[i, 8] = xr * du[6] + yr * dv[6], robust
    return by_host, sums, by_point


@kernel
def eliminate_depths(by_point: Array, hosts: Array, own: Array, systems: Array) -> None:
    """Take the Schur complement of each inverse depth out of its host's system, in place.

    `by_point` is by target. `own` (Nx2) has each depth's prior Hessian and gradient, and gets the
    images' added. A system is the Hessian of all targets' motions, with the gradient beside it.
    """
    coupling = np.empty(systems.shape[2])
    for i in range(len(hosts)):
        for target in range(len(by_point)):
            own[i, 0] += by_point[target, i, 6]
            own[i, 1] += by_point[target, i, 7]
            for a in range(6):
                coupling[6 * target + a] = by_point[target, i, a]
        coupling[-1], system = own[i, 1], systems[hosts[i]]
        for a in range(len(system)):
            if coupling[a] != 0:
                share, row = coupling[a] / own[i, 0], system[a]
                for b in range(len(coupling)):
                    row[b] -= share * coupling[b]


@kernel
def solve_depths(by_point: Array, hosts: Array, own: Array, moves: Array) -> Array:
    """The steps of the inverse depths, when all targets move against each host by its `moves`."""
    pulls = own[:, 1].copy()
    for target in range(len(by_point)):
        for i in range(len(hosts)):
            for a in range(6):
                pulls[i] += by_point[target, i, a] * moves[hosts[i], 6 * target + a]
    return -pulls / own[:, 0]
