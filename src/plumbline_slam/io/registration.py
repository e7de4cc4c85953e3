"""Registration of depth images from a separate camera to the colour camera.

The depth image is rasterised as a mesh into the colour image. Neighbouring pixels are joined except
at depth discontinuities, so a larger colour image has no holes and no flying pixels.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.image.rectify import EDGE_JUMP, STEEPEST_SLOPE
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.camera_info import fitted, has_aspect
from plumbline_slam.io.calibration.lens_table import LensTable, lens_table, pixel_of, pixel_rays
from plumbline_slam.io.pixels import DamagedImageError
from plumbline_slam.sensors.frame_checks import check_image_size

MIN_DEPTH = 0.05
"""Near plane of both cameras, in metres. No sensor reads nearer, and such a point would hide
all."""
MAX_AXIS_ANGLE = math.radians(45)
"""Maximum angle between the optical axes (rad). More usually means that a frame is not optical."""
MAX_BASELINE = 1.0
"""Maximum baseline in metres. More is a transform in another unit, or to another camera."""
SAME_PIXEL = 0.1
"""Two cameras whose projections agree within this many pixels count as identical."""
MAX_FACET = 64.0
"""Maximum side of a mesh facet, in colour pixels. A larger one is invalid, and slow to draw."""
_ON_EDGE = 1e-6
"""Tolerance that keeps a pixel on the shared edge of two triangles despite rounding."""


class Registration:
    """Brings depth images to the pixels of the colour images, distorted as those are.

    Each camera has the size of its images, and `colour_from_depth` is between optical frames.
    """

    def __init__(self, depth: Camera, colour: Camera, colour_from_depth: Array) -> None:
        check_image_size(depth.width, depth.height)
        check_image_size(colour.width, colour.height)
        if not colour_from_depth[2, 2] >= math.cos(MAX_AXIS_ANGLE):
            angle = math.degrees(math.acos(max(colour_from_depth[2, 2], -1.0)))
            raise InputError(
                f"the transforms turn the depth camera {angle:.0f} degrees away from the colour "
                "camera; stamp both images with their optical frames"
            )
        if not (baseline := math.hypot(*colour_from_depth[:3, 3])) <= MAX_BASELINE:
            raise InputError(
                f"the transforms put the depth camera {baseline:.3g} m from the colour camera; "
                "give them in metres, or choose the depth that belongs to this camera"
            )
        if (coarseness := max(colour.fx / depth.fx, colour.fy / depth.fy)) > MAX_FACET / 2:
            raise InputError(
                f"one depth pixel spans {coarseness:.0f} colour pixels, and the limit is "
                f"{MAX_FACET / 2:.0f}; check both calibrations, or scale the colour images down"
            )
        self.depth_camera, self.colour_camera = depth, colour
        self.colour_from_depth = colour_from_depth
        self._rays = pixel_rays(depth) @ colour_from_depth[:3, :3].T
        self._offset = np.array(colour_from_depth[:3, 3], float)
        self._lens = lens_table(colour)

    def __call__(self, depth: Array) -> Array:
        """Float32 metres along the colour camera's axis, and zero where it saw no reading."""
        source, target = self.depth_camera, self.colour_camera
        self.check_size(depth)
        inverse = np.zeros(self._rays.shape[:2], np.float32)
        np.divide(1, depth, out=inverse[1:-1, 1:-1], where=depth >= MIN_DEPTH)
        drawn = np.zeros((target.height, target.width), np.float32)
        slope = STEEPEST_SLOPE / source.fx
        _draw_surface(inverse, self._rays, self._offset, self._lens, slope, drawn)
        return np.divide(1, drawn, out=drawn, where=drawn > 0)

    def check_size(self, depth: Array) -> None:
        source = self.depth_camera
        if depth.shape != (source.height, source.width):
            raise DamagedImageError(
                f"a depth image is {depth.shape[1]}x{depth.shape[0]}, and not "
                f"{source.width}x{source.height} as its CameraInfo says"
            )


def registration_of(
    size: tuple[int, int], depth: Camera | None, colour: Camera, colour_from_depth: Array | None
) -> Registration | None:
    """The registration for depth of `size` (width, height), or None if it needs none.

    `colour` has the size of its images. `depth` and the transform are None if they are not known;
    if both images name one frame, the transform is the identity. Depth that is known to be
    unregistered, and cannot be registered, raises `InputError`.
    """
    lack = "it has no calibrated CameraInfo"
    if depth is not None and not has_aspect(depth, *size):
        lack, depth = f"its CameraInfo is for {depth.width}x{depth.height}", None
    is_alike = size == (colour.width, colour.height)
    if depth is not None:
        depth, lack = fitted(depth, *size), "no transform joins the frames of the two"
        is_alike = is_alike and _are_alike(depth, colour)
        if colour_from_depth is not None:
            is_in_place = np.abs(colour_from_depth - np.eye(4)).max() * colour.fx < SAME_PIXEL
            # Simulators stamp the depth of one RGB-D camera with its body's frame.
            is_mislabelled = colour_from_depth[2, 2] < math.cos(MAX_AXIS_ANGLE)
            if not (is_alike and (is_in_place or is_mislabelled)):
                return Registration(depth, colour, colour_from_depth)
    if is_alike:
        return None
    raise InputError(
        f"the depth is {size[0]}x{size[1]} and the colour {colour.width}x{colour.height}, and the "
        f"depth cannot be registered to the colour, since {lack}; provide the depth's CameraInfo "
        "and /tf_static, or depth that the driver has aligned to the colour"
    )


def _are_alike(one: Camera, other: Camera) -> bool:
    if np.abs(np.subtract(one.intrinsics, other.intrinsics)).max() > SAME_PIXEL:
        return False
    if not (one.is_distorted or other.is_distorted):
        return True
    return (
        one.model == other.model
        and len(one.distortion) == len(other.distortion)
        and np.abs(np.subtract(one.distortion, other.distortion)).max() * one.fx < SAME_PIXEL
    )


_Point = tuple[float, float, float]
"""A ray, or a vertex: a colour pixel's column and row, and the inverse depth there."""


@kernel
def _vertex(ray: _Point, inverse: float, offset: _Point, lens: LensTable) -> _Point:
    """Where the colour camera sees a point of the ray; NaN if it cannot."""
    z = ray[2] + inverse * offset[2]
    if not (inverse > 0 and z >= MIN_DEPTH * inverse):
        return np.nan, np.nan, np.nan
    x, y = ray[0] + inverse * offset[0], ray[1] + inverse * offset[1]
    u, v = pixel_of(lens, x / z, y / z)
    return u, v, inverse / z


@kernel
def _are_joined(one: float, other: float, slope: float) -> bool:
    low = min(one, other)
    return low > 0 and abs(one - other) < EDGE_JUMP * low + slope


@kernel
def _draw_surface(
    inverse: Array, rays: Array, shift: Array, lens: LensTable, slope: float, drawn: Array
) -> None:
    """Rasterise each cell of four pixels. `inverse` and `rays` have a one-pixel border."""
    offset = shift[0], shift[1], shift[2]
    rows, columns = inverse.shape
    vertices = np.empty((2, columns, 3))
    for row in range(rows):
        now, last = row & 1, ~row & 1
        for column in range(columns):
            vertex = _vertex(_at(rays, row, column), float(inverse[row, column]), offset, lens)
            for axis in range(3):
                vertices[now, column, axis] = vertex[axis]
        for column in range(columns - 1 if row else 0):
            a, b = inverse[row - 1, column], inverse[row - 1, column + 1]
            c, d = inverse[row, column + 1], inverse[row, column]
            low, high = min(min(a, b), min(c, d)), max(max(a, b), max(c, d))
            if _are_joined(low, high, slope):
                top_left, top_right = _at(vertices, last, column), _at(vertices, last, column + 1)
                right, left = _at(vertices, now, column + 1), _at(vertices, now, column)
                _draw_facet(top_left, top_right, right, left, drawn)
            elif high > 0:
                _draw_quarters(inverse, rays, row - 1, column, offset, lens, slope, drawn)


@kernel
def _at(points: Array, row: int, column: int) -> _Point:
    return points[row, column, 0], points[row, column, 1], points[row, column, 2]


@kernel
def _halfway(one: _Point, other: _Point) -> _Point:
    return (one[0] + other[0]) / 2, (one[1] + other[1]) / 2, (one[2] + other[2]) / 2


@kernel
def _draw_quarters(
    inverse: Array,
    rays: Array,
    top: int,
    left: int,
    offset: _Point,
    lens: LensTable,
    slope: float,
    drawn: Array,
) -> None:
    """At a discontinuity, each pixel fills its quarter of the cell, joined to its own surface."""
    middle = _halfway(_at(rays, top, left), _at(rays, top + 1, left + 1))
    for row in range(top, top + 2):
        for column in range(left, left + 2):
            own, ray = float(inverse[row, column]), _at(rays, row, column)
            if own == 0:
                continue
            far_row, far_column = 2 * top + 1 - row, 2 * left + 1 - column
            beside, below = float(inverse[row, far_column]), float(inverse[far_row, column])
            total, count = own, 1
            for other in (beside, below, float(inverse[far_row, far_column])):
                if _are_joined(own, other, slope):
                    total, count = total + other, count + 1
            across = (own + beside) / 2 if _are_joined(own, beside, slope) else own
            down = (own + below) / 2 if _are_joined(own, below, slope) else own
            _draw_facet(
                _vertex(ray, own, offset, lens),
                _vertex(_halfway(ray, _at(rays, row, far_column)), across, offset, lens),
                _vertex(middle, total / count, offset, lens),
                _vertex(_halfway(ray, _at(rays, far_row, column)), down, offset, lens),
                drawn,
            )


@kernel
def _draw_facet(a: _Point, b: _Point, c: _Point, d: _Point, drawn: Array) -> None:
    """Two triangles, of vertices given in turn. The nearest surface wins each pixel."""
    if not abs(a[0] + b[0] + c[0] + d[0] + a[1] + b[1] + c[1] + d[1]) < math.inf:
        return
    left, right = min(min(a[0], b[0]), min(c[0], d[0])), max(max(a[0], b[0]), max(c[0], d[0]))
    top, bottom = min(min(a[1], b[1]), min(c[1], d[1])), max(max(a[1], b[1]), max(c[1], d[1]))
    if max(right - left, bottom - top) > MAX_FACET:
        return
    left, right = max(left - _ON_EDGE, 0.0), min(right + _ON_EDGE, drawn.shape[1] - 1.0)
    top, bottom = max(top - _ON_EDGE, 0.0), min(bottom + _ON_EDGE, drawn.shape[0] - 1.0)
    if left > right or top > bottom:
        return
    for v in range(math.ceil(top), int(bottom) + 1):
        for u in range(math.ceil(left), int(right) + 1):
            inverse = max(_inside(a, b, c, u, v), _inside(a, d, c, u, v))
            drawn[v, u] = max(drawn[v, u], inverse)


@kernel
def _inside(a: _Point, b: _Point, c: _Point, u: int, v: int) -> float:
    """The triangle's inverse depth at a pixel, or zero outside it."""
    bu, bv, cu, cv, pu, pv = b[0] - a[0], b[1] - a[1], c[0] - a[0], c[1] - a[1], u - a[0], v - a[1]
    area = bu * cv - bv * cu
    to_b, to_c = (pu * cv - pv * cu) / area, (bu * pv - bv * pu) / area
    is_inside = (to_b >= -_ON_EDGE) & (to_c >= -_ON_EDGE) & (to_b + to_c <= 1 + _ON_EDGE)
    return a[2] + to_b * (b[2] - a[2]) + to_c * (c[2] - a[2]) if is_inside else 0.0
