"""Range readings for the grid. They hang on keyframes, so that every correction reaches them."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.map.grid.overlay import overlaid
from plumbline_slam.map.grid.ray_grid import WIDE_BEAM, RayGridSettings, Rays, build_ray_grid
from plumbline_slam.map.slam_map import OccupancyGrid
from plumbline_slam.modes.atlanta.messages import Structure
from plumbline_slam.modes.atlanta.settings import AtlantaGridSettings
from plumbline_slam.pipeline.messages import NO_KEYFRAME, CameraStep, Message, Pose, RangeScan
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.vehicle.range_log import RangeLog

SPACING = (0.2, math.radians(15.0))
"""Metres or radians between two scans. Keyframes are too few for that, and none comes at rest."""
REST_PERIOD, SCANS_PER_SPOT = NS_PER_SECOND, 4
"""A robot that stands scans at this period, until so many scans in a row show the same. Only they
are kept, so that whoever has left is forgotten."""
CHANGE_DISTANCE, CHANGED_ECHOES = 0.2, 5
"""Two scans differ if so many echoes of one are so many metres from all of the other."""
MAX_RAYS = 2880
"""Rays that are read for a scan, before those that end in one cell are merged."""
SCANS_PER_KEYFRAME = 16
"""Only so many of the latest are kept, which bounds the memory on known ground."""


class WithScans:
    """Tracking that also sends scans. Its own steps place the readings, so it needs no wheels."""

    def __init__(self, tracking: Stage, settings: AtlantaGridSettings) -> None:
        self._tracking, self._settings = tracking, settings
        self._log: RangeLog | None = None
        self._odom_from_base = self._mounting = np.eye(4)
        self._spot: Array | None = None
        """`odom_from_base` at the last scan that was sent."""
        self._echoes, self._alike, self._looked_at = np.empty((0, 2)), 0, 0
        """The last scan's echoes, the number of scans in a row like it, and its stamp."""

    def handle(self, message: Message) -> Sequence[Message]:
        answers = self._tracking.handle(message)
        if not isinstance(message, Structure) or not (self._log or message.ranges):
            return answers
        pose = next(each for each in answers if isinstance(each, Pose))
        scan = self._scan(message, pose)
        return answers if scan is None else [*answers, scan]

    def _scan(self, seen: Structure, pose: Pose) -> RangeScan | None:
        mounting, step = seen.base_from_camera, pose.step
        is_blind = step is not None and not (step.is_measured or step.by_odometry)
        if mounting is None or is_blind or pose.keyframe == NO_KEYFRAME:
            self._log = None
            return None
        if self._log is not None and step is not None:
            self._move(step, mounting)
        self._log, self._mounting = self._log or RangeLog(MAX_RAYS), mounting
        self._log.add(seen.stamp, self._odom_from_base, seen.ranges)
        stands = self._spot is not None and se3.is_within(self._spot, self._odom_from_base, SPACING)
        if seen.ranges is None or (stands and seen.stamp - self._looked_at < REST_PERIOD):
            return None
        rays = self._log.taken(se3.invert(self._odom_from_base))
        if rays is None or not len((rays := self._merged(rays)).distances):
            return None
        echoes = _ends(rays)[rays.has_echo]
        self._alike = self._alike + 1 if stands and not _differ(echoes, self._echoes) else 1
        self._echoes, self._looked_at = echoes, seen.stamp
        if self._alike > SCANS_PER_SPOT:
            return None
        self._spot = self._odom_from_base
        keyframe_from_base = pose.keyframe_from_camera @ se3.invert(mounting)
        return RangeScan(seen.stamp, pose.keyframe, keyframe_from_base, rays)

    def _move(self, step: CameraStep, mounting: Array) -> None:
        moved = self._mounting @ step.last_from_now @ se3.invert(mounting)
        self._odom_from_base = self._odom_from_base @ se2.on_floor(moved)

    def _merged(self, rays: Rays) -> Rays:
        """One of the narrow rays that end in each half cell, and all the wide ones."""
        # A ray with no echo clears only as far as depth does: a dark wall often gives none.
        reach = np.where(rays.has_echo, np.inf, self._settings.max_range)
        rays = replace(rays, distances=np.minimum(rays.distances, reach))
        cells = np.floor(2 * _ends(rays) / self._settings.resolution).astype(float) @ (1, 1j)
        is_kept = rays.spreads > WIDE_BEAM
        is_kept[np.unique(cells, return_index=True)[1]] = True
        return rows_of(rays, is_kept)


def _ends(rays: Rays) -> Array:
    return rays.origins + rays.distances[:, None] * rays.directions


def _differ(echoes: Array, others: Array) -> bool:
    apart = (KDTree(a).query(b)[0] for a, b in ((echoes, others), (others, echoes)))
    return any(np.count_nonzero(each > CHANGE_DISTANCE) >= CHANGED_ECHOES for each in apart)


class Scans:
    """Mapping's store of them."""

    def __init__(self) -> None:
        self._of_keyframe: defaultdict[int, deque[RangeScan]] = defaultdict(
            lambda: deque(maxlen=SCANS_PER_KEYFRAME)
        )

    def add(self, scan: RangeScan) -> None:
        scans, here = self._of_keyframe[scan.keyframe], scan.keyframe_from_base
        near = [
            n for n, s in enumerate(scans) if se3.is_within(s.keyframe_from_base, here, SPACING)
        ]
        if len(near) >= SCANS_PER_SPOT:
            del scans[near[0]]
        scans.append(scan)

    def drawn_on(
        self, grid: OccupancyGrid, poses: Array, is_kept: Array, settings: AtlantaGridSettings
    ) -> OccupancyGrid:
        """The depth's grid, with the scans of the kept keyframes, which are at `poses`."""
        kept: list[int] = np.flatnonzero(is_kept).tolist()
        scans = [scan for k in kept for scan in self._of_keyframe.get(k, ())]
        if not scans:
            return grid
        scans.sort(key=lambda scan: scan.stamp)
        bases = np.array([se2.flattened(poses[s.keyframe] @ s.keyframe_from_base) for s in scans])
        rays = [scan.rays for scan in scans]
        limits = RayGridSettings(resolution=settings.resolution, max_range=settings.max_scan_range)
        return overlaid(grid, build_ray_grid(bases, rays, bases[:, :2], limits))
