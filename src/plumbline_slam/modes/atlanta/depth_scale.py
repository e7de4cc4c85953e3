"""Estimating the depth scale, which is observable only from odometry and the mounting."""

import math
from collections.abc import Sequence

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import DEPTH_BIAS, DEPTH_SCALE
from plumbline_slam.geometry.statistics import chi_square_gate
from plumbline_slam.map.landmarks.planes import PlaneLandmarks, floor_height
from plumbline_slam.modes.atlanta.messages import Keyframe

ODOMETRY_SIGMA = 0.02
"""Relative sigma of the wheel radius."""
GATE = chi_square_gate(1)
MIN_STEP, MIN_STEPS = 0.1, 6
"""Shortest keyframe step (m) that is compared with odometry, and the fewest such steps."""
MEASURED_SIGMA = 0.02
"""Metres. An edge with a larger sigma takes its length from odometry, and is left out."""
LEAST_CHANGE = 0.01
MAX_FACTOR = 1.6
"""A larger scale error is a unit error, which `diagnosis.depth_scale` reports, uncorrected."""


def with_depth_scale(
    keyframes: Sequence[Keyframe], poses: Array, edges: Edges, planes: PlaneLandmarks
) -> Array | None:
    """The map's calibration with a new depth scale; None if the change is negligible."""
    wheels = [keyframe.odom_from_camera for keyframe in keyframes]
    driven = np.array([np.full(3, np.nan) if pose is None else pose[:3, 3] for pose in wheels])
    is_step = (np.diff(edges.pairs)[:, 0] == 1) & (edges.variances()[:, 0] < MEASURED_SIGMA**2)
    first, second = edges.pairs[is_step].T
    lengths = [
        np.linalg.norm(path[second] - path[first], axis=1) for path in (poses[:, :3, 3], driven)
    ]
    heights = poses[:, 2, 3] - floor_height(planes.rectangles(poses, 0.0), poses[:, 2, 3].min())
    by_floor = float(np.median([keyframe.height for keyframe in keyframes] / heights))
    calibration, applied = planes.calibration.copy(), planes.calibration[DEPTH_SCALE]
    calibration[DEPTH_SCALE] = _scale(lengths[0], lengths[1], applied, by_floor)
    calibration[DEPTH_BIAS] *= math.exp(applied - calibration[DEPTH_SCALE])
    return calibration if abs(calibration[DEPTH_SCALE] - applied) > LEAST_CHANGE else None


def _scale(by_depth: Array, by_odometry: Array, applied: float, by_floor: float) -> float:
    """Log of true over measured depth; zero unless it differs significantly from zero.

    `by_depth` are keyframe distances (m) under the log scale `applied`, and `by_odometry` the same
    by odometry. `by_floor` is the mounted camera height over the measured one, or NaN.
    """
    is_long = (by_depth > MIN_STEP) & (by_odometry > MIN_STEP)
    ratios = np.log(by_odometry[is_long] / by_depth[is_long])
    if len(ratios) < MIN_STEPS:
        return applied
    low, middle, high = applied + np.percentile(ratios, [25, 50, 75])
    sigma = math.hypot(ODOMETRY_SIGMA, (high - low) / math.sqrt(len(ratios)))
    floor = applied + math.log(by_floor) if by_floor > 0 else math.nan
    blames_wheels = abs(floor) < abs(floor - middle)
    is_significant = (middle / sigma) ** 2 > GATE and abs(middle) < math.log(MAX_FACTOR)
    return float(middle) if is_significant and not blames_wheels else 0.0
