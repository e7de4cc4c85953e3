"""The mapping stage: keeps the shared path and its half-lines, takes loops, and finds the scale."""

import math

import numpy as np

from plumbline_slam.maps.floor_scale import SCALE_SIGMA, floor_scale
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.modes.particle.line_book import LineBook
from plumbline_slam.modes.particle.path import Path
from plumbline_slam.modes.particle.settings import ParticleSettings
from plumbline_slam.modes.particle.snapshot import make_snapshot, scaled
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.pipeline.particle_messages import (
    ParticleCorrection,
    ParticleKeyframe,
    ParticleMap,
    ParticlePlace,
)

FIRST_SCALING = 30
SCALING_GROWTH = 1.5
"""The scale is measured after so many keyframes, and whenever they have grown by this factor."""
LOOP_SIGMA = 0.03
"""Metres, of a pose against the keyframe that a loop has just tied it to."""


class Mapping:
    def __init__(self, settings: ParticleSettings) -> None:
        self._settings = settings
        self._keyframes: list[ParticleKeyframe] = []
        self._path, self._book = Path(), LineBook()
        self._scale, self._scale_sigma = 1.0, SCALE_SIGMA
        self._next_scaling = float(FIRST_SCALING)
        self._epoch, self._variance = 0, math.inf

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, ParticleKeyframe) and message.id == len(self._keyframes):
            self._insert(message)
            return [self._local_map(), ParticlePlace(message.stamp, message)]
        if isinstance(message, ParticleCorrection):
            self._correct(message)
            return [self._local_map()]
        return []

    def optimise(self) -> None:
        if self._path.loops:
            self._path.move(self._path.adjusted())
        self._measure_scale()

    def snapshot(self, is_brief: bool = False) -> Map:
        held = self._keyframes, self._path, self._book, self._scale
        return make_snapshot(*held, self._settings.grid, is_brief)

    def recap(self, searched: int) -> list[Message]:
        loops = {loop.later: loop for loop in self._path.loops}
        return [
            ParticlePlace(key.stamp, key, loops.get(key.id), key.id < searched or key.id in loops)
            for key in self._keyframes
        ]

    def _insert(self, keyframe: ParticleKeyframe) -> None:
        self._keyframes.append(keyframe)
        self._path.add(keyframe)
        self._book.note(keyframe)
        if len(self._keyframes) >= self._next_scaling:
            self._measure_scale()

    def _correct(self, correction: ParticleCorrection) -> None:
        self._path.loops.append(correction.loop)
        if len(correction.poses):
            self._path.move(correction.poses)
        self._epoch = max(self._epoch + 1, correction.epoch)
        self._variance = self._keyframes[correction.loop.earlier].position_variance + LOOP_SIGMA**2

    def _measure_scale(self) -> None:
        self._next_scaling = SCALING_GROWTH * max(len(self._keyframes), FIRST_SCALING)
        heights, sigmas, cameras = self._book.level_heights()
        if len(heights):
            # As if every camera had been at the mean height.
            usual, error = float(np.mean(cameras)), self._settings.odometry.height_error
            shares = usual / cameras
            self._scale, self._scale_sigma = floor_scale(
                heights * shares, sigmas * shares, usual, error, 1.0
            )

    def _local_map(self) -> ParticleMap:
        newest, poses = self._keyframes[-1], self._path.poses
        pose = scaled(poses[[0, -1]], self._scale)[-1]
        scale = self._scale, self._scale_sigma
        return ParticleMap(newest.stamp, newest.id, self._epoch, pose, *scale, self._variance)
