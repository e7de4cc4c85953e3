"""One stored session's keyframes as the wheeled modes' locator needs them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.global_descriptor import CROPS, WORDS
from plumbline_slam.map.file.mode_arrays import read
from plumbline_slam.map.landmarks.half_lines import HalfLines
from plumbline_slam.map.slam_map import Map


@dataclass(frozen=True)
class LineViews:
    poses: Array
    """Kx4x4: each `map_from_camera`."""
    heights: Array
    """K camera heights above the floor, in metres."""
    gists: Array
    known: Array
    """K upper bounds on the number of segments with a depth in each keyframe."""
    lines: Callable[[int], HalfLines]
    """Gives a keyframe's segments, with their rays in its optical frame."""

    @staticmethod
    def of(stored: Map, known: Array, lines: Callable[[int], HalfLines]) -> "LineViews":
        count = len(stored.keyframes)
        heights = read(stored, "ground_from_camera", (count, 4, 4))[:, 2, 3]
        gists = read(stored, "gists", (count, len(CROPS), WORDS), np.uint64)
        return LineViews(stored.keyframes.poses, heights, gists, known, lines)
