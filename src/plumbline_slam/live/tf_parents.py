"""The parents that other nodes give to TF frames, which ours must not contest.

tf2 keeps one parent for each frame, and a moving transform replaces a static one for good.
"""

import math
from types import SimpleNamespace
from typing import Any

from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.io.tf.tree import frame_name
from plumbline_slam.live.meters import PATIENCE

MARK, MARK_MODULUS = 757, 1000
"""The last digits of the nanoseconds in our transforms' stamps. rclpy does not give a message's
sender, so these digits tell our transforms from another node's."""


def marked(stamp: int) -> int:
    return stamp - stamp % MARK_MODULUS + MARK


def without_marked(message: Any) -> Any:
    """A TFMessage without this node's own transforms."""
    others = (e for e in message.transforms if header_stamp(e) % MARK_MODULUS != MARK)
    return SimpleNamespace(transforms=list(others))


class ForeignParents:
    """Times are seconds of the steady clock."""

    def __init__(self, map_frame: str) -> None:
        self._map_frame = map_frame
        self._parents: dict[str, tuple[str, float]] = {}
        """By child frame: the parent, and the time at which that entry expires."""
        self._claimed: set[str] = set()
        self._cameras: set[str] = set()
        """The claimed frames of a hand-held camera, whose transforms have the images' stamps."""
        self._repairs: list[tuple[float, Any]] = []

    def hear(self, message: Any, is_static: bool, now: float) -> None:
        for entry in message.transforms:
            parent, child = frame_name(entry.header.frame_id), frame_name(entry.child_frame_id)
            stamp = header_stamp(entry)
            may_be_ours = parent == self._map_frame and not is_static
            if may_be_ours and (stamp == marked(stamp) or child in self._cameras):
                continue
            if parent and parent != child:
                self._parents[child] = parent, math.inf if is_static else now + PATIENCE
                if is_static and child in self._claimed:
                    self._claimed.remove(child)
                    self._repairs.append((now + PATIENCE, entry))

    def parent_of(self, frame: str, now: float) -> str:
        """The parent that another node gives `frame`; empty if there is none."""
        self._parents = {child: link for child, link in self._parents.items() if link[1] > now}
        return self._parents[frame][0] if frame in self._parents else ""

    def static_top(self, frame: str, odom: str) -> str:
        """The last frame below `odom` and the map to which static links lead up from `frame`."""
        for _ in self._parents:
            parent, expiry = self._parents.get(frame, ("", 0.0))
            if expiry < math.inf or parent in (odom, self._map_frame):
                break
            frame = parent
        return frame

    def claim(self, frame: str, now: float, is_camera: bool = False) -> str:
        """`frame`, if this node may publish it as a child of the map; else empty."""
        if not frame or self.parent_of(frame, now):
            return ""
        self._claimed.add(frame)
        if is_camera:
            self._cameras.add(frame)
        return frame

    def repairs(self, now: float) -> list[Any]:
        """Static transforms to send again, since one of ours may have replaced them."""
        due = [entry for when, entry in self._repairs if when <= now]
        del self._repairs[: len(due)]
        return due
