"""The mapping stage: keyframes and planes, adjusted together."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from plumbline_slam.backend.adjustment import Adjustment, Estimate
from plumbline_slam.backend.edges import NO_EDGES, Edges
from plumbline_slam.backend.factors.segment_direction import Segments
from plumbline_slam.core.arrays import Array, joined, rows_of
from plumbline_slam.core.growing import Growing
from plumbline_slam.frontend.rgbd.calibration import DEPTH_SCALE, FOCAL
from plumbline_slam.frontend.rgbd.resampling import typical_inverse_depth
from plumbline_slam.geometry import se3
from plumbline_slam.map.atlas import Part, divided
from plumbline_slam.map.landmarks.planes import PlaneLandmarks
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.atlanta.connectivity import Connectivity
from plumbline_slam.modes.atlanta.depth_scale import with_depth_scale
from plumbline_slam.modes.atlanta.keyframes import is_outdated, realign, recalibrated, shows_body
from plumbline_slam.modes.atlanta.messages import (
    Keyframe,
    KeyframePoses,
    LocalMap,
    LoopClosure,
    LoopQuery,
)
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.snapshot import make_snapshot
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.structure.evidence import Lines
from plumbline_slam.structure.global_frame import VERTICAL, horizontals, with_perpendiculars

WINDOW = 8
"""Number of newest keyframes in the local adjustment window."""
MAX_FIXED_OBSERVATIONS = 200
"""Most observations from older, fixed keyframes that constrain the window's planes."""
WINDOW_ITERATIONS, LOOP_ITERATIONS, FINAL_ITERATIONS = 2, 3, 5
"""Iteration limits: for a new keyframe, after a loop closure, and for a requested optimisation."""
GLOBAL_GROWTH = 1.5
"""Growth factor of the map between global adjustments, which keeps their amortised cost
constant."""
EARLY_KEYFRAMES = 12
"""Number of first keyframes that each trigger a global adjustment, to calibrate early."""
SLIGHT_CORRECTION = 0.005
"""Metres or radians. A loop closure that moves no pose further triggers no global adjustment."""
STALE, RELINEARISATIONS = 10.0, 2
"""Multiple of the `is_outdated` thresholds at which a keyframe is remeasured, since the adjustment
models calibration to first order; and the most such rounds per adjustment."""
LINE_PIXELS = 0.5
LINE_OUT_OF_TRUE = 0.3
"""Sigma of a segment's end points (pixels), and a line's deviation from its direction as a share of
a plane's: joinery is straighter than walls."""


class Mapping:
    def __init__(self, settings: AtlantaSettings) -> None:
        self._settings = settings
        self._adjusts = settings.method == "full"
        self._keyframes: list[Keyframe] = []
        self._poses = np.empty((0, 4, 4))
        self._edges, self._loops = Growing(NO_EDGES), Growing(NO_EDGES)
        self._connectivity = Connectivity()
        self._planes = PlaneLandmarks()
        self._lines = Growing(Segments(np.empty(0, np.int64), np.empty((0, 3)), np.empty(0)))
        self._azimuths = np.empty(0)
        self._inverse_depths = 0.0
        """Sum over the keyframes of their typical inverse depth (1/m)."""
        self._levellings = 0
        self._epoch = 0
        self._count_at_last_global = 0
        self._oldest_moved = 0
        """The first keyframe whose current pose has not been sent to loop closing."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, Keyframe) and message.id == len(self._keyframes):
            return self._take_keyframe(message)
        return self._take_loop(message) if isinstance(message, LoopClosure) else []

    def optimise(self) -> None:
        if self._keyframes:
            self._adjust_all(FINAL_ITERATIONS)
            self._planes.regroup(self._poses, self._connectivity.parts)

    def snapshot(self, is_brief: bool = False) -> Map:
        return self._snapshot(np.ones(len(self._keyframes), bool), is_brief)

    def parts(self, is_brief: bool = False) -> list[Part]:
        return divided(self._connectivity.parts, partial(self._snapshot, is_brief=is_brief))

    def _snapshot(self, is_kept: Array, is_brief: bool) -> Map:
        planes, is_square, walls = self._planes, self._settings.structure.manhattan, self._azimuths
        if not is_kept.all():
            walls = planes.wall_azimuths(is_square, among=planes.seen_from(is_kept))
        return make_snapshot(
            self._keyframes,
            self._poses,
            is_kept,
            self._edges.rows,
            self._loops.rows,
            planes,
            (with_perpendiculars(walls) if is_square else walls) % math.pi,
            self._settings.grid,
            is_brief,
        )

    def recap(self, searched: int) -> list[Message]:
        places: list[Message] = []
        for keyframe, pose in zip(self._keyframes, self._poses, strict=True):
            own = KeyframePoses(np.array([keyframe.id]), pose[None].copy())
            loops = rows_of(self._loops.rows, self._loops.rows.pairs[:, 1] == keyframe.id)
            is_searched = keyframe.id < searched or len(loops) > 0
            places.append(LoopQuery(keyframe.stamp, self._epoch, keyframe, own, loops, is_searched))
        return places

    def _take_keyframe(self, keyframe: Keyframe) -> list[Message]:
        joins_parts = self._connectivity.add_keyframe(keyframe.links)
        self._insert(keyframe)
        self._mask_body(keyframe)
        count = len(self._keyframes)
        if (
            joins_parts
            or count <= EARLY_KEYFRAMES
            or count >= GLOBAL_GROWTH * self._count_at_last_global
        ):
            self._adjust_all(WINDOW_ITERATIONS)
        else:
            self._adjust(max(count - WINDOW, 0), WINDOW_ITERATIONS)
        return [self._local_map(with_drift=self._connectivity.was_lost), self._place()]

    def _take_loop(self, correction: LoopClosure) -> list[Message]:
        joins_parts, before = self._connectivity.add_loop(correction.loop), self._poses
        self._correct(correction)
        if joins_parts or np.abs(self._poses - before).max() > SLIGHT_CORRECTION:
            self._adjust_all(LOOP_ITERATIONS)
        return [self._local_map(with_drift=True)]

    def _mask_body(self, newest: Keyframe) -> None:
        """Mask the robot's body in the keyframes that were made before it was detected."""
        first, mask = newest.id, newest.body_mask
        while first and shows_body(self._keyframes[first - 1].view, newest.view, mask):
            first -= 1
        if mask is not None and first < newest.id:
            for old in self._keyframes[first:-1]:
                self._keyframes[old.id] = replace(old, view=old.view.masked(mask))
            self._measure_again(np.arange(len(self._keyframes)) >= first)

    def _insert(self, keyframe: Keyframe) -> None:
        pose, edges = keyframe.map_from_camera, keyframe.links
        if len(edges):
            parent_from_new = edges.poses_at(self._planes.calibration)[0]
            pose = self._poses[edges.pairs[0, 0]] @ parent_from_new
        self._keyframes.append(keyframe)
        self._inverse_depths += typical_inverse_depth(keyframe.view.inverse_depth)
        self._poses = np.concatenate([self._poses, pose[None]])
        self._edges.add(edges)
        if keyframe.levellings > self._levellings and keyframe.id > 0:
            self._move(keyframe.map_from_camera @ se3.invert(pose) @ self._poses)
            self._epoch += 1
        elif len(edges):
            self._poses[-1] = self._informed_pose(keyframe, pose)
        self._levellings = keyframe.levellings
        self._add_planes(keyframe)
        if self._levellings:
            self._lines.add(self._segments_of(keyframe))

    def _informed_pose(self, keyframe: Keyframe, by_edge: Array) -> Array:
        """After a loss the edge is weak, so prefer tracking's pose, with its structural heading."""
        rotation_sigma = math.sqrt(keyframe.links.variances()[0, 1])
        trusted = (
            keyframe.epoch == self._epoch and rotation_sigma > self._settings.structure.out_of_true
        )
        return keyframe.map_from_camera if trusted else by_edge

    def _segments_of(self, keyframe: Keyframe) -> Segments:
        lines = Lines.from_segments(keyframe.segments, keyframe.view.camera)
        circles = se3.unit(lines.normals * (1, 1, math.exp(keyframe.view.calibration[FOCAL])))
        measured = LINE_PIXELS / (keyframe.view.camera.fx * lines.lengths)
        sigmas = np.hypot(measured, LINE_OUT_OF_TRUE * self._settings.structure.out_of_true)
        return Segments(np.full(len(sigmas), keyframe.id), circles, sigmas)

    def _correct(self, correction: LoopClosure) -> None:
        """Take the corrected poses; keyframes made since then move with the last of them."""
        corrected = correction.map_from_keyframe
        self._loops.add(correction.loop)
        if not len(corrected):
            return
        corrected = self._poses[0] @ se3.invert(corrected[0]) @ corrected
        last = len(corrected) - 1
        newer = corrected[last] @ se3.invert(self._poses[last]) @ self._poses[last + 1 :]
        self._move(np.concatenate([corrected, newer]))
        self._epoch = max(self._epoch + 1, correction.epoch)

    def _move(self, poses: Array) -> None:
        self._planes.carry(poses @ se3.invert(self._poses))
        self._poses, self._oldest_moved = se3.renormalised(poses), 0

    def _adjust_all(self, iterations: int) -> None:
        self._adjust(0, iterations)
        self._fit_scale()
        for _ in range(RELINEARISATIONS):
            if not self._relinearise():
                break
            self._adjust(0, FINAL_ITERATIONS)
        self._planes.regroup(self._poses, self._connectivity.parts)
        self._adjust(0, iterations)
        self._count_at_last_global = len(self._keyframes)

    def _fit_scale(self) -> None:
        """Rescale the map about its first keyframe, if odometry shows a depth scale error."""
        planes, before = self._planes, self._planes.calibration
        if not self._adjusts or self._keyframes[-1].odom_from_camera is None:
            return
        after = with_depth_scale(self._keyframes, self._poses, self._edges.rows, planes)
        if after is None:
            return
        factor, origin = math.exp((after - before)[DEPTH_SCALE]), self._poses[0, :3, 3]
        for edges in (self._edges.rows, self._loops.rows):
            scaled = edges.calibrated(before)
            scaled.first_from_second[:, :3, 3] *= factor
            edges.first_from_second[:] = scaled.uncalibrated(after).first_from_second
        positions = origin + factor * (self._poses[:, :3, 3] - origin)
        self._poses = se3.compose(self._poses[:, :3, :3], positions)
        planes.calibration, self._oldest_moved, self._epoch = after, 0, self._epoch + 1
        self._measure_again(np.ones(len(self._keyframes), bool))

    def _relinearise(self) -> bool:
        """Remeasure the keyframes whose calibration is far outdated. Returns whether any was."""
        calibration = self._planes.calibration
        is_stale = np.array([is_outdated(k.view, calibration, STALE) for k in self._keyframes])
        if is_stale.any():
            self._measure_again(is_stale)
        return bool(is_stale.any())

    def _measure_again(self, is_stale: Array) -> None:
        calibration = self._planes.calibration
        axes = np.vstack([VERTICAL, horizontals(with_perpendiculars(self._azimuths))])
        for k in np.flatnonzero(is_stale).tolist():
            directions = axes @ self._poses[k, :3, :3]
            self._keyframes[k] = recalibrated(self._keyframes[k], calibration, directions)
        views = [keyframe.view for keyframe in self._keyframes]
        for edges in (self._edges.rows, self._loops.rows):
            realign(edges, np.flatnonzero(is_stale[edges.pairs[:, 1]]), views, calibration)
        self._planes = PlaneLandmarks(calibration)
        for keyframe in self._keyframes:
            self._add_planes(keyframe)

    def _add_planes(self, keyframe: Keyframe) -> None:
        if keyframe.levellings:
            seen = keyframe.planes, keyframe.depth_noise
            self._planes.add(keyframe.id, *seen, self._poses, self._connectivity.parts)

    def _adjust(self, first: int, iterations: int) -> None:
        """Adjust the keyframes from `first` on, with the planes that they saw."""
        planes, structure = self._planes, self._settings.structure
        self._azimuths = planes.wall_azimuths(structure.manhattan)
        if not self._adjusts:
            return
        edges = joined(*(_since(first, table.rows) for table in (self._edges, self._loops)))
        lines = self._lines.rows
        adjustment = Adjustment(
            edges,
            planes.observations(self._observations_for(first)),
            rows_of(lines, slice(lines.keyframes.searchsorted(first), None)),
            planes.direction_sigmas(structure.out_of_true),
            structure.manhattan,
            self._inverse_depths / len(self._keyframes),
        )
        start = Estimate(
            self._poses, planes.normals, planes.offsets, self._azimuths, planes.calibration
        )
        result = adjustment.solve(start, np.arange(len(self._poses)) >= first, iterations)
        self._poses, self._azimuths = result.poses, result.azimuths
        planes.normals, planes.offsets, planes.calibration = (
            result.normals,
            result.offsets,
            result.calibration,
        )
        self._oldest_moved = min(self._oldest_moved, first)

    def _observations_for(self, first: int) -> Array:
        """Indices of the observations from keyframe `first` on, and some older of the same
        planes."""
        owners, start = self._planes.owners, self._planes.keyframes.searchsorted(first)
        is_observed = np.bincount(owners[start:], minlength=len(self._planes)) > 0
        older = np.flatnonzero(is_observed[owners[:start]])
        return np.append(
            older[:: len(older) // MAX_FIXED_OBSERVATIONS + 1], np.arange(start, len(owners))
        )

    def _poses_from(self, first: int) -> KeyframePoses:
        return KeyframePoses(np.arange(first, len(self._poses)), self._poses[first:].copy())

    def _local_map(self, with_drift: bool) -> LocalMap:
        planes = self._planes
        near = np.unique(planes.owners[planes.keyframes >= len(self._keyframes) - WINDOW])
        return LocalMap(
            self._keyframes[-1].stamp,
            self._epoch,
            self._levellings,
            self._poses_from(0),
            self._connectivity.pairs,
            planes.normals[near],
            planes.offsets[near],
            with_perpendiculars(self._azimuths),
            planes.calibration,
            self._connectivity.drift if with_drift else np.full(2, np.inf),
        )

    def _place(self) -> LoopQuery:
        keyframe, poses = self._keyframes[-1], self._poses_from(self._oldest_moved)
        self._oldest_moved = len(self._poses)
        return LoopQuery(keyframe.stamp, self._epoch, keyframe, poses)


def _since(first: int, edges: Edges) -> Edges:
    return rows_of(edges, edges.pairs[:, 1] >= first)
