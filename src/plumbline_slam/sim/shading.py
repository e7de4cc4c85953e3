"""The colour of fragments, with textures averaged over each pixel's footprint."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

MAX_PROBES = 4
"""Texture look-ups along the footprint of a pixel on a slanted face."""

Pair = tuple[float, float]
Bgr = tuple[float, float, float]


@kernel
def shade(
    face_from_ray: Array,
    colours: Array,
    mappings: Array,
    textures: Array,
    texels: Array,
    fragments: Array,
    pixel_size: float,
    image: Array,
) -> None:
    """Add the `raycast.FRAGMENT`s to `image`. The four material arrays are those of `Scene`."""
    for i in range(len(fragments)):
        fragment = fragments[i]
        face, start, side = fragment.face, textures[fragment.face, 0], textures[fragment.face, 1]
        tint = 1.0, 1.0, 1.0
        if side:
            u, v, across, down = _footprint(face_from_ray, mappings, face, fragment.x, fragment.y)
            probes, step, width = _probes(across, down, pixel_size)
            start, side, scale, coarse = _level(start, side, width)
            tint = 0.0, 0.0, 0.0
            for probe in range(probes):
                along = probe - (probes - 1) / 2
                at_u, at_v = scale * (u + along * step[0]), scale * (v + along * step[1])
                weight = 1 / (255 * probes)
                tint = _added(tint, weight * (1 - coarse), texels, start, side, at_u, at_v)
                if coarse > 0:
                    halved = start + side * side, side // 2, at_u / 2, at_v / 2
                    tint = _added(tint, weight * coarse, texels, *halved)
        row, column, share = fragment.row, fragment.column, fragment.share
        image[row, column, 0] += share * tint[0] * colours[face, 0]
        image[row, column, 1] += share * tint[1] * colours[face, 1]
        image[row, column, 2] += share * tint[2] * colours[face, 2]


@kernel
def _footprint(
    face_from_ray: Array, mappings: Array, face: int, x: float, y: float
) -> tuple[float, float, Pair, Pair]:
    """The texel coordinates that a ray hits, and their derivatives by its x and by its y."""
    s_x, s_y = face_from_ray[face, 0, 0], face_from_ray[face, 0, 1]
    t_x, t_y = face_from_ray[face, 1, 0], face_from_ray[face, 1, 1]
    w_x, w_y = face_from_ray[face, 2, 0], face_from_ray[face, 2, 1]
    z = 1 / (w_x * x + w_y * y + face_from_ray[face, 2, 2])
    s = z * (s_x * x + s_y * y + face_from_ray[face, 0, 2])
    t = z * (t_x * x + t_y * y + face_from_ray[face, 1, 2])
    u_s, v_t = mappings[face, 0], mappings[face, 1]
    across = u_s * z * (s_x - s * w_x), v_t * z * (t_x - t * w_x)
    down = u_s * z * (s_y - s * w_y), v_t * z * (t_y - t * w_y)
    return u_s * s + mappings[face, 2], v_t * t + mappings[face, 3], across, down


@kernel
def _probes(across: Pair, down: Pair, pixel_size: float) -> tuple[int, Pair, float]:
    """How many look-ups cover a footprint's longer side, their spacing and width, in texels."""
    long = pixel_size * math.sqrt(across[0] * across[0] + across[1] * across[1])
    short = pixel_size * math.sqrt(down[0] * down[0] + down[1] * down[1])
    if short > long:
        long, short, across = short, long, down
    probes = min(MAX_PROBES, max(1, int(long / max(short, 1.0) + 0.5)))
    step = pixel_size / probes
    return probes, (step * across[0], step * across[1]), max(short, long / probes)


@kernel
def _level(start: int, side: int, width: float) -> tuple[int, int, float, float]:
    """Start, side and scale of the mipmap level that fits `width`, and the next's weight."""
    scale = 1.0
    while scale * width >= 2 and side > 1:
        start, side, scale = start + side * side, side // 2, scale / 2
    return start, side, scale, max(scale * width - 1, 0.0) if side > 1 else 0.0


@kernel
def _added(
    total: Bgr, weight: float, texels: Array, start: int, side: int, u: float, v: float
) -> Bgr:
    """`total` plus `weight` times the repeating texture; its first texel's centre is (0.5, 0.5)."""
    left, top = math.floor(u - 0.5), math.floor(v - 0.5)
    right_share, lower_weight = u - 0.5 - left, weight * (v - 0.5 - top)
    wrap = side - 1
    upper, lower = start + side * (top & wrap), start + side * ((top + 1) & wrap)
    left, right = left & wrap, (left + 1) & wrap
    total = _plus(total, (weight - lower_weight) * (1 - right_share), texels, upper + left)
    total = _plus(total, (weight - lower_weight) * right_share, texels, upper + right)
    total = _plus(total, lower_weight * (1 - right_share), texels, lower + left)
    return _plus(total, lower_weight * right_share, texels, lower + right)


@kernel
def _plus(total: Bgr, weight: float, texels: Array, index: int) -> Bgr:
    texel = np.uint64(index)  # Spares the test for an index that counts from the end.
    blue, green, red = texels[texel, 0], texels[texel, 1], texels[texel, 2]
    return total[0] + weight * blue, total[1] + weight * green, total[2] + weight * red
