"""The robot as its messages describe it: odometry, and where its sensors are mounted."""

from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.poses import pose_row
from plumbline_slam.io.source import ODOMETRY_MAX_GAP, Motion
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.io.tf.tree import USUAL_BASE_FRAMES, TransformTree, frame_name
from plumbline_slam.live.packets import TfSnapshot
from plumbline_slam.live.settings import NodeSettings

MEMORY = 10 * NS_PER_SECOND
"""Nanoseconds of odometry and other dynamic transforms that are buffered, as in tf2."""
TOPIC_SILENCE = NS_PER_SECOND
"""Nanoseconds of silence on the odometry topic after which TF is used instead."""
MAX_LINK_ROLL, MAX_LINK_PITCH = np.radians(15.0), np.radians(60.0)
"""The bounds within which a frame that is not named optical is taken for an upright link's."""


class Body:
    """The robot's odometry and sensor extrinsics. All stamps are on the camera's clock.

    Tracking prefers the odometry topic, as it does in a bag. `map -> odom` prefers TF, since other
    nodes compose it with TF, where a filter may publish a pose that differs from the topic's.
    """

    def __init__(self, settings: NodeSettings) -> None:
        self._settings = settings
        self._delay = settings.input.odometry_shift
        self.odometry_wait = ODOMETRY_MAX_GAP + max(self._delay, 0)
        """Nanoseconds by which an image's odometry may come after it."""
        self._tree = TransformTree(MEMORY + abs(self._delay))
        self._topic_tree = TransformTree(MEMORY + abs(self._delay))
        """The odometry topic, stored as the single transform "odom" -> "child"."""
        self._topic_frames = "", ""
        self._named_base = frame_name(settings.base_frame or settings.input.base_frame)
        self._fixed_mounting = settings.input.base_from_camera
        self._source = self._on_topic
        self._last_odometry: tuple[int, Array] | None = None
        """Stamp and `odom_from_base` of the last odometry given to tracking."""
        self._continuous_from_source: Array | None = None
        """Transform that keeps tracking's odometry continuous after a change of source."""
        self._has_map_to_odom = False
        """Whether any frame has had both the odometry and the mounting for `map -> odom`."""
        self.camera_frame = ""
        self.fused: set[str] = set()
        """Which of the inputs `odom` and `tf` come from a filter that reads the visual odometry.
        Tracking must not take its own output for a measurement."""
        self.is_simulated = False
        """Whether the images may bear the frame of their link, as Gazebo's do by default."""

    def hear_odometry(self, message: Any) -> None:
        """An invalid pose raises `InputError`."""
        pose, stamp = message.pose.pose, header_stamp(message)
        row = pose_row(pose.position, pose.orientation)
        if fault := self._topic_tree.add_pose("odom", "child", stamp, row):
            raise InputError(f"a pose is ignored: {fault}")
        if stamp or not any(self._topic_frames):
            parent, child = message.header.frame_id, message.child_frame_id
            self._topic_frames = frame_name(parent), frame_name(child)

    def hear_transforms(self, message: Any, is_static: bool) -> None:
        """An invalid transform raises `InputError`, after the valid ones are stored."""
        # Children of the map frame are SLAM outputs, ours or another node's, and not inputs.
        if junk := self._tree.add(message, is_static, besides=self._settings.map_frame):
            raise InputError(junk)

    @property
    def stranded_frame(self) -> str:
        """The odometry topic's child, if no transform leads from there to the base."""
        child = self._topic_child
        return child if child and self._tree.mounting(child, self.base_frame, 0) is None else ""

    @property
    def base_frame(self) -> str:
        named = self._named_base or self._topic_child
        return named or self._tree.usual_base(self._odom_candidates()[0], self._camera)

    @property
    def odom_frame(self) -> str:
        candidates, base = self._odom_candidates(), self.base_frame
        return next((o for o in candidates if self._tree.has_odometry(o, base)), candidates[0])

    @property
    def uses_odometry(self) -> bool:
        """Whether tracking gets the present source's odometry."""
        source = "odom" if self._source == self._on_topic else "tf"
        return self._settings.input.use_odometry and source not in self.fused

    def odometry_stamps(self) -> list[int]:
        """The newest stamp of each odometry source that has been received."""
        on_tf = self._tree.newest_odometry(self.odom_frame, self.base_frame)
        on_topic = self._topic_tree.newest_odometry("odom", "child")
        return [stamp - self._delay for stamp in (on_topic, on_tf) if stamp is not None]

    def awaits_motion(self, stamp: int) -> bool:
        """Whether odometry, or a joint of the mounting, is running and has not reached `stamp`."""
        if any(0 < stamp - newest <= self.odometry_wait for newest in self.odometry_stamps()):
            return True
        if self._fixed_mounting is not None:
            return False
        joints = self._tree.newest_joints(self.base_frame, self._camera)
        return any(0 < stamp - newest <= ODOMETRY_MAX_GAP for newest in joints)

    def camera_from_sensor(self, frame: str, stamp: int) -> Array | None:
        if frame == self.camera_frame:
            return np.eye(4)
        camera_from_sensor = self._tree.mounting(self._camera, self._tree.resolved(frame), stamp)
        if camera_from_sensor is None or not self.is_simulated:
            return camera_from_sensor
        top = [self._camera, *self._tree.ancestors(self._camera)][-1]
        camera, sensor = (self._optical_in(top, each, stamp) for each in (self.camera_frame, frame))
        return None if camera is None or sensor is None else se3.invert(camera) @ sensor

    def base_from_sensor(self, frame: str, stamp: int) -> Array | None:
        return self._tree.mounting(self.base_frame, self._tree.resolved(frame_name(frame)), stamp)

    def base_from_camera(self, stamp: int) -> Array | None:
        if self._fixed_mounting is not None:
            return self._fixed_mounting
        return self._optical_in(self.base_frame, self.camera_frame, stamp)

    def odom_from_base(self, stamp: int) -> Array | None:
        """The odometry given to tracking, continuous across changes of source."""
        pose = self._source(stamp) if self.uses_odometry else None
        shift = self._continuous_from_source
        return pose if pose is None or shift is None else shift @ pose

    def at(self, stamp: int, expects_odometry: bool) -> tuple[Motion, TfSnapshot]:
        """The next frame's odometry and mounting: for tracking, and for the published outputs."""
        odom, mounting = self.odom_frame, self.base_from_camera(stamp)
        if not (expects_odometry or self.odometry_stamps()):
            return Motion(None, mounting), self._hand_held(odom, mounting)
        self._choose_source(stamp)
        if (odometry := self.odom_from_base(stamp)) is not None:
            self._last_odometry = stamp, odometry
        has_tf = self._tree.has_odometry(odom, self.base_frame)
        composed_with = self._on_tf(stamp) if has_tf else self._on_topic(stamp)
        self._has_map_to_odom |= composed_with is not None and mounting is not None
        if self.odometry_stamps() and not self._has_map_to_odom:
            # The identity would place the robot by odometry that the map knows nothing of.
            odom = ""
        return Motion(odometry, mounting), TfSnapshot(
            odom, self.camera_frame, mounting, composed_with
        )

    @property
    def _camera(self) -> str:
        """The images' frame as TF names it, which may be with or without a robot's prefix."""
        return self._tree.resolved(self.camera_frame)

    @property
    def _topic_child(self) -> str:
        return self._tree.resolved(self._topic_frames[1], self._camera)

    def _optical_in(self, base: str, frame: str, stamp: int) -> Array | None:
        """The pose in `base` of the optical frame of images that are stamped with `frame`."""
        base_from_frame = self._tree.mounting(base, self._tree.resolved(frame), stamp)
        if base_from_frame is None or not self.is_simulated or "optical" in frame:
            return base_from_frame
        _, left, up = base_from_frame[2, :3]
        is_link = abs(left) < np.sin(MAX_LINK_ROLL) and up > np.cos(MAX_LINK_PITCH)
        return base_from_frame @ se3.BODY_FROM_OPTICAL if is_link else base_from_frame

    def _choose_source(self, stamp: int) -> None:
        """Switch between the topic and TF without a jump, although they may have drifted apart."""
        newest = self._topic_tree.newest_odometry("odom", "child")
        is_silent = newest is None or stamp + self._delay - newest > TOPIC_SILENCE
        source = self._on_tf if is_silent or "odom" in self.fused else self._on_topic
        if source == self._source or source(stamp) is None:
            return
        if self._last_odometry is not None:
            for then, odometry in ((stamp, self.odom_from_base(stamp)), self._last_odometry):
                if odometry is not None and (new := source(then)) is not None:
                    self._continuous_from_source = se2.on_floor(odometry) @ se3.invert(
                        se2.on_floor(new)
                    )
                    break
        self._source = source

    def _hand_held(self, odom: str, mounting: Array | None) -> TfSnapshot:
        root = self._tree.static_root(self._camera)
        # A base belongs to the odometry, even to one that has yet to start.
        is_base = root in (self.base_frame, odom, *USUAL_BASE_FRAMES)
        if not root or (is_base and self._settings.input.use_odometry):
            return TfSnapshot(odom, self.camera_frame, mounting, None)
        root_from_camera = self._optical_in(root, self.camera_frame, 0)
        return TfSnapshot(odom, self.camera_frame, mounting, None, root, root_from_camera)

    def _on_tf(self, stamp: int) -> Array | None:
        odom, base = self.odom_frame, self.base_frame
        return self._tree.odometry(odom, base, stamp + self._delay, ODOMETRY_MAX_GAP)

    def _on_topic(self, stamp: int) -> Array | None:
        odom_from_child = self._topic_tree.odometry(
            "odom", "child", stamp + self._delay, ODOMETRY_MAX_GAP
        )
        child = self._topic_child
        child_from_base = self._tree.mounting(child, self.base_frame, stamp) if child else np.eye(4)
        if odom_from_child is None or child_from_base is None:
            return None
        return odom_from_child @ child_from_base

    def _odom_candidates(self) -> list[str]:
        settings = self._settings
        names = [settings.odom_frame] if settings.odom_frame else [self._topic_frames[0]]
        usual = self._tree.resolved(frame_name(settings.input.odom_frame), self._camera)
        return [frame_name(name) for name in names if name] + [usual] * (not settings.odom_frame)
