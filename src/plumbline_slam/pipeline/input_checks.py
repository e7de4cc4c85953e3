"""Wraps every mode's structure stage with the body mask and then the odometry check."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from plumbline_slam.pipeline.masking import Masked
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.odometry_check import OdometryChecked
from plumbline_slam.pipeline.stages import Stage


def with_input_checks(mode: Mode) -> Mode:
    def checked(build: Callable[[Any], Stage], settings: Any) -> Stage:
        structure = OdometryChecked(partial(build, settings), mode.needs_odometry)
        return Masked(structure) if settings.structure.find_body else structure

    return replace(
        mode,
        structure=partial(checked, mode.structure),
        localising_structure=partial(checked, mode.localising_structure or mode.structure),
    )
