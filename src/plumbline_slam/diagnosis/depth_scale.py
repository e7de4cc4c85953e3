"""Checking the depth unit against the odometry, the floor's height, or the size of rooms."""

import math
from statistics import fmean
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.diagnosis.findings import Finding, Verdict
from plumbline_slam.geometry.camera import Camera

CHECK = "depth_scale"
USUAL_UNITS = {1.0: "metres", 1000.0: "millimetres", 5000.0: "fifths of a millimetre"}
RARE_UNITS = {
    100.0: "centimetres",
    10000.0: "tenths of a millimetre",
    5.0: "fifths of a metre",
    0.2: "units of five metres",
}
"""Unit names by units per metre. Only a measured scale can single out a rare unit. The last two are
floats from a converter that mixed up 1000 and 5000."""
STRIDE = 4
"""Sampling stride in pixels of the downsampled view."""
MIN_READINGS = 30
TYPICAL_DEPTH = 2.2
"""Metres: the median depth of a view indoors."""
TOO_SMALL = np.array([[0.45, 0.7, 1.25], [0.3, 0.75, 2.5]])
TOO_LARGE = np.array([[1.5, 3.0, 15.0], [3.2, 5.5, 8.0]])
"""Limits in metres on the (near, median, far) depths. A scene beyond all three of a row is no room.
`TOO_SMALL` has a room and a corridor at a fifth of their size; `TOO_LARGE` has five times a room as
seen from near the floor, and from higher up."""
ABSURD = 20.0
"""Factor by which a median depth must be off for the fault to be certain at once."""
MIN_TRAVEL, MIN_TRAVELS = 0.3, 8
"""Minimum distance in metres and number of steps over which depth and odometry are compared."""
MAX_SCATTER = 0.3
"""Largest interquartile range of the log ratios of step length by depth and by odometry."""
AGREEMENT = 1.6
"""The factor within which the two scales agree. A drone's odometry may be a third off."""
UNIT_TOLERANCE = 1.4
"""The factor within which a measured scale names a unit."""
MAX_FLOOR_SLOPE, MIN_FLOOR_SHARE = 0.15, 0.04
MIN_HEIGHT, MIN_FLOORS, FLOOR_TOLERANCE = 0.05, 3, 1.25
"""Minimum mounting height in metres, minimum number of floor views, and the factor within which the
measured height must match the mounting's."""


class DepthSample(NamedTuple):
    """One depth image, in the metres that it was read as."""

    valid_share: float
    near: float
    median: float
    far: float
    floor_ratio: float
    """The camera's height by depth over its height by the mounting. NaN if unknown."""


def sample_depth(camera: Camera, inverse: Array, ground_from_camera: Array | None) -> DepthSample:
    inverse = inverse[STRIDE // 2 :: STRIDE, STRIDE // 2 :: STRIDE].astype(float)
    is_valid = inverse > 0
    if is_valid.sum() < MIN_READINGS:
        return DepthSample(float(is_valid.sum() / max(is_valid.size, 1)), *[math.nan] * 4)
    depth = 1 / np.where(is_valid, inverse, np.nan)
    near, median, far = np.percentile(depth[is_valid], [5, 50, 95]).tolist()
    ratio = math.nan
    if ground_from_camera is not None and ground_from_camera[2, 3] > MIN_HEIGHT:
        pixels = np.indices(depth.shape)[::-1].transpose(1, 2, 0) * STRIDE + STRIDE // 2
        points = camera.rays(pixels) * depth[..., None] @ ground_from_camera[:3, :3].T
        ratio = _floor_drop(points) / float(ground_from_camera[2, 3])
    return DepthSample(float(is_valid.mean()), near, median, far, ratio)


def _floor_drop(points: Array) -> float:
    """Distance down to the lowest large horizontal surface, among HxWx3 points with z up."""
    normals = np.cross(points[2:, 1:-1] - points[:-2, 1:-1], points[1:-1, 2:] - points[1:-1, :-2])
    drops = -points[1:-1, 1:-1, 2]
    is_level = np.hypot(normals[..., 0], normals[..., 1]) < MAX_FLOOR_SLOPE * abs(normals[..., 2])
    is_floor = is_level & (drops > 0)
    is_seen = is_floor.sum() > MIN_FLOOR_SHARE * is_floor.size
    return float(np.percentile(drops[is_floor], 70)) if is_seen else math.nan


def travel_ratio(by_depth: Array, by_odometry: Array) -> float:
    """Median ratio of step length by depth to that by odometry; NaN if inconclusive."""
    is_known = (by_depth > 0) & (by_odometry > 0)
    if is_known.sum() < MIN_TRAVELS or by_odometry[is_known].sum() < MIN_TRAVEL:
        return math.nan
    logarithms = np.log(by_depth[is_known] / by_odometry[is_known])
    low, middle, high = np.percentile(logarithms, [25, 50, 75])
    return math.exp(middle) if high - low < MAX_SCATTER else math.nan


def check_depth(
    samples: list[DepthSample], units: float, by_travel: float, is_level: bool
) -> Finding:
    """`units` per metre is how the depth was read. `is_level` says if the mounting is trusted."""
    figures = {"units_per_metre": units, "valid_share": fmean(s.valid_share for s in samples)}
    filled = [each for each in samples if math.isfinite(each.median)]
    if not filled:
        text = "The depth images hold no readings. Check the sensor, or leave them out."
        return Finding(CHECK, Verdict.FAULT, text, {"input.use_depth": "false"}, figures, True)
    near = float(np.percentile([each.near for each in filled], 10))
    median = float(np.median([each.median for each in filled]))
    far = float(np.percentile([each.far for each in filled], 90))
    figures |= {"near": near, "median": median, "far": far}
    floors = [each.floor_ratio for each in filled if math.isfinite(each.floor_ratio)]
    by_floor = np.percentile(floors, 70) if is_level and len(floors) >= MIN_FLOORS else math.nan

    def right(reason: str) -> Finding:
        return Finding(CHECK, Verdict.OK, f"The depth's scale {reason}.", figures=figures)

    def wrong(unit: float, reason: str, is_tentative: bool = False) -> Finding:
        name = {**USUAL_UNITS, **RARE_UNITS}[unit]
        text = (
            f"The depth {'seems to be' if is_tentative else 'is'} in {name}, but is read at "
            f"{units:g} to a metre: {reason}."
        )
        cure = {"input.depth_units_per_metre": f"{unit:g}"}
        return Finding(CHECK, Verdict.FAULT, text, cure, figures, is_tentative)

    def is_likelier(unit: float) -> bool:
        return _apart(median * units / unit, TYPICAL_DEPTH) < _apart(median, TYPICAL_DEPTH)

    sees_floor = _apart(by_floor, 1.0) < FLOOR_TOLERANCE
    depths = np.array([near, median, far])
    is_room = not ((depths < TOO_SMALL).all(axis=1).any() or (depths > TOO_LARGE).all(axis=1).any())
    if _apart(by_travel, 1.0) < AGREEMENT:
        return right(f"agrees with the odometry's ({by_travel:.2f} times it)")
    if math.isfinite(by_travel):
        reason = f"the camera travels {by_travel:.3g} times as far by it as by the odometry"
        unit = _unit_near(units * by_travel, UNIT_TOLERANCE)
        is_possible = unit and _apart(median * units / unit, TYPICAL_DEPTH) < ABSURD
        if unit and is_possible and not sees_floor:
            return wrong(unit, reason)
        text = (
            f"The depth's scale and the odometry's differ: {reason}. Give the odometry in metres, "
            "or set input.depth_units_per_metre."
        )
        return Finding(CHECK, Verdict.FAULT, text, figures=figures)
    if sees_floor:
        return right("puts the floor at the mounting's height")
    unit = _unit_near(units * by_floor, FLOOR_TOLERANCE)
    if unit and _apart(unit, units) > AGREEMENT and is_likelier(unit):
        return wrong(unit, f"the floor is {by_floor:.3g} times as far down as the mounting says")
    span = f"it runs from {near:.3g} to {far:.3g} m"
    if is_room and _apart(median, TYPICAL_DEPTH) < ABSURD:
        return right(f"is plausible for a room: {span}")
    unit = min(USUAL_UNITS, key=lambda each: _apart(median * units / each, TYPICAL_DEPTH))
    if is_likelier(unit) and _apart(median * units / unit, TYPICAL_DEPTH) < math.sqrt(ABSURD):
        return wrong(unit, span, _apart(unit, units) < ABSURD)
    if _apart(median, TYPICAL_DEPTH) < ABSURD:
        text = f"Cannot tell whether the depth's scale is right: {span}, which is rare in a room."
        return Finding(CHECK, Verdict.UNKNOWN, text, figures=figures)
    text = f"The depth cannot be of a room: {span}. Set input.depth_units_per_metre."
    return Finding(CHECK, Verdict.FAULT, text, figures=figures)


def _unit_near(measured: float, tolerance: float) -> float | None:
    units = (*USUAL_UNITS, *RARE_UNITS)
    return next((unit for unit in units if _apart(measured, unit) < tolerance), None)


def _apart(a: float, b: float) -> float:
    """The larger over the smaller; NaN if `a` is."""
    return max(a / b, b / a)
