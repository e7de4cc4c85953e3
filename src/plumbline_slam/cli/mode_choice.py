"""Which modes a recording can feed, and what it lacks for the others."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.errors import InputError
from plumbline_slam.io.recording import InputSettings, Recording
from plumbline_slam.modes import load_mode, mode_names
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.sensors.height import looks_down

AUTO = "auto"
BOARD_MODE = "chessboard"
"""The mode that needs nothing but images."""
UP = np.array([0.0, 0.0, 1.0])
FLYING_HEIGHT, CLIMB = 0.3, 0.2
"""Metres. A base flies if the floor is more than `FLYING_HEIGHT` below it, or if the height of the
floor or of the sensor varies by more than `CLIMB`."""
RARE_PERCENT = 10
"""Percentage of range readings ignored at each extreme, as outliers or stairs."""


class Lack(NamedTuple):
    what: str
    cure: str


NO_DEPTH = Lack(
    "no depth images",
    "give a folder with depth images, or a bag with a depth topic (input.depth_topic names it)",
)
NO_ODOMETRY = Lack(
    "no odometry",
    "give a folder with odometry.txt, or a bag with an Odometry topic (input.odometry_topic "
    "names it) or with input.odom_frame on /tf, stamped by the camera's clock",
)
ODOMETRY_OFF = Lack("no odometry in use", "set input.use_odometry to true")
NO_MOUNTING = Lack(
    "no mounting of the camera on the base", "record /tf_static, or set input.mounting"
)


def choose_mode(recording: Recording, settings: InputSettings, has_board: bool) -> tuple[Mode, str]:
    """The mode for `auto`, and why. `has_board` says whether the user described one."""
    if recording.has_depth:
        hint = f"; to use the board instead, add --mode {BOARD_MODE}" if has_board else ""
        return load_mode("atlanta"), f"the recording has depth{hint}"
    if has_board:
        return load_mode(BOARD_MODE), "a board is configured"
    wheeled = load_mode("manhattan")
    if lacking := list(lacks(wheeled, recording, settings)):
        reason = (
            f"the recording has {_lack_of_depth(recording).what}, and {_refusal(wheeled, lacking)}"
        )
        return load_mode(BOARD_MODE), reason
    if has_altimeter(recording):
        return load_mode("wall_floor"), "the recording has odometry and a downward range sensor"
    return wheeled, (
        "the recording has odometry and a mounting, and no depth or downward range sensor "
        "that measures a flying height; "
        "if the building lacks right angles, add --mode particle"
    )


def has_altimeter(recording: Recording) -> bool:
    """Whether a downward range sensor measures a flying height, and is not a cliff sensor."""
    heights = [np.empty((0, 2))]
    for ranges in recording.sample_ranges():
        rows = looks_down(ranges, UP) & ranges.has_echo
        sensor = ranges.origins[rows, 2]
        floor = sensor + ranges.distances[rows] * ranges.directions[rows, 2]
        heights.append(np.stack([sensor, floor], axis=1))
    if not len(both := np.concatenate(heights)):
        return False
    low, high = np.percentile(both, [RARE_PERCENT, 100 - RARE_PERCENT], axis=0)
    return bool(low[1] < -FLYING_HEIGHT or (high - low).max() > CLIMB)


def can_feed(recording: Recording, mode: Mode, settings: InputSettings) -> bool:
    return not any(lacks(mode, recording, settings))


def check_mode(mode: Mode, recording: Recording, settings: InputSettings) -> None:
    """Refuse a mode that the recording cannot feed."""
    if not (lacking := list(lacks(mode, recording, settings))):
        return
    working = [n for n in mode_names() if can_feed(recording, load_mode(n), settings)]
    working.sort(key=BOARD_MODE.__eq__)
    raise InputError(
        f"{recording.name} {_refusal(mode, lacking)}. As it is, it works with --mode "
        f"{' or '.join(working)} (the last if it shows a printed board)."
    )


def _refusal(mode: Mode, lacking: list[Lack]) -> str:
    whats, cures = zip(*lacking, strict=True)
    return f"has {' and '.join(whats)}, which the {mode.name} mode needs: {'; '.join(cures)}"


def lacks(mode: Mode, recording: Recording, settings: InputSettings) -> Iterator[Lack]:
    if mode.needs_depth and not recording.has_depth:
        yield _lack_of_depth(recording)
    if not mode.needs_odometry or recording.has_odometry:
        return
    if not settings.use_odometry:
        yield ODOMETRY_OFF
        return
    is_mounted = next(recording.frames()).base_from_camera is not None
    if why := recording.unused.get("odometry"):
        yield Lack("no odometry that can be used" if is_mounted else NO_MOUNTING.what, why)
    else:
        yield from (NO_ODOMETRY,) if is_mounted else (NO_ODOMETRY, NO_MOUNTING)


def _lack_of_depth(recording: Recording) -> Lack:
    why = recording.unused.get("depth")
    return Lack("no depth that can be used", why) if why else NO_DEPTH
