"""Which faces each pixel sees: one ray a pixel, and many where a pixel holds an edge.

A ray is (x, y, 1) in the optical frame. `face_from_ray`, the inverse of a face's matrix, takes it
to (s w, t w, w), where w is the inverse depth. So w and the four tests for being inside the face
are linear in x and y, and are easily bounded over a tile or a pixel. Few faces are left a tile, and
each is tried on all of the tile's rays in one loop, which vectorises.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

TILE = 16
"""The side of a tile, in pixels."""
EDGE_RAYS, EDGE_RAY_STRIDE = 21, 13
"""Rays through a pixel that holds an edge. Successive Fibonacci numbers spread them evenly, each
in a row and a column of its own."""
FRAGMENT = np.dtype(
    [("row", "u4"), ("column", "u4"), ("face", "u4"), ("share", "f4"), ("x", "f8"), ("y", "f8")]
)
"""The share of a pixel that shows one face, and the ray through the middle of that part."""

_NOTHING = -1
_ORDER = np.arange(EDGE_RAYS)
_EDGE_X = (_ORDER + 0.5) / EDGE_RAYS - 0.5
_EDGE_Y = _EDGE_X[(_ORDER * EDGE_RAY_STRIDE + EDGE_RAYS // 2) % EDGE_RAYS]

Linear = tuple[float, float, float]
"""The function a x + b y + c."""


@kernel
def cast(
    face_from_ray: Array,
    rays: Array,
    pixel_size: float,
    inverse_depth: Array,
    incidence: Array,
    fragments: Array,
) -> int:
    """Fill the two images for a band of `TILE` rows, and return how many `fragments` it has."""
    every_face = np.arange(len(face_from_ray))
    in_band = _visible(face_from_ray, every_face, *_flat(rays, 0, rays.shape[1]), pixel_size)
    count = 0
    for left in range(0, rays.shape[1], TILE):
        width = min(TILE, rays.shape[1] - left)
        x, y = _flat(rays, left, width)
        faces = _visible(face_from_ray, in_band, x, y, pixel_size)
        hits, w = _trace(face_from_ray, faces, x, y)
        cosines, mixed = _examine(face_from_ray, faces, x, y, hits, w, pixel_size / 2)
        for row in range(len(rays)):
            for step in range(width):
                i, column = row * width + step, left + step
                inverse_depth[row, column], incidence[row, column] = w[i], cosines[i]
                if not mixed[i] and hits[i] != _NOTHING:
                    _store(fragments[count], row, column, hits[i], 1.0, x[i], y[i])
                    count += 1
        edges = np.flatnonzero(mixed)
        if len(edges):
            rows, columns = edges // width, left + edges % width
            count += _split(
                face_from_ray, faces, rays, rows, columns, pixel_size, fragments[count:]
            )
    return count


@kernel
def _flat(rays: Array, left: int, width: int) -> tuple[Array, Array]:
    """The x and the y of some columns of rays, row after row."""
    x, y = np.empty(len(rays) * width), np.empty(len(rays) * width)
    for row in range(len(rays)):
        for step in range(width):
            x[row * width + step] = rays[row, left + step, 0]
            y[row * width + step] = rays[row, left + step, 1]
    return x, y


@kernel
def _visible(face_from_ray: Array, faces: Array, xs: Array, ys: Array, pixel_size: float) -> Array:
    """The `faces` that may be visible in the pixels of these rays."""
    (x, half_x), (y, half_y) = _span(xs, pixel_size), _span(ys, pixel_size)
    reaching = np.empty_like(faces)
    count, cover = 0, (0.0, 0.0, 0.0)
    for face in faces:
        s, t, w = _functions(face_from_ray, face)
        reaches, covers = _overlap(s, t, w, x, y, half_x, half_y)
        if reaches:
            reaching[count] = face
            count += 1
        if covers and _value(w, x, y) > _value(cover, x, y):
            cover = w
    kept = 0
    for face in reaching[:count]:
        lead = _minus(_functions(face_from_ray, face)[2], cover)
        if _value(lead, x, y) >= -_spread(lead, half_x, half_y):
            reaching[kept] = face
            kept += 1
    return reaching[:kept]


@kernel
def _trace(face_from_ray: Array, faces: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """The face that each ray hits first, and the inverse depth there."""
    hits, nearest = np.full(len(x), _NOTHING), np.zeros(len(x))
    for face in faces:
        s, t, w = _functions(face_from_ray, face)
        for i in range(len(x)):
            here = _value(w, x[i], y[i])
            inside = (abs(_value(s, x[i], y[i])) <= here) & (abs(_value(t, x[i], y[i])) <= here)
            if inside & (here > nearest[i]):
                hits[i], nearest[i] = face, here
    return hits, nearest


@kernel
def _examine(
    face_from_ray: Array, faces: Array, x: Array, y: Array, hits: Array, nearest: Array, half: float
) -> tuple[Array, Array]:
    """Each ray's cosine of incidence, and whether its pixel may show more than the face hit."""
    cosines, slope_x, slope_y = np.zeros(len(x)), np.zeros(len(x)), np.zeros(len(x))
    for face in faces:
        a, b, c = _functions(face_from_ray, face)[2]
        distance = 1 / math.sqrt(a * a + b * b + c * c)
        for i in range(len(x)):
            if hits[i] == face:
                cosines[i], slope_x[i], slope_y[i] = nearest[i] * distance, a, b
    for i in range(len(x)):
        cosines[i] /= math.sqrt(x[i] * x[i] + y[i] * y[i] + 1.0)
    mixed = np.zeros(len(x), np.bool_)
    for face in faces:
        s, t, w = _functions(face_from_ray, face)
        for i in range(len(x)):
            reaches, covers = _overlap(s, t, w, x[i], y[i], half, half)
            slack = half * (abs(w[0] - slope_x[i]) + abs(w[1] - slope_y[i]))
            intrudes = reaches & (_value(w, x[i], y[i]) + slack > nearest[i])
            mixed[i] |= not covers if hits[i] == face else intrudes
    return cosines, mixed


@kernel
def _split(
    face_from_ray: Array,
    faces: Array,
    rays: Array,
    rows: Array,
    columns: Array,
    pixel_size: float,
    fragments: Array,
) -> int:
    """Supersample these pixels into one fragment per face, and return the fragment count."""
    x, y = np.empty((len(rows), EDGE_RAYS)), np.empty((len(rows), EDGE_RAYS))
    for i in range(len(rows)):
        centre_x, centre_y = rays[rows[i], columns[i], 0], rays[rows[i], columns[i], 1]
        for ray in range(EDGE_RAYS):
            x[i, ray] = centre_x + pixel_size * _EDGE_X[ray]
            y[i, ray] = centre_y + pixel_size * _EDGE_Y[ray]
    hits = _trace(face_from_ray, faces, x.ravel(), y.ravel())[0].reshape(x.shape)
    count = 0
    for i in range(len(rows)):
        for face in faces:
            hit = sum_x = sum_y = 0.0
            for ray in range(EDGE_RAYS):
                on = 1.0 if hits[i, ray] == face else 0.0
                hit, sum_x, sum_y = hit + on, sum_x + on * x[i, ray], sum_y + on * y[i, ray]
            if hit:
                share = hit / EDGE_RAYS
                _store(fragments[count], rows[i], columns[i], face, share, sum_x / hit, sum_y / hit)
                count += 1
    return count


@kernel
def _store(
    fragment: np.void, row: int, column: int, face: int, share: float, x: float, y: float
) -> None:
    fragment["row"], fragment["column"], fragment["face"] = row, column, face
    fragment["share"], fragment["x"], fragment["y"] = share, x, y


@kernel
def _span(centres: Array, pixel_size: float) -> tuple[float, float]:
    """The middle and half the extent of some pixels, along one axis."""
    least = most = centres[0]
    for centre in centres:
        least, most = min(least, centre), max(most, centre)
    return (least + most) / 2, (most - least + pixel_size) / 2


@kernel
def _functions(face_from_ray: Array, face: int) -> tuple[Linear, Linear, Linear]:
    """The rows of a face's matrix, as plain numbers that stay in registers."""
    return (
        (face_from_ray[face, 0, 0], face_from_ray[face, 0, 1], face_from_ray[face, 0, 2]),
        (face_from_ray[face, 1, 0], face_from_ray[face, 1, 1], face_from_ray[face, 1, 2]),
        (face_from_ray[face, 2, 0], face_from_ray[face, 2, 1], face_from_ray[face, 2, 2]),
    )


@kernel
def _overlap(
    s: Linear, t: Linear, w: Linear, x: float, y: float, half_x: float, half_y: float
) -> tuple[bool, bool]:
    """Whether a face may reach into a rectangle of rays, and whether it covers all of it."""
    reaches = covers = True
    for edge in (_minus(w, s), _plus(w, s), _minus(w, t), _plus(w, t)):
        value, spread = _value(edge, x, y), _spread(edge, half_x, half_y)
        reaches &= value >= -spread
        covers &= value >= spread
    return reaches, covers


@kernel
def _value(function: Linear, x: float, y: float) -> float:
    return function[0] * x + function[1] * y + function[2]


@kernel
def _spread(function: Linear, half_x: float, half_y: float) -> float:
    """A function's maximum deviation, within a rectangle of rays, from its central value."""
    return abs(function[0]) * half_x + abs(function[1]) * half_y


@kernel
def _plus(first: Linear, second: Linear) -> Linear:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


@kernel
def _minus(first: Linear, second: Linear) -> Linear:
    return first[0] - second[0], first[1] - second[1], first[2] - second[2]
