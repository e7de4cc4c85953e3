"""Checking the axis conventions of the mounting and the odometry against the images."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from plumbline_slam.core.arrays import Array
from plumbline_slam.diagnosis.findings import Finding, Verdict
from plumbline_slam.diagnosis.turns import Match, TurnComparison
from plumbline_slam.geometry import se3

FRAME, DIRECTION = "camera_frame", "turn_direction"
GOOD_RESIDUAL = 0.25
"""Rotations agree if their `Match.residual` is below this."""
CLEARLY_BETTER, MIN_BAD_RESIDUAL = 0.5, 0.2
"""A fault hypothesis must cut the residual to `CLEARLY_BETTER` times the uncorrected residual,
which must exceed `MIN_BAD_RESIDUAL`."""
AS_GOOD = 0.1
"""A named fault is preferred unless a free rotation lowers the residual by this margin."""
LEAST_AXIS_ERROR = math.radians(20.0)
MAX_ROLL, MAX_PITCH, MAX_YAW = (math.radians(degrees) for degrees in (15.0, 65.0, 40.0))
"""The bounds of a usual mounting: upright, and looking ahead."""
SAME_AXIS = 0.8
"""The cosine within which two axes count as one."""
BODY_FROM_OPTICAL = se3.BODY_FROM_OPTICAL[:3, :3]


class MixUp(NamedTuple):
    reported_from_optical: Array
    cause: str
    cure: str
    file_cause: str
    """The cause, worded for odometry that gives the camera's own pose."""


MIX_UPS = (
    MixUp(
        BODY_FROM_OPTICAL,
        "The images' frame is a body frame (x ahead, z up), not an optical one (z ahead, y down)",
        "Stamp the images with the optical frame, or set the mounting.",
        "The odometry gives the poses of a body frame (x ahead, z up)",
    ),
    MixUp(
        BODY_FROM_OPTICAL.T,
        "The mounting makes the turn from a body frame to an optical frame twice",
        "Take one out; input.mounting is of the body frame, with x along the view.",
        "The odometry's poses make the turn from a body frame to an optical frame twice",
    ),
)
FILE_CURE = "Write the poses of the optical frame (z ahead, y down) in odometry.txt."


class Placement(NamedTuple):
    """The camera's mounting and poses, as the input reports them."""

    base_from_camera: Array
    odom_from_camera: Array
    """Nx4x4; none without odometry."""
    is_from_odometry: bool
    """Whether the odometry gives the camera's own pose, so that no mounting can change it."""


class Axes(NamedTuple):
    frame: Finding
    direction: Finding
    delay: float = 0.0
    """The coarse delay in seconds at which the rotations agree, after correcting any fault."""


def check_axes(placement: Placement, turns: TurnComparison | None) -> Axes:
    """Check by the rotations if they are conclusive, else by the mounting's geometry."""
    axes = None if turns is None else _by_turns(placement, turns)
    if axes is not None:
        return axes
    text = "Cannot tell which way the odometry turns: the images show too few clear turns."
    return Axes(_by_geometry(placement), Finding(DIRECTION, Verdict.UNKNOWN, text))


def _by_turns(placement: Placement, turns: TurnComparison) -> Axes | None:
    up = se3.unit(placement.odom_from_camera[:, 2, :3].mean(axis=0))
    left = placement.base_from_camera[1, :3]
    # With the yaw negated, with y to the right, and with the pose inverted.
    opposite = np.eye(3) - 2 * np.outer(up, up), 2 * np.outer(left, left) - np.eye(3), -np.eye(3)
    named = [*opposite, *(each.reported_from_optical.T for each in MIX_UPS)]
    plain, matches = turns.match(np.eye(3)), [turns.match(each) for each in named]
    best = min(range(len(named)), key=matches.__getitem__)
    rotation = turns.best_rotation()
    free = turns.match(rotation)

    def is_clear(match: Match) -> bool:
        bar = min(GOOD_RESIDUAL, CLEARLY_BETTER * plain.residual)
        return match.residual < bar and plain.residual > MIN_BAD_RESIDUAL

    same_way = Finding(DIRECTION, Verdict.OK, "The odometry turns the same way as the images.")
    waiting = Finding(
        DIRECTION, Verdict.UNKNOWN, "Cannot tell which way the odometry turns until that is cured."
    )
    if is_clear(matches[best]) and matches[best].residual < free.residual + AS_GOOD:
        delay = matches[best].delay
        if best < len(opposite):
            return Axes(_by_geometry(placement), _opposite(), delay)
        mix_up = MIX_UPS[best - len(opposite)]
        if _is_upright(placement, mix_up.reported_from_optical):
            return Axes(_mixed_up(placement, mix_up, "as the turns show"), waiting, delay)
    if is_clear(free) and up @ rotation @ up < -SAME_AXIS:
        return Axes(_by_geometry(placement), _opposite(), free.delay)
    if is_clear(free) and (angle := float(se3.rotation_angle(rotation))) > LEAST_AXIS_ERROR:
        text = (
            f"The images turn about an axis {math.degrees(angle):.0f} degrees from the one that "
            "the odometry and the mounting give. Correct the mounting's roll and pitch, or the "
            "odometry's axes."
        )
        return Axes(Finding(FRAME, Verdict.FAULT, text), waiting, free.delay)
    if plain.residual < GOOD_RESIDUAL and matches[best].residual > CLEARLY_BETTER * plain.residual:
        return Axes(_by_odometry_frame(placement), same_way, plain.delay)
    return None


def _opposite() -> Finding:
    text = (
        "The odometry turns the opposite way to the images. Negate its yaw (left is positive, "
        "with z up), or swap its wheels; or else the image is mirrored, or the camera is upside "
        "down and the mounting does not say so."
    )
    return Finding(DIRECTION, Verdict.FAULT, text)


def _by_odometry_frame(placement: Placement) -> Finding:
    """Odometry that starts at an optical frame turns as it should, but its y points down."""
    rotations = placement.odom_from_camera[:, :3, :3]
    turns = se3.rotation_vector(rotations[1:] @ rotations[:-1].swapaxes(1, 2))
    about_y = np.abs(turns[:, 1]).sum() > SAME_AXIS * np.linalg.norm(turns, axis=1).sum()
    if about_y and abs(rotations[:, 1, 1].mean()) > SAME_AXIS:
        text = (
            "The odometry's fixed frame has y for its vertical, as an optical frame does. Give "
            "it in a frame with z up, or leave it out."
        )
        return Finding(FRAME, Verdict.FAULT, text, {"input.use_odometry": "false"})
    return Finding(FRAME, Verdict.OK, "The images turn about the axis that the mounting gives.")


def _by_geometry(placement: Placement) -> Finding:
    if _is_upright(placement, np.eye(3)):
        return Finding(FRAME, Verdict.OK, "The mounting is that of an upright optical frame.")
    for mix_up in MIX_UPS:
        turn = mix_up.reported_from_optical
        if _is_upright(placement, turn) and _looks_ahead(placement, turn):
            pose = "looks up" if mix_up is MIX_UPS[0] else "lies on its side and looks right"
            return _mixed_up(placement, mix_up, f"unless the camera really {pose}", True)
    text = (
        "Cannot tell whether the mounting is right: the camera is not upright, and few turns show."
    )
    return Finding(FRAME, Verdict.UNKNOWN, text)


def _is_upright(placement: Placement, reported_from_optical: Array) -> bool:
    right, down, view = placement.base_from_camera[2, :3] @ reported_from_optical
    return abs(math.atan2(right, -down)) < MAX_ROLL and abs(view) < math.sin(MAX_PITCH)


def _looks_ahead(placement: Placement, reported_from_optical: Array) -> bool:
    """Whether the camera looks along the base's x, or along its travel if there is no real base."""
    view, ahead = reported_from_optical[:, 2], placement.base_from_camera[0, :3]
    if placement.is_from_odometry:
        poses = placement.odom_from_camera
        ahead = (se3.invert(poses[:-1]) @ poses[1:])[:, :3, 3].sum(axis=0)
    level = placement.base_from_camera[:2, :3]
    return float(se3.unit(level @ view) @ se3.unit(level @ ahead)) > math.cos(MAX_YAW)


def _mixed_up(placement: Placement, mix_up: MixUp, why: str, is_tentative: bool = False) -> Finding:
    if placement.is_from_odometry:
        text = f"{mix_up.file_cause}, {why}. {FILE_CURE}"
        return Finding(FRAME, Verdict.FAULT, text, is_tentative=is_tentative)
    mounting = placement.base_from_camera
    turned = se3.compose(mounting[:3, :3] @ mix_up.reported_from_optical, mounting[:3, 3])
    numbers = ",".join(str(round(each, 4) + 0.0) for each in as_setting(turned))
    text = f"{mix_up.cause}, {why}. {mix_up.cure}"
    return Finding(FRAME, Verdict.FAULT, text, {"input.mounting": f"[{numbers}]"}, {}, is_tentative)


def as_setting(base_from_camera: Array) -> list[float]:
    """A mounting as `input.mounting` takes it."""
    rotation = Rotation.from_matrix(base_from_camera[:3, :3] @ BODY_FROM_OPTICAL.T)
    with warnings.catch_warnings():
        # A camera that looks straight up is in gimbal lock, and the angles are right all the same.
        warnings.simplefilter("ignore")
        return [*base_from_camera[:3, 3].tolist(), *rotation.as_euler("xyz").tolist()]
