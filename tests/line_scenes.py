"""Axis-aligned lines and a robot among them, with known truth."""

import numpy as np
from scipy.spatial.transform import Rotation

from plumbline_slam.backend.line_graph import LineGraph
from plumbline_slam.backend.line_tables import LINE, NODE
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.landmarks.lines import note_observation
from plumbline_slam.modes.manhattan.messages import AxisLines
from plumbline_slam.modes.manhattan.records import observation_records
from plumbline_slam.structure.level_lines import LevelLines, axis_vectors
from scenes import CAMERA

HEIGHT = 0.1
AZIMUTH = 0.3
AXES = axis_vectors(np.array([AZIMUTH]))
HALF_LENGTH = 0.3


def random_lines(rng, count=30):
    """Axes, middles and a patch each, ahead of the origin."""
    points = rng.uniform((2.0, -1.5, 0.5), (3.5, 1.5, 1.5), (count, 3))
    return np.arange(count) % 3, points, rng.integers(0, 255, (count, 11, 11), np.uint8)


def seen_from(pose, axes, points, vectors=AXES):
    """`pose` is x, y, yaw, pitch and roll."""
    ends = points[:, None] + vectors[axes, None] * np.array([[-HALF_LENGTH], [HALF_LENGTH]])
    level = (ends - [*pose[:2], HEIGHT]) @ Rotation.from_euler("ZYX", pose[2:]).as_matrix()
    segments = CAMERA.project(level @ se3.BODY_FROM_OPTICAL[:3, :3])
    return LevelLines.of(segments, CAMERA, se3.BODY_FROM_OPTICAL)


def path(rng, count=8):
    poses = rng.normal(0, 0.005, (count, 5))
    poses[:, :3] += np.outer(np.arange(count), [0.12, 0.04, 0.02])
    poses[0, :3] = 0
    return poses


def add_node(graph, pose, before, lines):
    axes, points, patches = lines
    seen, start = seen_from(pose, axes, points), len(graph.observations.rows)
    found = AxisLines(axes, seen.ends, seen.normals, seen.sigmas, patches)
    graph.observations.extend(observation_records(found, len(graph.nodes.rows)))
    motion = se2.between(before[:3], pose[:3]), (0.003, 0.003), pose[3:], 0.01
    graph.nodes.extend(
        np.array([(pose, HEIGHT, *motion, 1 / CAMERA.fx, start, start + len(axes), 0)], NODE)
    )


def true_graph(poses, lines, placed=None):
    """With the sightings of the first `placed` nodes given to their lines; by default of all."""
    graph, (axes, points, _) = LineGraph(), lines
    graph.set_azimuths(np.array([AZIMUTH]))
    for k, pose in enumerate(poses):
        add_node(graph, pose, poses[max(k - 1, 0)], lines)
    rows = np.zeros(len(axes), LINE)
    rows["axis"], rows["point"], rows["latest"], rows["covariance"] = (
        axes,
        points,
        -1,
        1e-6 * np.eye(2),
    )
    graph.lines.extend(rows)
    for index in range(len(axes) * (len(poses) if placed is None else placed)):
        line = index % len(axes)
        note_observation(
            graph.nodes.rows, graph.observations.rows, AXES, index, graph.lines.rows[line], line
        )
    return graph


def across_errors(found, axes, points):
    """Metres from each true line."""
    return np.linalg.norm(np.cross(found - points, AXES[axes]), axis=1)
