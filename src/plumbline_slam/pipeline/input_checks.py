"""Wraps every mode's structure stage with the body mask and then the odometry check."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.masking import Masked
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.odometry_check import OdometryChecked
from plumbline_slam.pipeline.stages import Stage, Stages


def with_input_checks(mode: Mode) -> Mode:
    def checked(build: Callable[[], Stage], settings: Any) -> Stage:
        structure = OdometryChecked(build, mode.needs_odometry)
        return Masked(structure) if settings.structure.find_body else structure

    def build(settings: Any) -> Stages:
        structure = checked(lambda: mode.build(settings).structure, settings)
        return replace(mode.build(settings), structure=structure)

    def follow_map(settings: Any, stored: Map) -> tuple[Stage, Stage]:
        assert mode.follow_map is not None
        structure, tracking = mode.follow_map(settings, stored)
        return checked(lambda: structure, settings), tracking

    return replace(mode, build=build, follow_map=follow_map if mode.follow_map else None)
