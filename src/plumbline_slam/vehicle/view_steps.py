"""The odometry's step between two successive views, checked against their segments."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.lines.patches import dissimilarity
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.geometry.triples import dot, rotated, rotation_of, triple
from plumbline_slam.sensors.dead_reckoning import NO_STEP, DeadReckoning
from plumbline_slam.sensors.wheel_odometry import base_shifts
from plumbline_slam.structure.level_lines import QUARTER
from plumbline_slam.structure.manhattan_frames import MAX_SIGMA
from plumbline_slam.structure.turn_slips import MAX_SUDDEN_SLIP
from plumbline_slam.vehicle.line_messages import LineFeatures, LineStructure

PARALLAX = math.radians(4.0)
"""Largest angle by which a segment's ends may move in one step, besides the turn."""
MIN_MATCHES = 3
"""Number of matched segments that confirm the odometry, unless one of the `RIVALS` has more."""
RIVALS = np.radians(np.outer((-1, 1), np.arange(10, 46, 3)).ravel())
OVERRULING_MATCHES, MARGIN = 6, 2.0
"""Another turn needs over `OVERRULING_MATCHES` plus `MARGIN` times the odometry's matches."""
SLOW = 2 * NS_PER_SECOND
"""Minimum duration of a step that may be odometry creep, such as a gyroscope's drift."""
MIN_SHIFT = 0.03
"""Metres. A step that shifts the vehicle's centre by less is a turn on the spot."""
SCENE_DISTANCE = 4.0
"""Metres. A segment is a witness of a step that would move it visibly at this distance."""
SAME_PIXELS, MOVED_PIXELS = 0.5, 1.0
"""Distances of a segment's ends from its earlier line: if it is unmoved, and if visibly moved."""
MIN_WITNESSES, MIN_SHARE = 3, 0.6
"""Minimum number and fraction of the witnesses that must be unmoved in a standstill."""


class ViewStep(NamedTuple):
    features: LineFeatures
    travel: se2.Pose2
    """Raw odometry since the previous view, but with the images' turn if that overruled it."""
    is_confirmed: bool = True
    """Whether the images bear the odometry's turn out."""
    was_overruled: bool = False


class ViewSteps:
    def __init__(self) -> None:
        self._last: tuple[int, LineFeatures] | None = None

    def to(self, seen: LineStructure, reckoning: DeadReckoning) -> ViewStep | None:
        """Take the travel up to a frame. None if it has no features, or the odometry only crept."""
        if (features := seen.features) is None:
            return None
        last, travel = self._last, reckoning.take()
        if (
            last
            and seen.stamp - last[0] > SLOW
            and _has_stood(last[1], features, travel, seen.base)
        ):
            return None
        self._last = seen.stamp, features
        if last is None:
            return ViewStep(features, NO_STEP)
        if not (error := _turn_error(last[1], features, travel[2])):
            return ViewStep(features, travel, is_confirmed=error is not None)
        # The robot turns about its centre, which swings the camera.
        x, y = (seen.base - se2.turned(seen.base[None], error)[0]).tolist()
        return ViewStep(features, se2.compose(travel, (x, y, error)), False, True)


def _has_stood(before: LineFeatures, now: LineFeatures, counted: se2.Pose2, base: Array) -> bool:
    """Whether the segments that the `counted` step should have moved are where they were."""
    if abs(base_shifts(np.array(counted), base)) > MIN_SHIFT:
        # A corridor's edges would witness the noise of the turn, and stay put in a real drive.
        counted = *counted[:2], 0.0
    ends, pixel = before.lines.ends, 1 / now.camera.fx
    moved = se3.apply(se2.lifted(se2.invert(counted)), SCENE_DISTANCE * ends.reshape(-1, 3))
    shifts = np.einsum("nek,nk->ne", se3.unit(moved).reshape(ends.shape), before.lines.normals)
    witnesses = ends[np.abs(shifts).max(axis=1, initial=0.0) > MOVED_PIXELS * pixel]
    is_on_line = (np.abs(witnesses @ now.lines.normals.T) < SAME_PIXELS * pixel).all(axis=1)
    return int(is_on_line.any(axis=1).sum()) >= max(MIN_WITNESSES, MIN_SHARE * len(witnesses))


def _turn_error(before: LineFeatures, now: LineFeatures, counted: float) -> float | None:
    """The correction to the `counted` turn in radians: zero if about right, None if unobserved.

    Vanishing points propose a turn, up to quarter turns. The segments must confirm it, since one
    view may show the walls and the next a piece of furniture. A small error is left to the
    estimator, which measures it better.
    """
    matches = partial(_matches, before.lines.ends, before.patches, now.lines.ends, now.patches)
    as_counted = matches(np.array([counted]))[0]
    first, second = (f.azimuths[f.sigmas < MAX_SIGMA] for f in (before.frames, now.frames))
    errors = se2.wrapped(np.subtract.outer(first, second).ravel() - counted, QUARTER)
    if len(errors) and abs(errors[0]) < MAX_SUDDEN_SLIP:
        return 0.0
    errors = np.add.outer(
        errors[np.abs(errors) >= MAX_SUDDEN_SLIP], (-QUARTER, 0.0, QUARTER)
    ).ravel()
    proposed = matches(counted + errors)
    if proposed.max(initial=0) > OVERRULING_MATCHES + MARGIN * as_counted:
        return float(errors[proposed.argmax()])
    return 0.0 if as_counted >= max(MIN_MATCHES, matches(counted + RIVALS).max()) else None


@kernel
def _matches(
    old_ends: Array, old_patches: Array, ends: Array, patches: Array, turns: Array
) -> Array:
    """For each turn, how many segments then lie on an old one that looks the same."""
    counts, least = np.zeros(len(turns), np.int64), math.cos(PARALLAX)
    for t in range(len(turns)):
        rotation = rotation_of(turns[t], 0.0, 0.0)
        for new in range(len(ends)):
            start, stop = rotated(rotation, ends[new, 0]), rotated(rotation, ends[new, 1])
            for old in range(len(old_ends)):
                cosine = min(
                    dot(start, triple(old_ends[old, 0])), dot(stop, triple(old_ends[old, 1]))
                )
                if cosine > least and dissimilarity(patches[new], old_patches[old]) < 1:
                    counts[t] += 1
                    break
    return counts
