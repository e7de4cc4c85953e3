"""The mapping stage: a Sim(3) pose graph of keyframes, board detections and loop closures."""

from dataclasses import replace
from functools import partial

import numpy as np

from plumbline_slam.backend.edges import PoseEdges
from plumbline_slam.core.arrays import Array, joined
from plumbline_slam.geometry import sim3
from plumbline_slam.map.atlas import Part, divided
from plumbline_slam.map.keyframe_store import KeyframeStore
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.chessboard.keyframe_graph import KeyframeGraph
from plumbline_slam.modes.chessboard.map_pose import uncertainty_at
from plumbline_slam.modes.chessboard.messages import (
    DirectKeyframe,
    DirectLoopClosure,
    DirectLoopQuery,
    DirectMap,
    KeyframeUncertainty,
)
from plumbline_slam.modes.chessboard.settings import ChessboardSettings
from plumbline_slam.modes.chessboard.snapshot import make_snapshot
from plumbline_slam.pipeline.messages import Message

GROWTH = 1.25
"""Growth factor of the graph between optimisations, which keeps their amortised cost constant."""


class Mapping:
    def __init__(self, settings: ChessboardSettings) -> None:
        self._settings = settings
        self._keyframes = KeyframeStore[DirectKeyframe]()
        self._graph = KeyframeGraph()
        self._uncertainties: list[KeyframeUncertainty] = []
        """Of each keyframe, as known while it was the newest."""
        self._epoch = 0
        self._count_when_optimised = 1
        self._oldest_moved = 0
        """The first keyframe whose current pose has not been sent to loop closing."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, DirectKeyframe) and message.id == len(self._keyframes):
            self._insert(message)
            moved = self._graph.poses[self._oldest_moved :]
            self._oldest_moved = len(self._keyframes)
            return [
                self._map_update(),
                DirectLoopQuery(message.stamp, self._keyframes.newest, moved),
            ]
        if isinstance(message, DirectLoopClosure):
            self._close(message.loop)
            return [self._map_update()]
        return []

    def optimise(self) -> None:
        self._graph.optimise()
        self._count_when_optimised, self._oldest_moved = len(self._keyframes), 0

    def snapshot(self, is_brief: bool = False) -> Map:
        return self._snapshot(np.ones(len(self._keyframes), bool), is_brief)

    def parts(self, is_brief: bool = False) -> list[Part]:
        return divided(self._graph.parts(), partial(self._snapshot, is_brief=is_brief))

    def _snapshot(self, is_kept: Array, is_brief: bool) -> Map:
        return make_snapshot(
            list(self._keyframes.values()), self._graph, self._settings, is_kept, is_brief
        )

    def recap(self, searched: int) -> list[Message]:
        searched = max(searched, self._graph.loops.pairs.max(initial=-2) + 2)
        return [
            DirectLoopQuery(keyframe.stamp, keyframe, pose[None], keyframe.id < searched)
            for keyframe, pose in zip(self._keyframes.values(), self._graph.poses, strict=True)
        ]

    def _insert(self, keyframe: DirectKeyframe) -> None:
        self._keyframes[keyframe.id] = keyframe
        before = self._uncertainties[-1] if keyframe.id else KeyframeUncertainty()
        self._uncertainties.append(uncertainty_at(keyframe, before))
        self._oldest_moved = min(self._oldest_moved, keyframe.id + 1 - len(keyframe.track_poses))
        is_corrected = self._graph.add(keyframe, self._settings.structure.directions)
        self._epoch += is_corrected
        if is_corrected or len(self._keyframes) >= GROWTH * self._count_when_optimised:
            self.optimise()

    def _close(self, loop: PoseEdges) -> None:
        graph, (old, new) = self._graph, loop.pairs[0]
        graph.loops = joined(graph.loops, loop)
        if not graph.agrees_with(loop):
            self.optimise()
            self._epoch += 1
        if new in graph.loops.pairs[:, 1]:
            self._tighten(old, np.linalg.inv(loop.information[0]))

    def _tighten(self, old: int, loop_covariance: Array) -> None:
        """Give the newest keyframe its covariance by way of a loop, if that is the smaller."""
        poses, newest = self._graph.poses, self._uncertainties[-1]
        old_from_newest = sim3.rigid(np.linalg.inv(poses[old]) @ poses[-1])
        covariance = sim3.carried_covariance(self._uncertainties[old].covariance, old_from_newest)
        if np.trace(covariance + loop_covariance) < np.trace(newest.covariance):
            self._uncertainties[-1] = replace(newest, covariance=covariance + loop_covariance)

    def _map_update(self) -> DirectMap:
        newest, map_from_track = self._keyframes.newest, self._graph.map_from_track[-1].copy()
        uncertainty = self._uncertainties[-1]
        return DirectMap(newest.stamp, self._epoch, newest.id, map_from_track, uncertainty)
