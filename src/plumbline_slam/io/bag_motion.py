"""A bag's odometry and camera mounting."""

from collections.abc import Callable
from dataclasses import dataclass

from plumbline_slam.arrays import Array
from plumbline_slam.errors import InputError
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.io.bag_transforms import RecordedTransforms
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import ODOMETRY_MAX_GAP, Motion
from plumbline_slam.io.transform_tree import frame_name

_Lookup = Callable[[int], Array | None]


@dataclass(frozen=True)
class RecordedOdometry:
    """The poses of a nav_msgs/Odometry topic."""

    trajectory: Trajectory
    child_frame: str


def base_frame(
    tree: RecordedTransforms,
    recorded: RecordedOdometry | None,
    camera_frame: str,
    settings: InputSettings,
) -> str:
    """The name of the robot's frame."""
    return (
        frame_name(settings.base_frame)
        or (recorded.child_frame if recorded else "")
        or tree.outline.usual_base(frame_name(settings.odom_frame), camera_frame)
    )


def bag_motion(
    tree: RecordedTransforms,
    recorded: RecordedOdometry | None,
    base: str,
    camera_frame: str,
    settings: InputSettings,
    notes: list[str],
) -> Callable[[int], Motion]:
    """The motion at any stamp. Odometry is given only together with a mounting."""
    odometry = _odometry(tree, recorded, base, settings) if settings.use_odometry else None
    fixed = settings.base_from_camera

    def mounting(stamp: int) -> Array | None:
        return tree.mounting(base, camera_frame, stamp) if fixed is None else fixed

    if fixed is None and not tree.joins(base, camera_frame):
        if odometry:
            notes.append(
                f"the odometry is left unused: no transform leads from '{base}' to the camera's "
                f"frame '{camera_frame}'; record /tf_static, or set input.mounting"
            )
        return lambda _: Motion()
    shift = settings.odometry_shift
    return lambda stamp: Motion(odometry(stamp + shift) if odometry else None, mounting(stamp))


def _odometry(
    tree: RecordedTransforms, recorded: RecordedOdometry | None, base: str, settings: InputSettings
) -> _Lookup | None:
    if recorded is None:
        odom = frame_name(settings.odom_frame)
        if not tree.outline.has_odometry(odom, base):
            return None
        return lambda stamp: tree.odometry(odom, base, stamp, ODOMETRY_MAX_GAP)
    child = recorded.child_frame or base
    if not tree.joins(child, base):
        raise InputError(
            f"input.base_frame is '{base}', but no transform leads there from the odometry's "
            f"frame '{child}'; leave the setting empty, or record /tf_static"
        )

    def odom_from_base(stamp: int) -> Array | None:
        odom_from_child = recorded.trajectory.at(stamp, ODOMETRY_MAX_GAP)
        child_from_base = tree.mounting(child, base, stamp)
        if odom_from_child is None or child_from_base is None:
            return None
        return odom_from_child @ child_from_base

    return odom_from_base
