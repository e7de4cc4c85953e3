"""The transforms of /tf and /tf_static, and looking up odometry and mountings in them."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.io.poses import PoseRow, is_pose, pose_row
from plumbline_slam.io.ros_messages.topic_names import is_truth
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.io.tf.link import Link
from plumbline_slam.sensors.frame_checks import MAX_ODOMETRY_REACH

USUAL_BASE_FRAMES = ("base_link", "base_footprint")
MAX_MOVING_LINKS = 2000
"""Limit for a live tree, which drops the least recently updated link (e.g. of a tracked object)."""

_Route = list[tuple[Link, bool]]
"""Links in turn, each with whether it is passed from parent to child."""


def frame_name(frame_id: str) -> str:
    """A frame id without the leading slash that ROS 1's first tf put there."""
    return frame_id.strip().lstrip("/")


def _is_prefixed(frame: str, name: str) -> bool:
    """Whether `frame` is `name` behind a robot's prefix, as `robot1/odom` and `robot1_odom` are."""
    # An underscore does not mark the prefix of others: `camera_base_link` is no robot's base.
    endings = (f"/{name}", f"_{name}") if name == "odom" else f"/{name}"
    return frame.endswith(endings) and not is_truth(frame)


def pose_fault(row: PoseRow) -> str:
    """Why these seven numbers are no pose; empty if they are one."""
    if not all(map(math.isfinite, row)):
        return "it holds a NaN or an infinity"
    if not is_pose(row):
        return "its quaternion is not of unit length (for no turn, set w to 1)"
    is_wild = math.hypot(*row[:3]) > MAX_ODOMETRY_REACH
    return f"it is over {MAX_ODOMETRY_REACH:.0e} m long" if is_wild else ""


class TransformTree:
    """Frames and their links.

    Unlike in tf2, a frame may have two parents, as with odometry and motion capture. A parent that
    another has replaced is used only where no other route exists.
    """

    def __init__(self, memory: int | None = None) -> None:
        """A tree that is fed live keeps `memory` nanoseconds of each link; else it keeps all."""
        self._memory = memory
        self._children: dict[str, dict[str, Link]] = {}
        self._parents: dict[str, dict[str, Link]] = {}
        """Each frame's links, by the frame at their other end. The newest parent is last."""
        self._moving: dict[tuple[str, str], None] = {}
        """The links of /tf, least recently updated first."""
        self._latest = 0

    def add(self, message: Any, is_static: bool, besides: str = "") -> str:
        """Add a tf2_msgs/TFMessage or tf/tfMessage, except for the children of `besides`.

        Returns a message about an invalid entry, if there was one.
        """
        junk = ""
        for entry in message.transforms:
            parent, child = entry.header.frame_id, entry.child_frame_id
            if besides and frame_name(parent) == besides:
                continue
            row = pose_row(entry.transform.translation, entry.transform.rotation)
            stamp = None if is_static else header_stamp(entry)
            if fault := self.add_pose(parent, child, stamp, row):
                junk = f"the transform from '{parent}' to '{child}' is ignored: {fault}"
        return junk

    def add_pose(self, parent: str, child: str, stamp: int | None, row: PoseRow) -> str:
        """Add one pose of `child` in `parent`; with no stamp it is static.

        An invalid pose is ignored, and the reason returned.
        """
        parent, child = frame_name(parent), frame_name(child)
        if not (parent and child) or parent == child:
            return "it needs two different frames"
        if fault := pose_fault(row):
            return fault
        link = self._children.get(parent, {}).get(child)
        if stamp is not None:
            self._add_moving(parent, child, link, stamp, row)
        # A recording is queried over its whole past, which a static placeholder must not erase.
        elif not (link and link.has_moved and self._memory is None):
            self._attach(parent, child, Link(None, row))
        return ""

    def parents_of(self, frame: str) -> list[str]:
        return list(self._parents.get(frame, ()))

    def children_of(self, frame: str) -> list[str]:
        return list(self._children.get(frame, ()))

    def ancestors(self, frame: str) -> list[str]:
        """The ancestors of `frame`, the nearest first."""
        found = [frame]
        for each in found:
            found.extend(other for other in self.parents_of(each) if other not in found)
        return found[1:]

    def resolved(self, name: str, camera: str = "") -> str:
        """The tree's frame for `name`, where only one of the two has a robot's prefix.

        A frame that carries the camera comes first. With no single fit, it is `name` itself.
        """
        for frames in (self.ancestors(camera), {*self._parents, *self._children}):
            alike = [
                each for each in frames if _is_prefixed(each, name) or _is_prefixed(name, each)
            ]
            if name in frames or alike:
                return alike[0] if name not in frames and len(alike) == 1 else name
        return name

    def static_root(self, frame: str) -> str | None:
        """The root above `frame` if only static links lead to it; else None."""
        for _ in range(len(self._parents) + 1):
            if frame not in self._parents:
                return frame
            frame, link = next(reversed(self._parents[frame].items()))
            if not link.is_static:
                break
        return None

    def usual_base(self, odom: str, camera: str) -> str:
        """The robot's base frame, preferably one that carries the camera and has odometry."""

        def merit(frame: str) -> tuple[bool, bool]:
            return self._route(frame, camera, True) is not None, self.has_odometry(odom, frame)

        carriers = self.ancestors(camera)
        prefixed = [
            each for name in USUAL_BASE_FRAMES for each in carriers if _is_prefixed(each, name)
        ]
        return max([*USUAL_BASE_FRAMES, *prefixed, *self.children_of(odom)], key=merit)

    def mounting(self, base: str, sensor: str, stamp: int) -> Array | None:
        """`base_from_sensor`, or None if the one is not mounted on the other.

        The route climbs only links that never move. Two frames that motion capture tracks in one
        world are thus not mounted on each other, and the truth stays out of the estimate.
        """
        route = self._route(base, sensor, True, stamp)
        return None if route is None else _along(route, stamp)

    def newest_joints(self, base: str, sensor: str) -> list[int]:
        """The last stamp of each link of the mounting that moves."""
        return [link.newest for link, _ in self._route(base, sensor, True) or [] if link.has_moved]

    def newest_odometry(self, odom: str, base: str) -> int | None:
        """The stamp up to which `odometry` can answer."""
        route = self._route(odom, base, False) or []
        driven = _driven(route)
        return None if driven is None else route[driven][0].newest

    def has_odometry(self, odom: str, base: str) -> bool:
        """Whether `base` lies below `odom`, by more than static links."""
        return self.newest_odometry(odom, base) is not None

    def odometry(self, odom: str, base: str, stamp: int, max_gap: int) -> Array | None:
        """`odom_from_base`, or None outside its span, across a jump or in a gap over `max_gap`."""
        route = self._route(odom, base, False, stamp) or []
        driven = _driven(route)
        pose = None if driven is None else route[driven][0].at(stamp, max_gap)
        if driven is None or pose is None:
            return None
        return _along(route[:driven], stamp) @ pose @ _along(route[driven + 1 :], stamp)

    def _add_moving(
        self, parent: str, child: str, link: Link | None, stamp: int, row: PoseRow
    ) -> None:
        if link and link.is_static and link.first_row == row:
            return
        if link is None or link.is_static:
            self._attach(parent, child, link := Link(stamp, row))
        link.add(stamp, row, self._memory)
        self._moving.pop((parent, child), None)
        self._moving[parent, child], self._latest = None, stamp
        if self._memory is not None and len(self._moving) > MAX_MOVING_LINKS:
            self._detach(*next(iter(self._moving)))

    def _attach(self, parent: str, child: str, link: Link) -> None:
        if child in self._children.get(parent, ()):
            self._detach(parent, child)
        self._children.setdefault(parent, {})[child] = link
        self._parents.setdefault(child, {})[parent] = link

    def _detach(self, parent: str, child: str) -> None:
        self._moving.pop((parent, child), None)
        for table, own, other in ((self._children, parent, child), (self._parents, child, parent)):
            del table[own][other]
            if not table[own]:
                del table[own]

    def _route(
        self, start: str, goal: str, may_climb: bool, stamp: int | None = None
    ) -> _Route | None:
        """The route at `stamp`, or at the latest stamp; failing that, over replaced links too."""
        if not start:
            return None
        route = self._search(start, goal, may_climb, self._latest if stamp is None else stamp)
        return self._search(start, goal, may_climb, None) if route is None else route

    def _search(self, start: str, goal: str, may_climb: bool, stamp: int | None) -> _Route | None:
        """The shortest route over the links that count at `stamp`, or over all."""
        came: dict[str, tuple[str, Link, bool]] = {}
        waiting = deque([start])
        while waiting and goal != start and goal not in came:
            frame = waiting.popleft()
            for other, link, is_down in self._neighbours(frame, may_climb):
                if other == start or other in came:
                    continue
                if stamp is None or not self._is_replaced(link, other if is_down else frame, stamp):
                    came[other] = frame, link, is_down
                    waiting.append(other)
        route = []
        while goal in came:
            goal, link, is_down = came[goal]
            route.append((link, is_down))
        return route[::-1] if goal == start else None

    def _neighbours(self, frame: str, may_climb: bool) -> Iterator[tuple[str, Link, bool]]:
        for child, link in self._children.get(frame, {}).items():
            yield child, link, True
        for parent, link in self._parents.get(frame, {}).items() if may_climb else ():
            if not link.has_moved:
                yield parent, link, False

    def _is_replaced(self, link: Link, child: str, stamp: int) -> bool:
        """Whether a newer static link replaces a static one, or any valid link a stale one."""
        rivals = self._parents[child].values()
        if link.is_static:
            return link is not next(each for each in reversed(rivals) if each.is_static)
        return not link.is_valid_at(stamp) and any(each.is_valid_at(stamp) for each in rivals)


def _driven(route: _Route) -> int | None:
    """Index of the odometry's own link. Below it come joints, which may be sent seldom."""
    moving = [index for index, (link, _) in enumerate(route) if not link.is_static]
    return next((index for index in moving if route[index][0].has_moved), next(iter(moving), None))


def _along(route: _Route, stamp: int) -> Array:
    start_from_end = np.eye(4)
    for link, is_down in route:
        parent_from_child = link.held_at(stamp)
        step = parent_from_child if is_down else se3.invert(parent_from_child)
        start_from_end = start_from_end @ step
    return start_from_end
