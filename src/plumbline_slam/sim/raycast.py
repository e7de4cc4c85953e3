"""Casting one ray a pixel into a scene, and more where a pixel holds an edge.

A ray is (x, y, 1) in the optical frame. The inverse of a face's matrix takes it to (s, t, 1) / z,
so the inverse depth and the four tests for being inside the face are all linear in x and y. Linear
functions are bounded over a tile of pixels by its corners, which leaves few faces to try a pixel.
"""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.kernels import kernel
from plumbline_slam.sim.scene import Scene

TILE = 16
"""The side of a tile, in pixels."""
EDGE_SAMPLES = 21
"""Rays through a pixel that holds an edge."""
EDGE_SAMPLE_STRIDE = 13
"""With the Fibonacci number before the count, no two rays share a row or column, or lie close."""
MAX_PROBES = 4
"""Texture look-ups along the footprint of a pixel on a slanted face."""
MIN_FACE_VOLUME = 1e-12
"""A face is seen edge-on if the determinant of its matrix is smaller, in cubic metres."""

_INVERSE_DEPTH, _S, _T = 4, 5, 6  # A face's linear functions; the first four are its edges.
_NOTHING = -1


def cast(
    scene: Scene, world_from_camera: Array, rays: Array, pixel_size: float
) -> tuple[Array, Array, Array]:
    """Colour (HxWx3), inverse depth and the cosine of incidence, all float32, along `rays`.

    `rays` holds x and y at depth one (HxWx2), and `pixel_size` is their spacing. Colour is the
    mean over the pixel; the others are those of its centre. All are zero where nothing is hit.
    """
    camera_from_world = se3.invert(world_from_camera)
    faces = camera_from_world[:3, :3] @ scene.faces
    faces[:, :, 2] += camera_from_world[:3, 3]
    facing = np.linalg.det(faces) < -MIN_FACE_VOLUME
    s, t, w = np.moveaxis(np.linalg.inv(faces[facing]), 1, 0)
    functions = np.ascontiguousarray(np.stack([w - s, w + s, w - t, w + t, w, s, t], axis=1))
    looks = scene.colours[facing], scene.mappings[facing], scene.textures[facing], scene.texels
    colour = np.zeros((*rays.shape[:2], 3), np.float32)
    inverse_depth, incidence = np.zeros((2, *rays.shape[:2]), np.float32)
    _cast_tiles(functions, looks, rays, pixel_size, colour, inverse_depth, incidence)
    return colour, inverse_depth, incidence


@kernel
def _cast_tiles(
    functions: Array,
    looks: tuple,
    rays: Array,
    pixel_size: float,
    colour: Array,
    inverse_depth: Array,
    incidence: Array,
) -> None:
    height, width = inverse_depth.shape
    every_face = np.arange(len(functions))
    for top in range(0, height, TILE):
        rows = slice(top, top + TILE)
        in_band = _visible(functions, every_face, rays[rows], pixel_size)
        for left in range(0, width, TILE):
            tile = rows, slice(left, left + TILE)
            faces = _visible(functions, in_band, rays[tile], pixel_size)
            outputs = colour[tile], inverse_depth[tile], incidence[tile]
            _cast_tile(functions, looks, faces, rays[tile], pixel_size, *outputs)


@kernel
def _cast_tile(
    functions: Array,
    looks: tuple,
    faces: Array,
    rays: Array,
    pixel_size: float,
    colour: Array,
    inverse_depth: Array,
    incidence: Array,
) -> None:
    touching = np.empty(len(faces), np.int64)
    hits = np.empty((len(functions), 3))
    for row in range(rays.shape[0]):
        for column in range(rays.shape[1]):
            x, y = rays[row, column, 0], rays[row, column, 1]
            face = _nearest(functions, faces, len(faces), x, y)
            if face != _NOTHING:
                w = _value(functions, face, _INVERSE_DEPTH, x, y)
                inverse_depth[row, column] = w
                incidence[row, column] = _incidence(functions, face, x, y)
            count = _touching(functions, faces, face, x, y, pixel_size / 2, touching)
            if count == 1 and face != _NOTHING:
                blue, green, red = _shade(functions, looks, face, x, y, pixel_size)
            else:
                blue, green, red = _blend(functions, looks, touching, count, x, y, pixel_size, hits)
            colour[row, column, 0] = blue
            colour[row, column, 1] = green
            colour[row, column, 2] = red


@kernel
def _value(functions: Array, face: int, which: int, x: float, y: float) -> float:
    return functions[face, which, 0] * x + functions[face, which, 1] * y + functions[face, which, 2]


@kernel
def _spread(functions: Array, face: int, which: int, half_x: float, half_y: float) -> float:
    """How far a function strays, within a rectangle of rays, from its value at the centre."""
    return abs(functions[face, which, 0]) * half_x + abs(functions[face, which, 1]) * half_y


@kernel
def _overlap(
    functions: Array, face: int, x: float, y: float, half_x: float, half_y: float
) -> tuple[bool, bool]:
    """Whether the face may reach into a rectangle of rays, and whether it covers all of it."""
    reaches = covers = True
    for edge in range(4):
        value = _value(functions, face, edge, x, y)
        spread = _spread(functions, face, edge, half_x, half_y)
        reaches &= value >= -spread
        covers &= value >= spread
    return reaches, covers


@kernel
def _behind(
    functions: Array, face: int, other: int, x: float, y: float, half_x: float, half_y: float
) -> bool:
    """Whether the face's plane lies behind the other's all over a rectangle of rays."""
    along_x = functions[other, _INVERSE_DEPTH, 0] - functions[face, _INVERSE_DEPTH, 0]
    along_y = functions[other, _INVERSE_DEPTH, 1] - functions[face, _INVERSE_DEPTH, 1]
    offset = functions[other, _INVERSE_DEPTH, 2] - functions[face, _INVERSE_DEPTH, 2]
    return along_x * x + along_y * y + offset > abs(along_x) * half_x + abs(along_y) * half_y


@kernel
def _visible(functions: Array, faces: Array, rays: Array, pixel_size: float) -> Array:
    """Those of `faces` that may show in the pixels of `rays`."""
    left = top = math.inf
    right = bottom = -math.inf
    for row in range(rays.shape[0]):
        for column in range(rays.shape[1]):
            left, right = min(left, rays[row, column, 0]), max(right, rays[row, column, 0])
            top, bottom = min(top, rays[row, column, 1]), max(bottom, rays[row, column, 1])
    x, y = (left + right) / 2, (top + bottom) / 2
    half_x, half_y = (right - left + pixel_size) / 2, (bottom - top + pixel_size) / 2
    kept = np.empty(len(faces), np.int64)
    count, cover, cover_inverse_depth = 0, _NOTHING, 0.0
    for face in faces:
        reaches, covers = _overlap(functions, face, x, y, half_x, half_y)
        if reaches:
            kept[count] = face
            count += 1
            w = _value(functions, face, _INVERSE_DEPTH, x, y)
            if covers and w > cover_inverse_depth:
                cover, cover_inverse_depth = face, w
    unhidden = 0
    for face in kept[:count]:
        if cover == _NOTHING or not _behind(functions, face, cover, x, y, half_x, half_y):
            kept[unhidden] = face
            unhidden += 1
    return kept[:unhidden]


@kernel
def _nearest(functions: Array, faces: Array, count: int, x: float, y: float) -> int:
    """Which of the first `count` faces the ray hits first."""
    nearest, nearest_inverse_depth = _NOTHING, 0.0
    for i in range(count):
        face = faces[i]
        w = _value(functions, face, _INVERSE_DEPTH, x, y)
        s, t = _value(functions, face, _S, x, y), _value(functions, face, _T, x, y)
        if (w > nearest_inverse_depth) & (abs(s) <= w) & (abs(t) <= w):
            nearest, nearest_inverse_depth = face, w
    return nearest


@kernel
def _touching(
    functions: Array, faces: Array, hit: int, x: float, y: float, half: float, touching: Array
) -> int:
    """Write to `touching` the faces that may show in a pixel whose centre is on `hit`."""
    if len(faces) == 1:
        touching[0] = faces[0]
        return 1
    covered = hit != _NOTHING and _overlap(functions, hit, x, y, half, half)[1]
    count = 0
    for i in range(len(faces)):
        face = faces[i]
        if covered and _behind(functions, face, hit, x, y, half, half):
            continue
        if _overlap(functions, face, x, y, half, half)[0]:
            touching[count] = face
            count += 1
    return count


@kernel
def _incidence(functions: Array, face: int, x: float, y: float) -> float:
    a, b = functions[face, _INVERSE_DEPTH, 0], functions[face, _INVERSE_DEPTH, 1]
    c = functions[face, _INVERSE_DEPTH, 2]
    return (a * x + b * y + c) / math.sqrt((a * a + b * b + c * c) * (x * x + y * y + 1.0))


@kernel
def _blend(
    functions: Array,
    looks: tuple,
    faces: Array,
    count: int,
    x: float,
    y: float,
    pixel_size: float,
    hits: Array,
) -> tuple[float, float, float]:
    """The mean colour of a pixel. Each face is shaded once, amid the rays that hit it."""
    for i in range(count):
        hits[faces[i], 0] = hits[faces[i], 1] = hits[faces[i], 2] = 0.0
    for sample in range(EDGE_SAMPLES):
        row = (sample * EDGE_SAMPLE_STRIDE + EDGE_SAMPLES // 2) % EDGE_SAMPLES
        sample_x = x + pixel_size * ((sample + 0.5) / EDGE_SAMPLES - 0.5)
        sample_y = y + pixel_size * ((row + 0.5) / EDGE_SAMPLES - 0.5)
        face = _nearest(functions, faces, count, sample_x, sample_y)
        if face != _NOTHING:
            hits[face, 0] += sample_x
            hits[face, 1] += sample_y
            hits[face, 2] += 1.0
    blue = green = red = 0.0
    for i in range(count):
        face = faces[i]
        rays = hits[face, 2]
        if rays > 0:
            mid_x, mid_y, share = hits[face, 0] / rays, hits[face, 1] / rays, rays / EDGE_SAMPLES
            b, g, r = _shade(functions, looks, face, mid_x, mid_y, pixel_size)
            blue, green, red = blue + share * b, green + share * g, red + share * r
    return blue, green, red


@kernel
def _shade(
    functions: Array, looks: tuple, face: int, x: float, y: float, pixel_size: float
) -> tuple[float, float, float]:
    """The face's colour, averaged over the footprint of a pixel."""
    colours, mappings, textures, texels = looks
    start, side = textures[face, 0], textures[face, 1]
    if side == 0:
        return colours[face, 0], colours[face, 1], colours[face, 2]
    z = 1.0 / _value(functions, face, _INVERSE_DEPTH, x, y)
    s, t = z * _value(functions, face, _S, x, y), z * _value(functions, face, _T, x, y)
    u, v = mappings[face, 0] * s + mappings[face, 2], mappings[face, 1] * t + mappings[face, 3]
    scale_u, scale_v = mappings[face, 0] * z * pixel_size, mappings[face, 1] * z * pixel_size
    w_x, w_y = functions[face, _INVERSE_DEPTH, 0], functions[face, _INVERSE_DEPTH, 1]
    across = (
        scale_u * (functions[face, _S, 0] - s * w_x),
        scale_v * (functions[face, _T, 0] - t * w_x),
    )
    down = (
        scale_u * (functions[face, _S, 1] - s * w_y),
        scale_v * (functions[face, _T, 1] - t * w_y),
    )
    blue, green, red = _filtered(texels, start, side, u, v, across, down)
    return (
        blue * colours[face, 0] / 255,
        green * colours[face, 1] / 255,
        red * colours[face, 2] / 255,
    )


@kernel
def _filtered(
    texels: Array, start: int, side: int, u: float, v: float, across: tuple, down: tuple
) -> tuple[float, float, float]:
    """The texture's mean over the parallelogram with the sides `across` and `down`, in texels."""
    long = math.sqrt(across[0] ** 2 + across[1] ** 2)
    short = math.sqrt(down[0] ** 2 + down[1] ** 2)
    step_u, step_v = across
    if short > long:
        long, short, step_u, step_v = short, long, down[0], down[1]
    probes = min(MAX_PROBES, max(1, int(long / max(short, 1.0) + 0.5)))
    # The footprint of one probe, in texels of the halving that is read.
    footprint, scale = max(short, long / probes), 1.0
    while footprint >= 2.0 and side > 1:
        start, side, footprint, scale = start + side * side, side // 2, footprint / 2, scale / 2
    coarse = max(footprint - 1.0, 0.0) if side > 1 else 0.0
    blue = green = red = 0.0
    for probe in range(probes):
        along = (probe + 0.5) / probes - 0.5
        at_u, at_v = scale * (u + along * step_u), scale * (v + along * step_v)
        b, g, r = _bilinear(texels, start, side, at_u, at_v)
        if coarse > 0.0:
            b2, g2, r2 = _bilinear(texels, start + side * side, side // 2, at_u / 2, at_v / 2)
            b, g, r = b + coarse * (b2 - b), g + coarse * (g2 - g), r + coarse * (r2 - r)
        blue, green, red = blue + b, green + g, red + r
    return blue / probes, green / probes, red / probes


@kernel
def _bilinear(
    texels: Array, start: int, side: int, u: float, v: float
) -> tuple[float, float, float]:
    """The repeating texture at (u, v); the first texel's centre is (0.5, 0.5)."""
    left, top = math.floor(u - 0.5), math.floor(v - 0.5)
    right_share, lower_share = u - 0.5 - left, v - 0.5 - top
    blue = green = red = 0.0
    for below in range(2):
        row = start + side * ((top + below) & (side - 1))
        for beside in range(2):
            texel = np.uint64(row + ((left + beside) & (side - 1)))
            share = (lower_share if below else 1 - lower_share) * (
                right_share if beside else 1 - right_share
            )
            blue += share * texels[texel, 0]
            green += share * texels[texel, 1]
            red += share * texels[texel, 2]
    return blue, green, red
