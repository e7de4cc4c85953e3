"""The keyframe poses: the filter's path, corrected by loops.

Mapping and loop closing keep one each.
"""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.backend import pose_graph
from plumbline_slam.backend.edges import PoseEdges
from plumbline_slam.backend.line_tables import RecordTable
from plumbline_slam.backend.path_graph import PathGraph
from plumbline_slam.core.arrays import Array, joined
from plumbline_slam.geometry import se2
from plumbline_slam.modes.particle.messages import ParticleKeyframe, ParticleLoop

NODE = np.dtype(
    [
        ("pose", "f8", 3),
        ("place", "f8", 3),  # the filter's estimate
        ("variances", "f8", 2),  # of the step to it: position and yaw
    ]
)
MARGINS = np.array([10.0, 4.0])
"""Multipliers of the filter's position and yaw variances, for undetected slips and biases."""
MIN_VARIANCES = np.array([0.001, math.radians(0.01)]) ** 2
CORRECTED_KEYFRAMES = 200
"""Number of recent keyframes whose yaw variance a constraint can reduce."""


class Path:
    def __init__(self) -> None:
        self.nodes = RecordTable(NODE)
        self.loops: list[ParticleLoop] = []
        self._heading_variance = 0.0

    def __len__(self) -> int:
        return len(self.nodes.rows)

    @property
    def poses(self) -> Array:
        return self.nodes.rows["pose"]

    def add(self, keyframe: ParticleKeyframe) -> None:
        last = self.nodes.rows[-1] if len(self) else np.zeros((), NODE)
        step = tuple(keyframe.step.tolist())
        poses = (se2.compose(tuple(last[name].tolist()), step) for name in ("pose", "place"))
        growth = keyframe.heading_variance - self._heading_variance
        self._heading_variance = keyframe.heading_variance
        if growth < 0:
            self._take_back(-MARGINS[1] * growth)
        variances = MARGINS * (keyframe.step_variance, max(growth, 0.0)) + MIN_VARIANCES
        self.nodes.extend(np.array([(*poses, variances)], NODE))

    def _take_back(self, variance: float) -> None:
        """Remove yaw variance that constraints have resolved from the latest steps."""
        latest = self.nodes.rows["variances"][: -CORRECTED_KEYFRAMES - 1 : -1, 1]
        spare = latest - MIN_VARIANCES[1]
        latest -= np.clip(variance - (np.cumsum(spare) - spare), 0.0, spare)

    def adjusted(self, *more: ParticleLoop) -> Array:
        rows = self.nodes.rows
        loops = joined(PoseEdges.empty(3), *map(edge_of, (*self.loops, *more)))
        graph = PathGraph(rows["place"], rows["variances"], loops.pairs)
        loops = replace(loops, pairs=graph.vertices(loops.pairs))
        return graph.interpolated(pose_graph.optimise(rows["pose"][graph.ids], graph.steps, loops))

    def move(self, poses: Array) -> None:
        """Set the first poses; later keyframes move rigidly with the last of them."""
        last, own = len(poses) - 1, self.poses
        turn, away = poses[last, 2] - own[last, 2], own[last:] - own[last]
        own[last:] = poses[last] + np.column_stack([se2.turned(away[:, :2], turn), away[:, 2]])
        own[:last] = poses[:last]


def edge_of(loop: ParticleLoop) -> PoseEdges:
    """A loop's information is along the earlier pose's axes, and an edge's along the later's."""
    turn = se2.lifted((0.0, 0.0, loop.step[2]))[:3, :3]
    return PoseEdges.single(loop.earlier, loop.later, loop.step, turn.T @ loop.information @ turn)
