"""The Sim(3) keyframe pose graph (Li et al., eq. 21), with board and room-direction edges."""

import math

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from plumbline_slam.backend import pose_graph
from plumbline_slam.backend.edges import PoseEdges
from plumbline_slam.core.arrays import Array, joined, rows_of
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.geometry.statistics import chi_square_gate
from plumbline_slam.modes.chessboard.messages import DirectKeyframe, VanishingDirections
from plumbline_slam.modes.chessboard.step_covariance import UNMEASURED_VARIANCE
from plumbline_slam.pipeline.adrift import ADRIFT_SIGMA

MAP = -1
"""Node id of the map frame. The ids of the rooms' Manhattan frames count down from it."""
OUT_OF_TRUE = math.radians(0.7)
"""Sigma (rad) of the error that all lines of one view share relative to their room's frame."""
START_INFORMATION = 1e8 * np.eye(7)
"""Prior on a first keyframe that defines the map frame."""


class KeyframeGraph:
    def __init__(self) -> None:
        self._track_poses = self.map_from_track = np.empty((0, 4, 4))
        """Nx4x4 each: per keyframe, its pose in its track, and that track's Sim(3) in the map."""
        self.steps = self.loops = PoseEdges.empty(7)
        self.detections = self._directions = self._start = PoseEdges.empty(7)
        self._frames = np.eye(4)[None]
        """The rooms' frames, the newest first, and last the map's."""

    def __len__(self) -> int:
        return len(self._track_poses)

    @property
    def poses(self) -> Array:
        """`map_from_keyframe`: similarities, whose scale is the keyframe's unit in metres."""
        return self.map_from_track @ self._track_poses

    def add(self, keyframe: DirectKeyframe, with_directions: bool) -> bool:
        """Add a keyframe. Returns whether the board's measurement contradicts the graph."""
        self._add_pose(keyframe)
        if (board := keyframe.board) is None:
            # Not in view of the board, whose own lines would bias the room's frame.
            if keyframe.directions is not None and with_directions:
                self._add_directions(keyframe.id, keyframe.directions)
            return False
        information = np.linalg.inv(board.covariance)
        edge = PoseEdges.single(MAP, keyframe.id, board.map_from_keyframe, information)
        self.detections = joined(self.detections, edge)
        is_restart = keyframe.id > 0 and len(keyframe.track_poses) == 1
        return is_restart or not (keyframe.is_in_map_frame or self.agrees_with(edge))

    def parts(self) -> Array:
        """A label for each keyframe, shared by those that measurements connect."""
        is_firm = self.steps.information[:, :3, :3].trace(axis1=1, axis2=2) > ADRIFT_SIGMA**-2
        pairs = joined(rows_of(self.steps, is_firm), self.loops, self.detections, self._start).pairs
        size = len(self) - MAP
        edges = coo_matrix((np.ones(len(pairs)), (pairs - MAP).T), (size, size))
        return np.asarray(connected_components(edges, directed=False)[1][-MAP:])

    def agrees_with(self, edge: PoseEdges) -> bool:
        return bool(edge.are_inliers(self._nodes()).all())

    def optimise(self) -> None:
        """Optimise the graph. Outlier directions are switched off, and outlier loops dropped."""
        if len(self) < 2:
            return
        edges = joined(self.steps, self._start, self.detections)
        nodes = self._nodes()
        is_map = np.arange(len(nodes)) == len(nodes) + MAP
        nodes = pose_graph.optimise(nodes, edges, joined(self._directions, self.loops), is_map)
        poses, self._frames = nodes[: len(self)], nodes[len(self) :]
        self.map_from_track = poses @ se3.invert(self._track_poses)
        self.loops = rows_of(self.loops, self.loops.are_inliers(nodes))

    def _nodes(self) -> Array:
        return np.concatenate([self.poses, self._frames])

    def _add_pose(self, keyframe: DirectKeyframe) -> None:
        """Add the node and its step, and renew the steps that tracking's window has adjusted."""
        new, window = keyframe.id, keyframe.track_poses
        map_from_track = np.eye(4) if keyframe.is_in_map_frame else self.map_from_track[-1]
        self.map_from_track = np.concatenate([self.map_from_track, map_from_track[None]])
        self._track_poses = np.concatenate([self._track_poses[: new + 1 - len(window)], window])
        if new:
            step = keyframe.step, np.linalg.inv(keyframe.step_covariance)
            self.steps = joined(self.steps, PoseEdges.single(new - 1, new, *step))
            adjusted = se3.invert(window[:-1]) @ window[1:]
            self.steps.first_from_second[new - len(adjusted) :] = adjusted
        elif keyframe.board is None:
            self._start = PoseEdges.single(MAP, new, window[0], START_INFORMATION)

    def _add_directions(self, new: int, directions: VanishingDirections) -> None:
        pose = self.poses[new]
        map_from_axes = sim3.rigid(pose)[:3, :3] @ directions.axes.T
        # The order and signs of the directions are arbitrary, so match any signed permutation.
        turns = sim3.rigid(self._frames[:MAP])[:, :3, :3].swapaxes(1, 2) @ map_from_axes
        squared_angles = ((turns - turns.round()) ** 2).sum(axis=(1, 2)) / 2
        # The view that started the frame has its error too.
        if len(rooms := np.flatnonzero(squared_angles < chi_square_gate(3) * 2 * OUT_OF_TRUE**2)):
            room = int(rooms[-1])
            permutation = turns[room].round()
        else:
            room, permutation = 0, np.eye(3)
            self._frames = np.concatenate([[se3.compose(map_from_axes, pose[:3, 3])], self._frames])
        measured = np.linalg.inv(self._frames[room]) @ pose
        measured[:3, :3] = permutation @ directions.axes * sim3.scale_of(measured)
        information = np.eye(7) / UNMEASURED_VARIANCE
        covariance = np.linalg.inv(directions.information) + OUT_OF_TRUE**2 * np.eye(3)
        information[3:6, 3:6] = np.linalg.inv(covariance)
        edge = PoseEdges.single(room - len(self._frames), new, measured, information)
        self._directions = joined(self._directions, edge)
