"""`plumbline play`."""

import argparse

from plumbline_slam.cli.overrides import own_values
from plumbline_slam.core.settings import checked, described
from plumbline_slam.live.settings import PlayerSettings
from plumbline_slam.ros.process import run_with_ros


def execute(options: argparse.Namespace) -> int:
    values, source = own_values(options, dict(described(PlayerSettings)), "input")
    flags = {
        "bag": str(options.input),
        "calibration": str(options.calib or ""),
        "rate": options.rate,
        "loop": options.loop,
        "wait": not options.no_wait,
        "start": options.start,
        "duration": options.duration or 0.0,
    }
    settings = checked(PlayerSettings, values | flags, source or "play")

    def work(_: object) -> None:
        from plumbline_slam.ros.player import play

        play(settings)

    run_with_ros(["--ros-args", *options.ros_args], work)
    return 0
