"""The transforms of /tf and /tf_static, and looking up odometry and mountings in them."""

from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.io.pairing import CLOCK_JUMP
from plumbline_slam.io.poses import PoseRow, is_pose, pose_row, trajectory_of
from plumbline_slam.io.stamps import header_stamp

USUAL_BASE_FRAMES = ("base_link", "base_footprint")


def frame_name(frame_id: str) -> str:
    """A frame id without the leading slash that ROS 1's first tf put there."""
    return frame_id.strip().lstrip("/")


@dataclass
class _Link:
    """The poses of one child frame in one parent."""

    is_static: bool = False
    has_moved: bool = False
    stamps: list[int] = field(default_factory=list)
    rows: list[PoseRow] = field(default_factory=list)

    def add(self, stamp: int, row: PoseRow) -> None:
        place = bisect_left(self.stamps, stamp)
        if not self.is_static and self.stamps[place : place + 1] != [stamp]:
            self.has_moved |= bool(self.rows) and row != self.rows[0]
            self.stamps.insert(place, stamp)
            self.rows.insert(place, row)

    def keep_round(self, stamp: int, memory: int) -> None:
        """Forget all that is older than `memory`, and all from a clock that has jumped back."""
        kept = slice(
            bisect_left(self.stamps, stamp - memory), bisect_left(self.stamps, stamp + CLOCK_JUMP)
        )
        if not self.is_static:
            self.stamps, self.rows = self.stamps[kept], self.rows[kept]

    def at(self, stamp: int, max_gap: int) -> Array | None:
        after = bisect_left(self.stamps, stamp)
        around = slice(max(after - 1, 0), after + 1)
        samples = list(zip(self.stamps[around], self.rows[around], strict=True))
        return trajectory_of(samples).at(stamp, max_gap)

    def held_at(self, stamp: int) -> Array:
        """The pose with any gap bridged, and the first and last ones held outside the span."""
        first, last = self.stamps[0], self.stamps[-1]
        pose = self.at(min(stamp, last), last - first) if self.has_moved else None
        if pose is None:
            return se3.from_quaternion(np.array(self.rows[0][:3]), np.array(self.rows[0][3:]))
        return pose


_Route = list[tuple[_Link, bool]]
"""Links in turn, each with whether it is passed from parent to child."""


class TransformTree:
    """Frames and their links. A frame may have two parents, as with odometry and motion capture."""

    def __init__(self, memory: int | None = None) -> None:
        """A tree that is fed live keeps `memory` nanoseconds of each link; else it keeps all."""
        self._memory = memory
        self._links: dict[tuple[str, str], _Link] = {}

    def add(self, message: Any, is_static: bool, besides: str = "") -> None:
        """Take in a tf2_msgs/TFMessage or tf/tfMessage, but for the children of `besides`."""
        for entry in message.transforms:
            if frame_name(entry.header.frame_id) == besides:
                continue
            row = pose_row(entry.transform.translation, entry.transform.rotation)
            stamp = None if is_static else header_stamp(entry)
            self.add_pose(entry.header.frame_id, entry.child_frame_id, stamp, row)

    def add_pose(self, parent: str, child: str, stamp: int | None, row: PoseRow) -> None:
        """One pose of `child` in `parent`; with no stamp it holds for good. Junk is ignored."""
        frames = frame_name(parent), frame_name(child)
        if not (all(frames) and is_pose(row)):
            return
        if stamp is None:
            self._links[frames] = _Link(is_static=True, stamps=[0], rows=[row])
            return
        link = self._links.setdefault(frames, _Link())
        link.add(stamp, row)
        if self._memory is not None:
            link.keep_round(stamp, self._memory)

    def loose_end(self, frame: str) -> str | None:
        """The top of the rigid body that `frame` is part of, unless that hangs on another frame."""
        for _ in range(len(self._links) + 1):
            parents = {up: link for (up, down), link in self._links.items() if down == frame}
            if not parents:
                return frame
            frame, link = parents.popitem()
            if not link.is_static:
                break
        return None

    def usual_base(self, odom: str, camera: str) -> str:
        """The robot's frame, best one that carries the camera and has odometry."""

        children = [child for parent, child in self._links if parent == odom]

        def merit(frame: str) -> tuple[bool, bool]:
            return self._route(frame, camera, True) is not None, self.has_odometry(odom, frame)

        return max([*USUAL_BASE_FRAMES, *children], key=merit)

    def mounting(self, base: str, sensor: str, stamp: int) -> Array | None:
        """`base_from_sensor`, or None if the one is not mounted on the other.

        The route climbs only links that never move. Two frames that motion capture tracks in one
        world are thus not mounted on each other, and the truth stays out of the estimate.
        """
        route = self._route(base, sensor, may_climb=True)
        return None if route is None else _along(route, stamp)

    def newest_odometry(self, odom: str, base: str) -> int | None:
        """The stamp up to which `odometry` can answer."""
        route = self._route(odom, base, may_climb=False) or []
        driven = _driven(route)
        return None if driven is None else route[driven][0].stamps[-1]

    def has_odometry(self, odom: str, base: str) -> bool:
        """Whether `base` lies below `odom`, by more than static links."""
        return self.newest_odometry(odom, base) is not None

    def odometry(self, odom: str, base: str, stamp: int, max_gap: int) -> Array | None:
        """`odom_from_base`, or None outside its span or in a silence longer than `max_gap`."""
        route = self._route(odom, base, may_climb=False) or []
        driven = _driven(route)
        pose = None if driven is None else route[driven][0].at(stamp, max_gap)
        if driven is None or pose is None:
            return None
        return _along(route[:driven], stamp) @ pose @ _along(route[driven + 1 :], stamp)

    def _route(self, start: str, goal: str, may_climb: bool) -> _Route | None:
        routes: dict[str, _Route] = {start: []}
        waiting = deque([start])
        while waiting and goal not in routes:
            frame = waiting.popleft()
            for (parent, child), link in self._links.items():
                is_down = parent == frame
                is_up = child == frame and may_climb and not link.has_moved
                other = child if is_down else parent
                if (is_down or is_up) and other not in routes:
                    routes[other] = [*routes[frame], (link, is_down)]
                    waiting.append(other)
        return routes.get(goal) if start else None


def _driven(route: _Route) -> int | None:
    """The place of the odometry's own link. Below it come joints, which may be sent seldom."""
    moving = [place for place, (link, _) in enumerate(route) if not link.is_static]
    return next((place for place in moving if route[place][0].has_moved), next(iter(moving), None))


def _along(route: _Route, stamp: int) -> Array:
    start_from_end = np.eye(4)
    for link, is_down in route:
        parent_from_child = link.held_at(stamp)
        step = parent_from_child if is_down else se3.invert(parent_from_child)
        start_from_end = start_from_end @ step
    return start_from_end
