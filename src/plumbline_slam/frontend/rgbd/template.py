"""The samples of a keyframe that later frames are aligned with."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.rgbd.calibration import Timing
from plumbline_slam.frontend.rgbd.surface import Surface, measure_surface
from plumbline_slam.frontend.rgbd.view import View, pyramid
from plumbline_slam.geometry.camera import Camera

SURFACE_STRIDES = (1, 3, 9, 9)
"""Sampling stride over the cells, per level. Odd strides spread over rows and columns alike."""
EDGE_BLOCKS = (4, 3, 2, 1)
"""Per level, the side (pixels) of the blocks that each give their strongest edge."""
MAX_EDGES = (1600, 700, 450, 450)
"""Most edge samples per level. More are thinned evenly."""
MAX_NORMAL_SIGMA = math.radians(6.0)
MIN_IMAGE_NOISE = 0.5
"""Grey levels; rounding and compression alone cause this much."""
MIN_GRADIENT = 1.0
EDGE_SIGMAS = 3.0
"""An edge's gradient exceeds MIN_GRADIENT (grey levels per pixel) by EDGE_SIGMAS noise sigmas."""
PLAIN_GRADIENT = 6.0
"""Grey levels per pixel: more than a dark image has."""
OUTLINE_JUMP = 0.08
OUTLINE_BEND = 0.01
"""An occluding edge: inverse depth round a pixel spans a share OUTLINE_JUMP, and is off a plane by
a share OUTLINE_BEND."""
BORDER = 4
"""Pixels left out all round: some cameras paint a frame there, which never moves."""
MAD_TO_SIGMA = 1.4826
OUTLINE_POINTS = 150
"""Approximate number of points used to estimate overlap."""


@dataclass(frozen=True)
class Template:
    """Sample tables (float32, one per pyramid level) in the keyframe's optical frame."""

    camera: Camera
    surface: list[Array]
    """Nx7: point, normal, and the normal's sigma."""
    edges: list[Array]
    """Nx6: point, grey value, and the image gradient in x and y."""
    outline: Array
    """A subsample (Nx3) of the points, for `overlap`."""
    typical_depth: float
    depth_noise: float
    """Sigma of inverse depth, in 1/m."""
    image_noise: float
    """Sigma, in grey levels."""
    timing: Timing

    def overlap(self, key_from_camera: Array) -> float:
        """The share of the keyframe's points inside the field of view at another pose."""
        points = (self.outline - key_from_camera[:3, 3]) @ key_from_camera[:3, :3]
        return np.count_nonzero(self.camera.sees(points)) / len(points)


def make_template(levels: list[View], surface: Surface) -> Template:
    """Sample a view's pyramid. `surface` must hold at least one normal."""
    table = np.dstack([surface.points, surface.normals, surface.normal_sigmas])
    cells = table[surface.normal_sigmas < MAX_NORMAL_SIGMA]
    points = surface.points[np.isfinite(surface.normal_sigmas)]
    noise = image_noise(levels[0].image)
    return Template(
        camera=levels[0].camera,
        surface=[np.ascontiguousarray(cells[::stride]) for stride in SURFACE_STRIDES],
        edges=[
            _thinned(_edges_of(view, block, noise), limit)
            for view, block, limit in zip(levels, EDGE_BLOCKS, MAX_EDGES, strict=True)
        ],
        outline=points[:: (len(points) // OUTLINE_POINTS) | 1].astype(float),
        typical_depth=float(np.median(points[:, 2])),
        depth_noise=surface.noise,
        image_noise=noise,
        timing=levels[0].timing,
    )


def template_of(view: View) -> Template:
    """The template of a view whose pyramid and surface are not at hand."""
    surface = measure_surface(view.inverse_depth, view.camera)
    return make_template(pyramid(view), surface)


def count_plain_edges(view: View) -> int:
    """How many strong edge samples the finest level of a pyramid would give."""
    edges = _edges_of(view, EDGE_BLOCKS[0], image_noise(view.image))
    return int((np.hypot(edges[:, 4], edges[:, 5]) > PLAIN_GRADIENT).sum())


def _thinned(samples: Array, limit: int) -> Array:
    return samples if len(samples) <= limit else samples[np.arange(limit) * len(samples) // limit]


def _edges_of(view: View, block: int, noise: float) -> Array:
    weakest = MIN_GRADIENT + EDGE_SIGMAS * noise
    return _edges(view.image, view.inverse_depth, view.camera.intrinsics, block, weakest)


def image_noise(image: Array) -> float:
    """The standard deviation of a float image's noise, from a filter that is blind to ramps."""
    across = image[:, :-2:3] - 2 * image[:, 1:-1:3] + image[:, 2::3]
    response = across[:-2:3] - 2 * across[1:-1:3] + across[2::3]
    sizes, filter_gain = np.abs(response[~np.isnan(response)]), 6.0
    noise = MAD_TO_SIGMA * float(np.median(sizes)) / filter_gain if len(sizes) else 0.0
    return max(MIN_IMAGE_NOISE, noise)


@kernel
def _edge_inverse_depth(inverse: Array, x: int, y: int) -> float:
    """Mean inverse depth round a pixel; at an occluding edge the nearer side's, which owns it."""
    total, count, nearest, farthest = 0.0, 0, 0.0, np.inf
    for row in range(y - 1, y + 2):
        for column in range(x - 1, x + 2):
            w = inverse[row, column]
            if w > 0.0:
                total, count = total + w, count + 1
                nearest, farthest = max(nearest, w), min(farthest, w)
    if nearest - farthest < OUTLINE_JUMP * nearest:
        return total / max(count, 1)
    bend = abs(total / count - inverse[y, x])
    return inverse[y, x] if bend < OUTLINE_BEND * nearest else nearest


@kernel
def _edges(
    image: Array,
    inverse: Array,
    intrinsics: tuple[float, float, float, float],
    block: int,
    weakest: float,
) -> Array:
    fx, fy, cx, cy = intrinsics
    height, width = image.shape
    border = min(block + 1, BORDER)
    samples, count = np.empty((image.size // (block * block) + 1, 6), np.float32), 0
    for top in range(border, height - border - block + 1, block):
        for left in range(border, width - border - block + 1, block):
            best, x, y = 4.0 * weakest * weakest, 0, 0
            for row in range(top, top + block):
                for column in range(left, left + block):
                    dx = image[row, column + 1] - image[row, column - 1]
                    dy = image[row + 1, column] - image[row - 1, column]
                    if dx * dx + dy * dy > best:
                        best, x, y = dx * dx + dy * dy, column, row
            w = _edge_inverse_depth(inverse, x, y) if x > 0 else 0.0
            if w > 0.0 and not math.isnan(image[y, x]):
                samples[count, 0], samples[count, 1] = (x - cx) / (fx * w), (y - cy) / (fy * w)
                samples[count, 2], samples[count, 3] = 1.0 / w, image[y, x]
                samples[count, 4] = 0.5 * (image[y, x + 1] - image[y, x - 1])
                samples[count, 5] = 0.5 * (image[y + 1, x] - image[y - 1, x])
                count += 1
    return samples[:count].copy()
