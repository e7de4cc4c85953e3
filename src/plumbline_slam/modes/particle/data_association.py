"""Data association: predicted landmarks in an image, and their candidate segments.

Nguyen et al., Sec. 3.2.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.features import patch_search
from plumbline_slam.frontend.lines import patches
from plumbline_slam.frontend.lines.collinear import alignment, beside, length_of
from plumbline_slam.geometry.triples import Triple, cross, dot, plus, rotated, triple, unit
from plumbline_slam.modes.particle.half_line import (
    END,
    INVERSE_DEPTH,
    OBSERVATION,
    View,
    rays_to,
    view_of,
)

LOOK = np.dtype(
    [
        ("id", "i8"),  # counts up from one; zero in an empty slot
        ("seen", "i8"),  # the step of its last observation
        ("segment", "i8"),  # its segment index in that step
        ("span", "f8", 2),  # t at the first and the second end of that segment
        ("edge", "u1", (patches.SIDE, patches.SIDE)),
        ("has_corner", "?"),
        ("corner", "f4", (patch_search.KEPT_SIDE, patch_search.KEPT_SIDE)),
        ("axes", "f8", (2, 2)),  # that patch's pixel offsets per unit of t, and across
    ],
    align=True,
)
"""The appearance of a slot's landmark, shared by all particles."""
PREDICTION = np.dtype(
    [
        ("slot", "i8"),
        ("segment", "f8", (2, 2)),  # pixels, like all here
        ("is_due", "?"),  # whether enough of it lies in the image to be found
        ("corner", "f8", 2),
        ("covariance", "f8", (2, 2)),
        ("axes", "f8", (2, 2)),
    ],
    align=True,
)
MIN_DEPTH = 0.1
"""Minimum depth as a fraction of a point's first distance; less counts as behind the camera."""
DUE_PIXELS = 20.0
"""Projected length in pixels from which a landmark is expected to be found."""
CORNER_PIXELS = 0.7
"""Sigma in pixels added to the search ellipse, besides those of pose and landmark."""
MAX_TURN = math.radians(12.0)
"""Largest angle between a segment and its prediction."""
ON_LINE = 2.5
"""Largest distance in pixels from a segment's line to its end point."""
MAX_CANDIDATES = 3
POSITION_ONLY_COST = 3.0
"""Chi-square added for a candidate found by position alone, without flow or correlation."""
APPEARANCE_WEIGHT = 3.0
"""Chi-square added for the least similar patch that is accepted."""
SAMPLES = 9
"""Number of points at which a landmark's visibility is tested."""

Lens = tuple[Array, tuple[float, float, float, float]]
"""`level_from_camera` (3x3), and the intrinsics."""


@kernel
def pixel_of(ray: Triple, view: View, lens: Lens) -> Triple:
    """Project a ray in the filter's axes to column, row and depth."""
    level = dot(view[0][0], ray), dot(view[0][1], ray), dot(view[0][2], ray)
    x, y, z = rotated((triple(lens[0][0]), triple(lens[0][1]), triple(lens[0][2])), level)
    fx, fy, cx, cy = lens[1]
    return fx * x / z + cx, fy * y / z + cy, z


@kernel
def ray_of(x: float, y: float, lens: Lens) -> Triple:
    """A pixel's unit ray in the level frame."""
    fx, fy, cx, cy = lens[1]
    ray = unit(((x - cx) / fx, (y - cy) / fy, 1.0))
    return dot(triple(lens[0][0]), ray), dot(triple(lens[0][1]), ray), dot(triple(lens[0][2]), ray)


@kernel
def write_axes(line: np.record, view: View, lens: Lens, axes: Array) -> None:
    """Write the Jacobian of the end point's pixel by motion along the line and across it."""
    start, onward, _ = rays_to(line, line.state, view[1])
    end = plus(start, line.state[END], onward)
    x, y, _ = pixel_of(end, view, lens)
    for column, direction in enumerate((onward, triple(line.basis[2]))):
        u, v, _ = pixel_of(plus(end, 1e-4, direction), view, lens)
        axes[0, column], axes[1, column] = (u - x) * 1e4, (v - y) * 1e4


@kernel
def forecast(
    looks: Array,
    lines: Array,
    owners: Array,
    poses: Array,
    weights: Array,
    height: float,
    sigmas: Array,
    lens: Lens,
    shape: tuple[int, int],
) -> Array:
    """Predict the visible landmarks: the segment from the best particle, the end point from all."""
    views = [view_of(pose, height) for pose in poses]
    found, count = np.zeros(len(looks), PREDICTION), 0
    for slot in range(len(looks)):
        shares = weights.copy()
        for p in range(len(poses)):
            shares[p] *= looks[slot].id > 0 and lines[slot, owners[slot, p]].odds > 0
        best, prediction = shares.argmax(), found[count]
        line = lines[slot, owners[slot, best]]
        if shares[best] > 0 and _project(
            line, looks[slot].span, views[best], lens, shape, prediction
        ):
            prediction.slot, count = slot, count + 1
            write_axes(line, views[best], lens, prediction.axes)
            _ellipse(lines[slot], owners[slot], views, shares / shares.sum(), lens, prediction)
            inverse_depth, focal = abs(line.state[INVERSE_DEPTH]), lens[1][0]
            variance = CORNER_PIXELS**2 + (focal * inverse_depth * sigmas[0]) ** 2
            prediction.covariance[0, 0] += variance + (focal * sigmas[2]) ** 2
            prediction.covariance[1, 1] += variance + (focal * sigmas[3]) ** 2
    return found[:count]


@kernel
def _project(
    line: np.record,
    span: Array,
    view: View,
    lens: Lens,
    shape: tuple[int, int],
    prediction: np.record,
) -> bool:
    """Write the part of the span that lies in the image, and return whether there is any."""
    start, onward, _ = rays_to(line, line.state, view[1])
    inside = 0
    for k in range(SAMPLES):
        t = span[0] + (span[1] - span[0]) * k / (SAMPLES - 1)
        x, y, depth = pixel_of(plus(start, t, onward), view, lens)
        if depth > MIN_DEPTH and 0 <= x < shape[1] and 0 <= y < shape[0]:
            prediction.segment[min(inside, 1), 0], prediction.segment[min(inside, 1), 1] = x, y
            inside += 1
    prediction.is_due = inside == SAMPLES or (
        inside > 1 and length_of(prediction.segment) > DUE_PIXELS
    )
    return inside > 1


@kernel
def _ellipse(
    lines: Array, owners: Array, views: list[View], shares: Array, lens: Lens, prediction: np.record
) -> None:
    """The mean and covariance of the end point's pixel, over the particles and their landmarks."""
    prediction.corner[:], prediction.covariance[:] = 0.0, 0.0
    pixels = np.zeros((len(views), 2))
    for p in range(len(views)):
        if shares[p] > 0:
            line = lines[owners[p]]
            start, onward, baseline = rays_to(line, line.state, views[p][1])
            end = plus(start, line.state[END], onward)
            x, y, _ = pixel_of(end, views[p], lens)
            sigma = math.sqrt(max(line.covariance[INVERSE_DEPTH, INVERSE_DEPTH], 0.0))
            u, v, _ = pixel_of(plus(end, sigma, baseline), views[p], lens)
            pixels[p, 0], pixels[p, 1] = x, y
            _add(prediction.covariance, shares[p], u - x, v - y)
            prediction.corner[0] += shares[p] * x
            prediction.corner[1] += shares[p] * y
    for p in range(len(views)):
        _add(
            prediction.covariance,
            shares[p],
            pixels[p, 0] - prediction.corner[0],
            pixels[p, 1] - prediction.corner[1],
        )


@kernel
def _add(covariance: Array, weight: float, u: float, v: float) -> None:
    covariance[0, 0] += weight * u * u
    covariance[0, 1] += weight * u * v
    covariance[1, 0] += weight * u * v
    covariance[1, 1] += weight * v * v


@kernel
def find_corners(looks: Array, predictions: Array, image: Array) -> Array:
    """For each prediction, the end point's pixel by warped patch correlation, or NaNs."""
    corners = np.full((len(predictions), 2), np.nan)
    for i in range(len(predictions)):
        appearance, prediction = looks[predictions[i].slot], predictions[i]
        (x, y), now = prediction.corner, prediction.axes
        is_inside = 0 < x < image.shape[1] and 0 < y < image.shape[0]
        size = now[0, 0] * now[1, 1] - now[0, 1] * now[1, 0]
        if (
            appearance.has_corner
            and is_inside
            and abs(size) > 0
            and abs(prediction.covariance.sum()) < np.inf
        ):
            warp = np.empty((2, 2))
            for row in range(2):
                warp[row, 0] = (
                    appearance.axes[row, 0] * now[1, 1] - appearance.axes[row, 1] * now[1, 0]
                ) / size
                warp[row, 1] = (
                    appearance.axes[row, 1] * now[0, 0] - appearance.axes[row, 0] * now[0, 1]
                ) / size
            if abs(warp.sum()) < np.inf:
                corners[i, 0], corners[i, 1] = patch_search.search_patch(
                    image, appearance.corner, warp, prediction.corner, prediction.covariance
                )
    return corners


@kernel
def candidates(
    looks: Array,
    predictions: Array,
    flowed: Array,
    corners: Array,
    segments: Array,
    ends: Array,
    edges: Array,
    lens: Lens,
) -> Array:
    """Candidate observations for the particles. `flowed` has a segment for each prediction."""
    observations, count = np.zeros(MAX_CANDIDATES * len(predictions), OBSERVATION), 0
    costs = np.empty(len(segments))
    for i in range(len(predictions)):
        prediction, (x, y) = predictions[i], corners[i]
        for k in range(len(segments)):
            costs[k] = _match_cost(
                looks[prediction.slot], prediction, x, y, segments[k], edges[k], flowed[i] == k
            )
        for _ in range(min(MAX_CANDIDATES, len(segments))):
            k = int(costs.argmin())
            if costs[k] == np.inf:
                break
            seen = observations[count]
            seen.slot, seen.segment, seen.appearance_cost = prediction.slot, k, costs[k]
            seen.ends[:] = ends[k]
            if abs(beside(segments[k], x, y)[1]) < ON_LINE:
                normal = cross(triple(ends[k, 0]), triple(ends[k, 1]))
                seen.along[0], seen.along[1], seen.along[2] = unit(
                    cross(normal, ray_of(x, y, lens))
                )
            costs[k], count = np.inf, count + 1
    return observations[:count]


@kernel
def _match_cost(
    appearance: np.record,
    prediction: np.record,
    x: float,
    y: float,
    segment: Array,
    edge: Array,
    has_flowed: bool,
) -> float:
    if not alignment(prediction.segment, segment) > math.cos(MAX_TURN):
        return np.inf
    first, off_first = beside(prediction.segment, segment[0, 0], segment[0, 1])
    last, off_last = beside(prediction.segment, segment[1, 0], segment[1, 1])
    spread = min(
        math.sqrt(prediction.covariance[0, 0] + prediction.covariance[1, 1]), patch_search.MAX_REACH
    )
    overlaps = last > 0 and first < length_of(prediction.segment)
    is_near = overlaps and abs(off_first + off_last) / 2 < patch_search.SIGMAS * spread
    has_corner = overlaps and abs(beside(segment, x, y)[1]) < ON_LINE
    if not (has_flowed or has_corner or is_near):
        return np.inf
    dissimilarity = patches.dissimilarity(appearance.edge, edge)
    if dissimilarity >= 1 and not has_flowed:
        return np.inf
    return (
        0.0
        if has_flowed
        else APPEARANCE_WEIGHT * dissimilarity + (0.0 if has_corner else POSITION_ONLY_COST)
    )
