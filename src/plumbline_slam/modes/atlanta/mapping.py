"""The mapping stage: when keyframes and planes are adjusted, and what the other stages hear."""

from functools import partial

import numpy as np

from plumbline_slam.core.arrays import rows_of
from plumbline_slam.map.atlas import Part, divided
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.atlanta.depth_scale import with_depth_scale
from plumbline_slam.modes.atlanta.keyframe_map import KeyframeMap
from plumbline_slam.modes.atlanta.keyframes import CALIBRATING_KEYFRAMES, is_outdated
from plumbline_slam.modes.atlanta.messages import (
    Keyframe,
    KeyframePoses,
    LocalMap,
    LoopClosure,
    LoopQuery,
)
from plumbline_slam.modes.atlanta.scans import Scans
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.snapshot import make_snapshot
from plumbline_slam.pipeline.messages import Message, RangeScan
from plumbline_slam.structure.global_frame import with_perpendiculars

WINDOW = 8
"""Number of newest keyframes in the local adjustment window."""
WINDOW_ITERATIONS, LOOP_ITERATIONS, FINAL_ITERATIONS = 2, 3, 5
"""Iteration limits: for a new keyframe, after a loop closure, and for a requested optimisation."""
GLOBAL_GROWTH = 1.5
"""Growth factor of the map between global adjustments, which keeps their amortised cost
constant."""
SLIGHT_CORRECTION = 0.005
"""Metres or radians. A loop closure that moves no pose further triggers no global adjustment."""
STALE, RELINEARISATIONS = 10.0, 2
"""Multiple of the `is_outdated` thresholds at which a keyframe is remeasured, since the adjustment
models calibration to first order; and the most such rounds per adjustment."""


class Mapping:
    def __init__(self, settings: AtlantaSettings) -> None:
        self._settings, self._adjusts = settings, settings.method == "full"
        self._map, self._scans = KeyframeMap(settings.structure), Scans()
        self._next_global = 0.0
        """Number of keyframes at which the whole map is adjusted again."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, Keyframe) and message.id == len(self._map):
            return self._take_keyframe(message)
        if isinstance(message, RangeScan):
            self._scans.add(message)
        return self._take_loop(message) if isinstance(message, LoopClosure) else []

    def _take_keyframe(self, keyframe: Keyframe) -> list[Message]:
        joins_parts, count = self._map.insert(keyframe), len(self._map)
        self._map.mask_body()
        if joins_parts or count <= CALIBRATING_KEYFRAMES or count >= self._next_global:
            self._adjust_all(WINDOW_ITERATIONS)
        else:
            self._adjust(count - WINDOW, WINDOW_ITERATIONS)
        return [self._local_map(with_drift=self._map.connectivity.was_lost), self._loop_query()]

    def _take_loop(self, closure: LoopClosure) -> list[Message]:
        before, joins_parts = self._map.poses, self._map.close(closure)
        if joins_parts or np.abs(self._map.poses - before).max() > SLIGHT_CORRECTION:
            self._adjust_all(LOOP_ITERATIONS)
        return [self._local_map(with_drift=True)]

    def _adjust_all(self, iterations: int) -> None:
        """Adjust the map, measure again what the new calibration outdates, and merge planes."""
        own = self._map
        self._adjust(0, iterations)
        if self._adjusts and own.keyframes.newest.odom_from_camera is not None:
            keyframes = list(own.keyframes.values())
            calibration = with_depth_scale(keyframes, own.poses, own.edges.rows, own.planes)
            if calibration is not None:
                own.rescale(calibration)
        for _ in range(RELINEARISATIONS):
            views = (keyframe.view for keyframe in own.keyframes.values())
            is_stale = [is_outdated(view, own.planes.calibration, STALE) for view in views]
            if not any(is_stale):
                break
            own.remeasure(np.array(is_stale))
            self._adjust(0, FINAL_ITERATIONS)
        own.merge_planes()
        self._adjust(0, iterations)
        self._next_global = GLOBAL_GROWTH * len(own)

    def _adjust(self, first: int, iterations: int) -> None:
        self._map.find_directions()
        if self._adjusts:
            self._map.adjust(first, iterations)

    def optimise(self) -> None:
        if len(self._map):
            self._adjust_all(FINAL_ITERATIONS)
            self._map.merge_planes()

    def snapshot(self, is_brief: bool = False) -> Map:
        is_kept = np.ones(len(self._map), bool)
        return make_snapshot(self._map, self._scans, self._settings, is_kept, is_brief)

    def parts(self, is_brief: bool = False) -> list[Part]:
        snapshot = partial(make_snapshot, self._map, self._scans, self._settings, is_brief=is_brief)
        return divided(self._map.connectivity.parts, snapshot)

    def recap(self, searched: int) -> list[Message]:
        own, queries = self._map, list[Message]()
        for k, keyframe in own.keyframes.items():
            poses = KeyframePoses(np.array([k]), own.poses[[k]])
            loops = rows_of(own.loops.rows, own.loops.rows.pairs[:, 1] == k)
            is_searched = k < searched or len(loops) > 0
            queries.append(
                LoopQuery(keyframe.stamp, own.epoch, keyframe, poses, loops, is_searched)
            )
        return queries

    def _local_map(self, with_drift: bool) -> LocalMap:
        own, planes, newest = self._map, self._map.planes, self._map.keyframes.newest
        near = np.unique(planes.owners[planes.keyframes >= len(own) - WINDOW])
        return LocalMap(
            newest.stamp,
            own.epoch,
            newest.levellings,
            self._poses_from(0),
            own.connectivity.pairs,
            planes.normals[near],
            planes.offsets[near],
            with_perpendiculars(own.azimuths),
            planes.calibration,
            own.connectivity.drift if with_drift else np.full(2, np.inf),
        )

    def _loop_query(self) -> LoopQuery:
        own, newest = self._map, self._map.keyframes.newest
        poses, own.oldest_moved = self._poses_from(own.oldest_moved), len(own)
        return LoopQuery(newest.stamp, own.epoch, newest, poses)

    def _poses_from(self, first: int) -> KeyframePoses:
        return KeyframePoses(np.arange(first, len(self._map)), self._map.poses[first:].copy())
