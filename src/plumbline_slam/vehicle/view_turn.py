"""The turn between two successive views, as a check on the one that the wheels counted."""

import math
from functools import partial

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.lines.patches import dissimilarity
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.triples import dot, rotated, rotation_of, triple
from plumbline_slam.structure.level_lines import QUARTER
from plumbline_slam.structure.manhattan_frames import MAX_SIGMA
from plumbline_slam.structure.turn_slips import MAX_SUDDEN_SLIP
from plumbline_slam.vehicle.line_messages import Sight

PARALLAX = math.radians(4.0)
"""Largest angle by which a segment's ends may move in one step, besides the turn."""
MIN_MATCHES = 3
"""Number of matched segments that confirm the odometry, unless one of the `RIVALS` has more."""
RIVALS = np.radians(np.outer((-1, 1), np.arange(10, 46, 3)).ravel())
OVERRULING_MATCHES, MARGIN = 6, 2.0
"""Another turn needs over `OVERRULING_MATCHES` plus `MARGIN` times the odometry's matches."""


def turn_error(before: Sight, now: Sight, counted: float) -> float | None:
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


def with_turn(step: se2.Pose2, error: float, base: Array) -> se2.Pose2:
    """The camera's step, if the robot turned by `error` more about its centre at `base` (x, y)."""
    x, y = (base - se2.turned(base[None], error)[0]).tolist()
    return se2.compose(step, (x, y, error))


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
