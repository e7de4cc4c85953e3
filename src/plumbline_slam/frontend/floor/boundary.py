"""How far the free floor reaches in an image, for a robot with no range sensor.

The image is sampled along vertical planes through the camera, from the nearest floor towards the
horizon. The floor ends at the first large, lasting step in brightness; a seam between boards does
not last. The lowest region in view is taken to be floor, unless it extends above the horizon. The
edge of a rug or of a hard shadow is mistaken for an obstacle.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.image.masks import NO_MASK
from plumbline_slam.geometry.camera import Camera

COLUMNS = 32
MAX_BEARING = math.radians(70.0)
"""Largest bearing to either side of the camera's heading."""
STEEPEST_VIEW = math.radians(80.0)
"""Largest angle below the horizon that is sampled."""
SAMPLES_ALONG_DIAGONAL = 400
"""Sets the angle between samples: a pixel at 320x240."""
HALF_WIDTH = 2
"""Number of pixels to either side that are averaged into a sample."""
PITCH_ERROR = math.radians(0.2)
MAX_RANGE_ERROR = 0.1
"""Metres. The floor is trusted out to the range at which PITCH_ERROR causes this error."""
MIN_BRIGHTNESS = 20.0
"""Grey levels. A darker floor shows nothing."""
MIN_CONTRAST = 0.2
"""Least step at the floor's end, as a share of the brighter side: more than between two boards."""
MIN_STEP = 6.0
"""Least step in grey levels: more than noise."""
FAINT_CONTRASTS = (0.12, 0.06)
"""Tried in turn where no larger step lies below the horizon, since the floor must end somewhere."""
LASTING = 6
"""Least number of samples for which the brightness must stay changed."""
WIDEST_SEAM = 0.015
"""Least length of floor (m) over which the brightness must stay changed."""
BLUR = 2
"""Samples that a step takes to rise."""


def floor_boundary(
    image: Array, camera: Camera, ground_from_camera: Array, mask: Array | None = None
) -> tuple[Array, Array]:
    """Where the free floor ends (Nx2, in the ground frame), and whether at an obstacle (N).

    Elsewhere the floor ends at the limit of the trusted range or of the view. A column that shows
    no floor gives no point. `image` is grey and undistorted; the ground frame has z up, and the
    floor at z = 0. Pixels where `mask` is True count as out of view.
    """
    height = float(ground_from_camera[2, 3])
    if not 0 < height < MAX_RANGE_ERROR / PITCH_ERROR:
        return np.empty((0, 2)), np.empty(0, bool)
    pixel_from_ground = camera.matrix @ ground_from_camera[:3, :3].T
    step = math.hypot(camera.width / camera.fx, camera.height / camera.fy) / SAMPLES_ALONG_DIAGONAL
    to_corner = math.hypot(
        max(camera.cx, camera.width - camera.cx) / camera.fx,
        max(camera.cy, camera.height - camera.cy) / camera.fy,
    )
    dip = math.atan2(-ground_from_camera[2, 2], math.hypot(*ground_from_camera[:2, 2]))
    steepest = min(dip + math.atan(to_corner), STEEPEST_VIEW)
    bearings = _bearings(camera, ground_from_camera)
    slopes, is_obstacle = _floor_ends(
        np.ascontiguousarray(image),
        NO_MASK if mask is None else mask,
        pixel_from_ground,
        bearings,
        step,
        steepest,
        height,
    )
    seen = slopes > 0
    offsets = np.column_stack([np.cos(bearings), np.sin(bearings)])[seen] / slopes[seen, None]
    return ground_from_camera[:2, 3] + height * offsets, is_obstacle[seen]


def _bearings(camera: Camera, ground_from_camera: Array) -> Array:
    """The columns' azimuths in the ground frame, between the middles of the image's sides."""
    right, bottom = camera.width - 1, camera.height - 1
    sides = np.array([[0, camera.cy], [right, camera.cy], [camera.cx, 0], [camera.cx, bottom]])
    level = camera.rays(sides) @ (ground_from_camera[0, :3] + 1j * ground_from_camera[1, :3])
    facing = complex(*ground_from_camera[:2, 2])
    aside = np.angle(level * facing.conjugate()).clip(-MAX_BEARING, MAX_BEARING)
    shares = (np.arange(COLUMNS) + 0.5) / COLUMNS
    return np.angle(facing) + aside.min() + (aside.max() - aside.min()) * shares


@kernel
def _floor_ends(
    image: Array,
    mask: Array,
    pixel_from_ground: Array,
    bearings: Array,
    step: float,
    steepest: float,
    height: float,
) -> tuple[Array, Array]:
    """The downward slope of the view to each floor's end, or 0; and which are obstacles."""
    # A range d moves by (height² + d²) / height for each radian of pitch.
    least_slope = 1 / math.sqrt(MAX_RANGE_ERROR / PITCH_ERROR / height - 1)
    horizon = max(int(steepest / step), 0)
    dips = (horizon - np.arange(horizon + LASTING + BLUR + 1)) * step
    tangents, profile = np.tan(dips), np.empty(len(dips))
    seam_widths = WIDEST_SEAM * np.sin(dips) ** 2 / (height * step)
    slopes, is_obstacle = np.zeros(len(bearings)), np.zeros(len(bearings), np.bool_)
    for k in range(len(bearings)):
        first, last = _sample(image, mask, pixel_from_ground, bearings[k], tangents, profile)
        if min(last, horizon) - first < 2 * LASTING:
            continue
        if profile[first : first + LASTING].mean() < MIN_BRIGHTNESS:
            continue
        end = first + _first_step(profile[first:last], seam_widths[first:], MIN_CONTRAST)
        for contrast in FAINT_CONTRASTS:
            if last > horizon and not first <= end < horizon:
                end = first + _first_step(profile[first:last], seam_widths[first:], contrast)
        if end < first and last <= horizon:
            slopes[k] = max(tangents[last - LASTING - BLUR], least_slope)
        elif first <= end < horizon:
            slope = math.tan((horizon - end) * step)
            slopes[k], is_obstacle[k] = max(slope, least_slope), slope >= least_slope
        if slopes[k] > tangents[first]:
            slopes[k] = 0.0
    return slopes, is_obstacle


@kernel
def _sample(
    image: Array,
    mask: Array,
    pixel_from_ground: Array,
    bearing: float,
    tangents: Array,
    profile: Array,
) -> tuple[int, int]:
    """Write the brightness at each downward slope, and give the range that is in the image."""
    level = pixel_from_ground[:, 0] * math.cos(bearing) + pixel_from_ground[:, 1] * math.sin(
        bearing
    )
    up = pixel_from_ground[:, 2]
    is_upright = abs(up[1] * level[2] - level[1] * up[2]) > abs(up[0] * level[2] - level[0] * up[2])
    across, down = (1, 0) if is_upright else (0, 1)
    right, bottom = image.shape[1] - across * HALF_WIDTH, image.shape[0] - down * HALF_WIDTH
    first, last = 0, 0
    for i in range(len(tangents)):
        depth = level[2] - tangents[i] * up[2]
        x = (level[0] - tangents[i] * up[0]) / depth + 0.5
        y = (level[1] - tangents[i] * up[1]) / depth + 0.5
        if depth > 0 and across * HALF_WIDTH <= x < right and down * HALF_WIDTH <= y < bottom:
            if mask.size and mask[int(y), int(x)]:
                if last:
                    break
                continue
            total = 0
            for side in range(-HALF_WIDTH, HALF_WIDTH + 1):
                total += image[int(y) + side * down, int(x) + side * across]
            profile[i] = total / (2 * HALF_WIDTH + 1)
            first, last = first if last else i, i + 1
    return first, last


@kernel
def _first_step(profile: Array, seam_widths: Array, contrast: float) -> float:
    """Position of the midpoint of the first lasting step, in samples; or -1."""
    sums = np.cumsum(profile)
    for i in range(BLUR, len(profile) - BLUR - LASTING + 1):
        before = (sums[i - 1] - (sums[i - 1 - LASTING] if i > LASTING else 0.0)) / min(i, LASTING)
        # Less floor than a seam's width may be all seam.
        if i < seam_widths[i] or not _differ(before, profile[i + BLUR], contrast):
            continue
        darkest, brightest = np.inf, 0.0
        for k in range(i + BLUR, min(i + BLUR + max(LASTING, int(seam_widths[i])), len(profile))):
            darkest, brightest = min(darkest, profile[k]), max(brightest, profile[k])
        after = darkest if darkest > before else min(brightest, before)
        # The far side of a seam is a lasting step too, but back to the floor's own shade.
        if _differ(before, after, contrast) and _differ(sums[i - 1] / i, after, contrast):
            middle = (before + profile[i + BLUR + 1]) / 2
            k = i + BLUR + 1
            while k > 1 and (profile[k - 1] - middle) * (after - before) > 0:
                k -= 1
            return k - min(max((profile[k] - middle) / (profile[k] - profile[k - 1] + 1e-9), 0), 1)
    return -1.0


@kernel
def _differ(first: float, second: float, contrast: float) -> bool:
    return abs(first - second) > max(contrast * max(first, second), MIN_STEP)
