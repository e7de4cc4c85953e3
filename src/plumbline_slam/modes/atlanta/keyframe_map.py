"""Mapping's state: keyframes, edges, planes, wall directions and the sensor's calibration."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.backend.adjustment import Adjustment, Estimate
from plumbline_slam.backend.edges import NO_EDGES
from plumbline_slam.backend.factors.segment_direction import Segments
from plumbline_slam.core.arrays import Array, joined, rows_of
from plumbline_slam.core.growing import Growing
from plumbline_slam.frontend.rgbd.calibration import DEPTH_SCALE, FOCAL
from plumbline_slam.frontend.rgbd.resampling import typical_inverse_depth
from plumbline_slam.geometry import se3
from plumbline_slam.map.keyframe_store import KeyframeStore
from plumbline_slam.map.landmarks.planes import PlaneLandmarks
from plumbline_slam.modes.atlanta.connectivity import Connectivity
from plumbline_slam.modes.atlanta.keyframes import realign, recalibrated, shows_body
from plumbline_slam.modes.atlanta.messages import Keyframe, LoopClosure
from plumbline_slam.modes.atlanta.settings import StructureSettings
from plumbline_slam.structure.evidence import Lines
from plumbline_slam.structure.global_frame import VERTICAL, horizontals, with_perpendiculars

MAX_FIXED_OBSERVATIONS = 200
"""Most observations from older, fixed keyframes that constrain the window's planes."""
LINE_PIXELS = 0.5
LINE_OUT_OF_TRUE = 0.3
"""Sigma of a segment's end points (pixels), and a line's deviation from its direction as a share of
a plane's: joinery is straighter than walls."""


class KeyframeMap:
    def __init__(self, settings: StructureSettings) -> None:
        self._settings = settings
        self.keyframes = KeyframeStore[Keyframe]()
        self.poses = np.empty((0, 4, 4))
        self.edges, self.loops = Growing(NO_EDGES), Growing(NO_EDGES)
        self.connectivity = Connectivity()
        self.planes, self.azimuths = PlaneLandmarks(), np.empty(0)
        self._segments = Growing(Segments(np.empty(0, np.int64), np.empty((0, 3)), np.empty(0)))
        self._inverse_depths = 0.0
        """Sum over the keyframes of their typical inverse depth (1/m)."""
        self.epoch = 0
        self.oldest_moved = 0
        """The first keyframe whose current pose has not been sent to loop closing."""

    def __len__(self) -> int:
        return len(self.poses)

    def insert(self, keyframe: Keyframe) -> bool:
        """Place a keyframe by its first edge. Returns whether it joins parts of the map."""
        joins_parts = self.connectivity.add_keyframe(keyframe.edges)
        pose, edges = keyframe.map_from_camera, keyframe.edges
        if len(edges):
            pose = self.poses[edges.pairs[0, 0]] @ edges.poses_at(self.planes.calibration)[0]
        self.poses = np.concatenate([self.poses, pose[None]])
        is_weak = edges.variances()[:1, 1] > self._settings.out_of_true**2
        if keyframe.id and keyframe.levellings > self.keyframes.newest.levellings:
            self._move(keyframe.map_from_camera @ se3.invert(pose) @ self.poses)
            self.epoch += 1
        elif keyframe.epoch == self.epoch and is_weak.any():
            # After a loss the edge is weak, so prefer tracking's pose, with its structural heading.
            self.poses[-1] = keyframe.map_from_camera
        self.keyframes[keyframe.id] = keyframe
        self.edges.add(edges)
        self._inverse_depths += typical_inverse_depth(keyframe.view.inverse_depth)
        self._add_planes(keyframe)
        if keyframe.levellings:
            self._segments.add(self._segments_of(keyframe))
        return joins_parts

    def close(self, closure: LoopClosure) -> bool:
        """Take a loop and its poses; later keyframes move with the last. Returns as `insert`."""
        self.loops.add(closure.loop)
        if count := len(closure.map_from_keyframe):
            poses = closure.map_from_keyframe
            poses = self.poses[0] @ se3.invert(poses[0]) @ poses
            newer = poses[-1] @ se3.invert(self.poses[count - 1]) @ self.poses[count:]
            self._move(np.concatenate([poses, newer]))
            self.epoch = max(self.epoch + 1, closure.epoch)
        return self.connectivity.add_loop(closure.loop)

    def find_directions(self) -> None:
        self.azimuths = self.planes.wall_azimuths(self._settings.manhattan)

    def adjust(self, first: int, iterations: int) -> None:
        """Adjust the keyframes from `first` on, with the planes that they saw."""
        planes, segments = self.planes, self._segments.rows
        tables = self.edges.rows, self.loops.rows
        adjustment = Adjustment(
            joined(*(rows_of(edges, edges.pairs[:, 1] >= first) for edges in tables)),
            planes.observations(self._observations_for(first)),
            rows_of(segments, slice(segments.keyframes.searchsorted(first), None)),
            planes.direction_sigmas(self._settings.out_of_true),
            self._settings.manhattan,
            self._inverse_depths / len(self),
        )
        at = Estimate(self.poses, planes.normals, planes.offsets, self.azimuths, planes.calibration)
        at = adjustment.solve(at, np.arange(len(self)) >= first, iterations)
        self.poses, self.azimuths = at.poses, at.azimuths
        planes.normals, planes.offsets, planes.calibration = at.normals, at.offsets, at.calibration
        self.oldest_moved = min(self.oldest_moved, first)

    def merge_planes(self) -> None:
        self.planes.regroup(self.poses, self.connectivity.parts)

    def rescale(self, calibration: Array) -> None:
        """Take a calibration with another depth scale, and scale about the first keyframe."""
        before = self.planes.calibration
        factor, origin = math.exp((calibration - before)[DEPTH_SCALE]), self.poses[0, :3, 3]
        for edges in (self.edges.rows, self.loops.rows):
            scaled = edges.calibrated(before)
            scaled.first_from_second[:, :3, 3] *= factor
            edges.first_from_second[:] = scaled.uncalibrated(calibration).first_from_second
        positions = origin + factor * (self.poses[:, :3, 3] - origin)
        self.poses = se3.compose(self.poses[:, :3, :3], positions)
        self.planes.calibration, self.oldest_moved, self.epoch = calibration, 0, self.epoch + 1
        self.remeasure(np.ones(len(self), bool))

    def mask_body(self) -> None:
        """Mask the robot's body in the keyframes that were made before it was detected."""
        keyframes, newest = self.keyframes, self.keyframes.newest
        first, mask = newest.id, newest.body_mask
        while (
            mask is not None and first and shows_body(keyframes[first - 1].view, newest.view, mask)
        ):
            first -= 1
            keyframes[first] = replace(keyframes[first], view=keyframes[first].view.masked(mask))
        if first < newest.id:
            self.remeasure(np.arange(len(self)) >= first)

    def remeasure(self, is_stale: Array) -> None:
        """Measure these keyframes' planes and edges again, under the current calibration."""
        calibration = self.planes.calibration
        axes = np.vstack([VERTICAL, horizontals(with_perpendiculars(self.azimuths))])
        for k in np.flatnonzero(is_stale).tolist():
            directions = axes @ self.poses[k, :3, :3]
            self.keyframes[k] = recalibrated(self.keyframes[k], calibration, directions)
        views = [keyframe.view for keyframe in self.keyframes.values()]
        for edges in (self.edges.rows, self.loops.rows):
            realign(edges, np.flatnonzero(is_stale[edges.pairs[:, 1]]), views, calibration)
        self.planes = PlaneLandmarks(calibration)
        for keyframe in self.keyframes.values():
            self._add_planes(keyframe)

    def _move(self, poses: Array) -> None:
        self.planes.carry(poses @ se3.invert(self.poses))
        self.poses, self.oldest_moved = se3.renormalised(poses), 0

    def _add_planes(self, keyframe: Keyframe) -> None:
        if keyframe.levellings:
            seen = keyframe.planes, keyframe.depth_noise
            self.planes.add(keyframe.id, *seen, self.poses, self.connectivity.parts)

    def _segments_of(self, keyframe: Keyframe) -> Segments:
        lines = Lines.from_segments(keyframe.segments, keyframe.view.camera)
        circles = se3.unit(lines.normals * (1, 1, math.exp(keyframe.view.calibration[FOCAL])))
        measured = LINE_PIXELS / (keyframe.view.camera.fx * lines.lengths)
        sigmas = np.hypot(measured, LINE_OUT_OF_TRUE * self._settings.out_of_true)
        return Segments(np.full(len(sigmas), keyframe.id), circles, sigmas)

    def _observations_for(self, first: int) -> Array:
        """Indices of the observations from keyframe `first` on, and some older of their planes."""
        owners, start = self.planes.owners, self.planes.keyframes.searchsorted(first)
        is_observed = np.bincount(owners[start:], minlength=len(self.planes)) > 0
        older = np.flatnonzero(is_observed[owners[:start]])
        stride = len(older) // MAX_FIXED_OBSERVATIONS + 1
        return np.append(older[::stride], np.arange(start, len(owners)))
