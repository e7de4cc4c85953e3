"""The half-lines that each keyframe of a stored map saw."""

from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import rows_of
from plumbline_slam.frontend.lines.patches import SIDE
from plumbline_slam.map.file.mode_arrays import damaged, read, read_indices
from plumbline_slam.map.landmarks.half_lines import HalfLines
from plumbline_slam.map.slam_map import Map
from plumbline_slam.vehicle.line_views import LineViews
from plumbline_slam.vehicle.view_fit import is_known


def stored_views(stored: Map) -> LineViews:
    keyframes, ids = len(stored.keyframes), read(stored, "segment_ids", (None,), np.int64)
    lines = HalfLines(
        ids,
        read(stored, "segment_ends", (len(ids), 2, 3), np.float32),
        read(stored, "segment_nearness", (len(ids), 2), np.float32),
        read(stored, "segment_sigmas", (len(ids), 2), np.float32),
        read(stored, "segment_patches", (len(ids), SIDE, SIDE), np.uint8),
    )
    counts = read_indices(stored, "segment_counts", keyframes, 0, len(ids) + 1)
    if counts.sum() != len(ids):
        raise damaged("segment_counts", "does not add up to the number of segments")
    bounds = np.append(0, np.cumsum(counts))
    mountings = read(stored, "ground_from_camera", (keyframes, 4, 4))[:, :3, :3]

    def seen_from(keyframe: int) -> HalfLines:
        own = rows_of(lines, slice(bounds[keyframe], bounds[keyframe + 1]))
        return replace(own, ends=own.ends @ mountings[keyframe])

    return LineViews.of(
        stored, np.diff(np.append(0, np.cumsum(is_known(lines)))[bounds]), seen_from
    )
