"""A bag's odometry and camera mounting."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.io.bag.transforms import RecordedTransforms
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import ODOMETRY_MAX_GAP, Motion, Span, span_of
from plumbline_slam.io.tf.tree import frame_name

_Lookup = Callable[[int], Array | None]


@dataclass(frozen=True)
class RecordedOdometry:
    """The poses of a nav_msgs/Odometry topic."""

    trajectory: Trajectory
    child_frame: str


class BagMotion:
    """The robot's frames, and its motion at any stamp. Odometry comes only with a mounting."""

    def __init__(
        self,
        tree: RecordedTransforms,
        recorded: RecordedOdometry | None,
        camera_frame: str,
        settings: InputSettings,
    ) -> None:
        self._tree, self._camera_frame, self._settings = tree, camera_frame, settings
        resolved = partial(tree.outline.resolved, camera=camera_frame)
        odom = resolved(frame_name(settings.odom_frame))
        child = resolved(recorded.child_frame) if recorded and recorded.child_frame else ""
        self.base = (
            frame_name(settings.base_frame) or child or tree.outline.usual_base(odom, camera_frame)
        )
        self.span: Span | None = None
        """First and last stamp of the odometry, if there is any."""
        self.why_no_odometry = ""
        """Why odometry-like data in the bag is left unused; empty if none is."""
        self._fixed = settings.base_from_camera
        self._is_mounted = self._fixed is not None or tree.joins(self.base, camera_frame)
        self._odometry: _Lookup | None = None
        if not settings.use_odometry:
            return
        if recorded:
            self._odometry = _on_topic(tree, recorded.trajectory, child or self.base, self.base)
            self.span = span_of(recorded.trajectory)
        else:
            # The driver may name the base without the prefix that the robot's description has.
            alike = [each for each in tree.outline.children_of(odom) if resolved(each) == self.base]
            for driven in (self.base, *alike):
                if tree.outline.has_odometry(odom, driven):
                    self._odometry = partial(tree.odometry, odom, driven, max_gap=ODOMETRY_MAX_GAP)
                    self.span = tree.span_below(odom)
                    break
        self.why_no_odometry = self._why_no_odometry()

    def at(self, stamp: int) -> Motion:
        if not self._is_mounted:
            return Motion()
        odometry = self._odometry(stamp + self._settings.odometry_shift) if self._odometry else None
        if self._fixed is not None:
            return Motion(odometry, self._fixed)
        return Motion(odometry, self._tree.mounting(self.base, self._camera_frame, stamp))

    def _why_no_odometry(self) -> str:
        if self._odometry and not self._is_mounted:
            return (
                f"no transform leads from '{self.base}' to the camera's frame "
                f"'{self._camera_frame}'; record /tf_static, or set input.mounting"
            )
        outline, camera = self._tree.outline, self._camera_frame
        tops = [each for each in outline.ancestors(camera)[-1:] if each != self.base]
        moving = [top for top in tops if outline.has_odometry(top, camera)]
        moving += [parent for parent, _ in self._tree.moving_links if "odom" in parent]
        if moving and not self._odometry:
            return (
                f"/tf has motion in '{moving[0]}'; if that is odometry, and not ground truth, set "
                "input.odom_frame to it, and record the transforms from there to the camera"
            )
        return ""


def _on_topic(tree: RecordedTransforms, trajectory: Trajectory, child: str, base: str) -> _Lookup:
    if not tree.joins(child, base):
        raise InputError(
            f"input.base_frame is '{base}', but no transform leads there from the odometry's "
            f"frame '{child}'; leave the setting empty, or record /tf_static"
        )

    def odom_from_base(stamp: int) -> Array | None:
        odom_from_child = trajectory.at(stamp, ODOMETRY_MAX_GAP)
        child_from_base = tree.mounting(child, base, stamp)
        if odom_from_child is None or child_from_base is None:
            return None
        return odom_from_child @ child_from_base

    return odom_from_base
