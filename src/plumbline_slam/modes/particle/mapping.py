"""The mapping stage: keeps the shared path and its half-lines, and applies loop corrections."""

import math

from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.particle.line_map_table import LineMapTable
from plumbline_slam.modes.particle.messages import (
    ParticleKeyframe,
    ParticleLoopClosure,
    ParticleLoopQuery,
    ParticleMap,
)
from plumbline_slam.modes.particle.path import Path
from plumbline_slam.modes.particle.settings import ParticleSettings
from plumbline_slam.modes.particle.snapshot import make_snapshot
from plumbline_slam.pipeline.messages import Message

LOOP_SIGMA = 0.03
"""Position sigma in metres of a pose relative to the keyframe that it has just closed a loop
with."""


class Mapping:
    def __init__(self, settings: ParticleSettings) -> None:
        self._settings = settings
        self._keyframes: list[ParticleKeyframe] = []
        self._path, self._lines = Path(), LineMapTable()
        self._epoch, self._variance = 0, math.inf

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, ParticleKeyframe) and message.id == len(self._keyframes):
            self._insert(message)
            return [self._local_map(), ParticleLoopQuery(message.stamp, message)]
        if isinstance(message, ParticleLoopClosure):
            self._correct(message)
            return [self._local_map()]
        return []

    def optimise(self) -> None:
        if self._path.loops:
            self._path.move(self._path.adjusted())

    def snapshot(self, is_brief: bool = False) -> Map:
        return make_snapshot(
            self._keyframes, self._path, self._lines, self._settings.grid, is_brief
        )

    def recap(self, searched: int) -> list[Message]:
        loops = {loop.later: loop for loop in self._path.loops}
        return [
            ParticleLoopQuery(
                key.stamp, key, loops.get(key.id), key.id < searched or key.id in loops
            )
            for key in self._keyframes
        ]

    def _insert(self, keyframe: ParticleKeyframe) -> None:
        self._keyframes.append(keyframe)
        self._path.add(keyframe)
        self._lines.note(keyframe)

    def _correct(self, correction: ParticleLoopClosure) -> None:
        self._path.loops.append(correction.loop)
        if len(correction.poses):
            self._path.move(correction.poses)
        self._epoch = max(self._epoch + 1, correction.epoch)
        self._variance = self._keyframes[correction.loop.earlier].position_variance + LOOP_SIGMA**2

    def _local_map(self) -> ParticleMap:
        newest, pose = self._keyframes[-1], self._path.poses[-1].copy()
        return ParticleMap(newest.stamp, newest.id, self._epoch, pose, self._variance)
