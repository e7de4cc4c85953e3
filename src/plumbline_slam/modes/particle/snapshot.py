"""The map as users see it, from what mapping holds."""

from collections.abc import Sequence

import numpy as np

from plumbline_slam.backend.line_tables import columns_of
from plumbline_slam.core.arrays import Array, joined
from plumbline_slam.frontend.image.global_descriptor import CROPS, WORDS
from plumbline_slam.map.grid.ray_grid import RayGridSettings
from plumbline_slam.map.landmarks.half_lines import NO_HALF_LINES
from plumbline_slam.map.repeats import are_repeats
from plumbline_slam.map.selection import Selection
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.particle.line_map_table import LineMapTable
from plumbline_slam.modes.particle.messages import ParticleKeyframe
from plumbline_slam.modes.particle.path import Path
from plumbline_slam.vehicle.snapshot import VehiclePath, thin_keyframes, vehicle_map


def make_snapshot(
    keyframes: Sequence[ParticleKeyframe],
    path: Path,
    lines: LineMapTable,
    settings: RayGridSettings,
    is_brief: bool,
) -> Map:
    poses, vehicle = path.poses, VehiclePath.of(keyframes, path.poses)
    azimuths = next(
        (key.azimuths + poses[key.id, 2] for key in reversed(keyframes) if len(key.azimuths)),
        np.empty(0),
    )
    return vehicle_map(
        "particle",
        vehicle,
        lines=lines.placed(poses, are_repeats(vehicle.map_from_camera)),
        loops=np.array([(loop.earlier, loop.later) for loop in path.loops], int).reshape(-1, 2),
        azimuths=azimuths,
        grid=settings,
        arrays={} if is_brief else _measurements(keyframes, path),
    )


def _measurements(keyframes: Sequence[ParticleKeyframe], path: Path) -> dict[str, Array]:
    lines = joined(NO_HALF_LINES, *(key.lines for key in keyframes))
    return {
        "gists": np.array([k.descriptor for k in keyframes], np.uint64).reshape(
            -1, len(CROPS), WORDS
        ),
        "pixels": np.array([key.pixel for key in keyframes]),
        "segment_counts": np.array([len(key.lines.ids) for key in keyframes], np.int64),
        "segment_ids": lines.ids,
        "segment_ends": lines.ends,
        "segment_nearness": lines.inverse_depths,
        "segment_sigmas": lines.sigmas,
        "segment_patches": lines.patches,
        **columns_of(node=path.nodes),
        "loop_step": np.reshape([loop.step for loop in path.loops], (-1, 3)),
        "loop_information": np.reshape([loop.information for loop in path.loops], (-1, 3, 3)),
    }


def thin(selection: Selection) -> None:
    thin_keyframes(selection, "gists", "pixels")
    selection.keep_counted("segment_counts", "segment_*")
