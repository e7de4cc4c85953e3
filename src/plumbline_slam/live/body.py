"""The robot as its messages describe it: odometry, and where its sensors are mounted."""

from typing import Any

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.poses import pose_row
from plumbline_slam.io.source import ODOMETRY_MAX_GAP, Motion
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.io.transform_tree import USUAL_BASE_FRAMES, TransformTree, frame_name
from plumbline_slam.live.parcels import Footing
from plumbline_slam.live.settings import NodeSettings

MEMORY = 10 * NS_PER_SECOND
"""Of odometry and other moving transforms, as long as tf2's."""


class Body:
    """Tracking prefers the odometry topic, as it does in a bag. `map -> odom` prefers TF, since
    others compose it with that, and a filter may publish there what differs from the topic."""

    def __init__(self, settings: NodeSettings) -> None:
        self._settings = settings
        self._tree = TransformTree(MEMORY)
        self._wheels = TransformTree(MEMORY)
        """The odometry topic, as one link between these names."""
        self._topic_frames = "", ""
        self._named_base = frame_name(settings.base_frame or settings.input.base_frame)
        self._fixed_mounting = settings.input.base_from_camera
        self.camera_frame = ""

    def hear_odometry(self, message: Any) -> None:
        self._topic_frames = frame_name(message.header.frame_id), frame_name(message.child_frame_id)
        pose = message.pose.pose
        row = pose_row(pose.position, pose.orientation)
        self._wheels.add_pose("odom", "child", header_stamp(message), row)

    def hear_transforms(self, message: Any, is_static: bool) -> None:
        # What hangs on the map is our own result.
        self._tree.add(message, is_static, besides=frame_name(self._settings.map_frame))

    @property
    def base_frame(self) -> str:
        named = self._named_base or self._topic_frames[1]
        return named or self._tree.usual_base(self._odom_candidates()[0], self.camera_frame)

    @property
    def odom_frame(self) -> str:
        candidates, base = self._odom_candidates(), self.base_frame
        return next((o for o in candidates if self._tree.has_odometry(o, base)), candidates[0])

    def odometry_stamps(self) -> list[int]:
        """The newest of each source of odometry that has been heard."""
        on_tf = self._tree.newest_odometry(self.odom_frame, self.base_frame)
        on_topic = self._wheels.newest_odometry("odom", "child")
        return [stamp for stamp in (on_topic, on_tf) if stamp is not None]

    def awaits_odometry(self, stamp: int) -> bool:
        """Whether odometry that is running has not yet reached `stamp`."""
        return any(0 < stamp - newest <= ODOMETRY_MAX_GAP for newest in self.odometry_stamps())

    def base_from_sensor(self, frame: str, stamp: int) -> Array | None:
        return self._tree.mounting(self.base_frame, frame_name(frame), stamp)

    def base_from_camera(self, stamp: int) -> Array | None:
        fixed = self._fixed_mounting
        return self.base_from_sensor(self.camera_frame, stamp) if fixed is None else fixed

    def odom_from_base(self, stamp: int) -> Array | None:
        """The odometry that tracking is told."""
        if not self._settings.input.use_odometry:
            return None
        has_topic = self._wheels.has_odometry("odom", "child")
        return self._on_topic(stamp) if has_topic else self._on_tf(stamp)

    def at(self, stamp: int, expects_odometry: bool) -> tuple[Motion, Footing]:
        """What tracking is told of a frame, and what the outputs are."""
        odom, mounting = self.odom_frame, self.base_from_camera(stamp)
        if not (expects_odometry or self.odometry_stamps()):
            return Motion(None, mounting), self._hand_held(odom, mounting)
        has_tf = self._tree.has_odometry(odom, self.base_frame)
        composed_with = self._on_tf(stamp) if has_tf else self._on_topic(stamp)
        footing = Footing(odom, self.camera_frame, mounting, composed_with)
        return Motion(self.odom_from_base(stamp), mounting), footing

    def _hand_held(self, odom: str, mounting: Array | None) -> Footing:
        loose = self._tree.loose_end(self.camera_frame)
        # A base belongs to the odometry, even to one that has yet to start.
        is_base = loose in (self._named_base, odom, *USUAL_BASE_FRAMES)
        if not loose or (is_base and self._settings.input.use_odometry):
            return Footing(odom, self.camera_frame, mounting, None)
        loose_from_camera = self._tree.mounting(loose, self.camera_frame, 0)
        return Footing(odom, self.camera_frame, mounting, None, loose, loose_from_camera)

    def _on_tf(self, stamp: int) -> Array | None:
        return self._tree.odometry(self.odom_frame, self.base_frame, stamp, ODOMETRY_MAX_GAP)

    def _on_topic(self, stamp: int) -> Array | None:
        odom_from_child = self._wheels.odometry("odom", "child", stamp, ODOMETRY_MAX_GAP)
        child = self._topic_frames[1]
        child_from_base = self._tree.mounting(child, self.base_frame, stamp) if child else np.eye(4)
        if odom_from_child is None or child_from_base is None:
            return None
        return odom_from_child @ child_from_base

    def _odom_candidates(self) -> list[str]:
        settings = self._settings
        names = [settings.odom_frame] if settings.odom_frame else [self._topic_frames[0]]
        usual = frame_name(settings.input.odom_frame)
        return [frame_name(name) for name in names if name] + [usual] * (not settings.odom_frame)
