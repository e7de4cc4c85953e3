"""A bag's /tf and /tf_static, spooled to disk and loaded into a tree one window at a time."""

import struct
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.bag.spool import Spool
from plumbline_slam.io.poses import PoseRow, pose_row
from plumbline_slam.io.source import Span
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.io.tf.tree import TransformTree, frame_name, pose_fault

WINDOW = 5 * NS_PER_SECOND
"""Time span that one tree covers, in nanoseconds."""
MARGIN = 3
"""Extra poses on each side of a window: one for interpolation, two for jump detection."""
_ROW = struct.Struct("7d")
_Frames = tuple[str, str]


class _Pose(NamedTuple):
    order: tuple[int, int]
    """Sort key of arrival: the count of /tf poses so far, then of /tf_static poses since."""
    link: _Frames
    stamp: int | None
    row: PoseRow


class RecordedTransforms:
    """Equivalent to a `TransformTree` of the whole bag. Add all messages before any look-up."""

    def __init__(self) -> None:
        self.junk: dict[_Frames, str] = {}
        """What was wrong with entries that were ignored, by their parent and child."""
        self._spool = Spool()
        self._series: dict[_Frames, int] = {}
        self._parents: dict[str, set[str]] = defaultdict(set)
        self._key_poses: dict[_Frames, dict[str, _Pose]] = defaultdict(dict)
        """The few poses of each link that determine the tree's topology."""
        self._order = 0, 0
        self._windows: dict[_Frames, tuple[int, TransformTree]] = {}

    def add(self, message: Any, is_static: bool) -> None:
        for entry in message.transforms:
            link = frame_name(entry.header.frame_id), frame_name(entry.child_frame_id)
            row = pose_row(entry.transform.translation, entry.transform.rotation)
            if fault := pose_fault(row):
                self.junk[link] = fault
                continue
            self._parents[link[1]].add(link[0])
            if is_static:
                self._order = self._order[0], self._order[1] + 1
                self._key_poses[link]["static"] = _Pose(self._order, link, None, row)
            else:
                self._add_moving(link, header_stamp(entry), row)

    @cached_property
    def outline(self) -> TransformTree:
        """The tree's topology: every link, but too few poses for look-ups."""
        return _tree([pose for poses in self._key_poses.values() for pose in poses.values()])

    def joins(self, base: str, sensor: str) -> bool:
        """Whether the sensor is mounted on the base."""
        return self.outline.mounting(base, sensor, 0) is not None

    @property
    def moving_links(self) -> list[_Frames]:
        """The parent and the child of each link of /tf."""
        return list(self._series)

    def span_below(self, parent: str) -> Span:
        """Time span of the moving links below `parent`, at any depth. There must be one."""
        below = [link for link in self._series if parent in self.outline.ancestors(link[1])]
        poses = (pose for link in below for pose in self._key_poses[link].values())
        stamps = [pose.stamp for pose in poses if pose.stamp is not None]
        return min(stamps), max(stamps)

    def mounting(self, base: str, sensor: str, stamp: int) -> Array | None:
        return self._around(stamp, (base, sensor)).mounting(base, sensor, stamp)

    def odometry(self, odom: str, base: str, stamp: int, max_gap: int) -> Array | None:
        return self._around(stamp, (odom, base)).odometry(odom, base, stamp, max_gap)

    def _add_moving(self, link: _Frames, stamp: int, row: PoseRow) -> None:
        series = self._series.setdefault(link, len(self._series))
        self._order = self._spool.add(series, stamp, _ROW.pack(*row)), 0
        pose, kept = _Pose(self._order, link, stamp, row), self._key_poses[link]
        first = kept.setdefault("first", pose)
        if row != first.row and stamp != first.stamp:
            kept.setdefault("moved", pose)
        if stamp < (kept.setdefault("earliest", pose).stamp or 0):
            kept["earliest"] = pose
        if stamp > (kept.setdefault("latest", pose).stamp or 0):
            kept["latest"] = pose

    def _around(self, stamp: int, frames: _Frames) -> TransformTree:
        start = stamp - stamp % WINDOW
        if frames not in self._windows or self._windows[frames][0] != start:
            poses = [pose for link in self._above(frames) for pose in self._window(link, start)]
            self._windows[frames] = start, _tree(poses)
        return self._windows[frames][1]

    def _above(self, frames: _Frames) -> list[_Frames]:
        """All links between these frames and their ancestors."""
        links, seen, waiting = [], set(frames), list(set(frames))
        while waiting:
            child = waiting.pop()
            parents = self._parents.get(child, set())
            links += [(parent, child) for parent in parents]
            waiting += parents - seen
            seen |= parents
        return links

    def _window(self, link: _Frames, start: int) -> list[_Pose]:
        poses = list(self._key_poses[link].values())
        if (series := self._series.get(link)) is not None:
            first = self._spool.beyond(series, start, -MARGIN)
            last = self._spool.beyond(series, start + WINDOW, MARGIN)
            records = self._spool.between(series, first - 1, last)
            poses += [_Pose((n, 0), link, stamp, _ROW.unpack(row)) for n, stamp, row in records]
        return poses


def _tree(poses: list[_Pose]) -> TransformTree:
    tree = TransformTree()
    for pose in sorted(poses, key=lambda each: each.order):
        tree.add_pose(*pose.link, pose.stamp, pose.row)
    return tree
