"""Conversions between the stages' messages and the kernels' records."""

from dataclasses import fields

import numpy as np

from plumbline_slam.backend.line_tables import LINE, NODE, NONE, OBSERVATION
from plumbline_slam.core.arrays import Array
from plumbline_slam.modes.manhattan.messages import AxisLines, KnownLines, LineKeyframe

_KNOWN = [field.name for field in fields(KnownLines)]


def node_record(keyframe: LineKeyframe, pose: Array, first_observation: int) -> Array:
    motion = keyframe.step, keyframe.step_sigmas, keyframe.tilt, keyframe.tilt_sigma
    observations = first_observation, first_observation + len(keyframe.lines.axes)
    height = keyframe.ground_from_camera[2, 3]
    return np.array([(pose, height, *motion, keyframe.pixel, *observations, 0.0)], NODE)


def observation_records(lines: AxisLines, node: int) -> Array:
    rows = np.zeros(len(lines.axes), OBSERVATION)
    rows["node"], rows["line"], rows["previous"] = node, NONE, NONE
    rows["axis"], rows["ends"], rows["normal"] = lines.axes, lines.ends, lines.normals
    rows["sigma"], rows["patch"] = lines.sigmas, lines.patches
    return rows


def axis_lines(observations: Array) -> AxisLines:
    return AxisLines(
        *(observations[name].copy() for name in ("axis", "ends", "normal", "sigma", "patch"))
    )


def known_lines(observations: Array, lines: Array, position: Array) -> KnownLines:
    """The lines that one keyframe observed, with its patches and relative to its `position`."""
    placed = observations[observations["line"] != NONE]
    rows = lines[placed["line"]]
    rows["patch"] = placed["patch"]
    rows["point"][:, :2] -= position
    return KnownLines(*(rows[name].copy() for name in _KNOWN))


def line_records(known: KnownLines, position: Array) -> Array:
    rows = np.zeros(len(known.axis), LINE)
    for name in _KNOWN:
        rows[name] = getattr(known, name)
    rows["viewpoints"] = -known.point[:, None, :2]
    rows["point"][:, :2] += position
    return rows
