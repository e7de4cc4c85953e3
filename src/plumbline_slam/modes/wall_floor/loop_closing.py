"""The loop-closing stage: small blurry images propose (Ta et al., Sec. 4.4), landmarks verify."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from plumbline_slam.backend.line_tables import RecordTable
from plumbline_slam.core.arrays import Array, joined, rows_of
from plumbline_slam.frontend.image.thumbnail import aligned
from plumbline_slam.geometry import se2
from plumbline_slam.map.landmarks.floor_corners import Landmarks, placed
from plumbline_slam.modes.wall_floor.constellation import MIN_MATCHED_LANDMARKS, overlay
from plumbline_slam.modes.wall_floor.messages import WallLoopClosure, WallLoopQuery
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.pipeline.messages import Message

SECTORS = 8
"""Number of heading bins in the keyframe index."""
MIN_PATH = 16.0
"""Minimum path length round a loop, in metres. Data association handles shorter ones."""
LEAST_REACH = 0.5
"""Translation that any loop closure may apply, in metres."""
VIEW_DISTANCE = 1.0
VIEW_ANGLE = math.radians(22.0)
"""Maximum distance (metres) and yaw difference between two keyframes of one place."""
YAW_SIGMA, YAW_SIGMA_WITHOUT_HEADING = math.radians(2.0), math.radians(12.0)
MAX_DIFFERENCE = 0.6
"""Maximum difference between two thumbnails of one place."""
CONFIRMATIONS, CONFIRMATION_SPAN = 3, 8
AGREEMENT = 0.1
"""Temporal consistency: `CONFIRMATIONS` of the last `CONFIRMATION_SPAN` keyframes must find the
same translation, within `AGREEMENT` metres."""

PLACE = np.dtype([("pose", "f8", 3), ("path", "f8"), ("variance", "f8")])
"""`path` (m) and `variance` (m^2) are accumulated from the first keyframe."""


class LoopClosing:
    def __init__(self, settings: WallFloorSettings) -> None:
        self._settings = settings.loops
        self._rows = RecordTable(PLACE)
        self._places: list[WallLoopQuery] = []
        self._by_direction: dict[int, list[int]] = defaultdict(list)
        self._finds: list[tuple[int, Array]] = []
        self._epoch = 0

    def handle(self, message: Message) -> list[Message]:
        if not self._settings.enabled or not isinstance(message, WallLoopQuery):
            return []
        self._remember(message)
        # Mapping has yet to apply the last loop closure, or already tracks an earlier lap.
        is_settled = message.epoch < self._epoch or message.tied_to < message.id
        if message.is_searched or is_settled or len(message.landmarks.ids) < MIN_MATCHED_LANDMARKS:
            return []
        correction = self._search(message)
        return [] if correction is None else [correction]

    def _remember(self, place: WallLoopQuery) -> None:
        rows, pose = self._rows.rows, place.poses[-1]
        rows["pose"][place.id + 1 - len(place.poses) :] = place.poses[:-1]
        path = variance = 0.0
        if len(rows):
            path = rows["path"][-1] + math.dist(rows["pose"][-1, :2], pose[:2])
            variance = rows["variance"][-1] + place.variance
        self._rows.extend(np.array([(pose, path, variance)], PLACE))
        self._places.append(replace(place, poses=np.empty((0, 3))))
        self._by_direction[_sector(pose[2])].append(place.id)
        self._epoch = max(self._epoch, place.epoch)

    def _candidates(self) -> tuple[Array, float]:
        """Ids of the nearby keyframes with a similar heading, and the largest drift in metres."""
        rows, (x, y, yaw) = self._rows.rows, self._rows.rows["pose"][-1]
        sectors = {_sector(yaw + turn) for turn in (-VIEW_ANGLE, 0.0, VIEW_ANGLE)}
        ids = np.array(sorted(k for sector in sectors for k in self._by_direction[sector]))
        old = rows[ids]
        paths = rows["path"][-1] - old["path"]
        reaches = LEAST_REACH + np.maximum(
            self._settings.max_drift * paths, np.sqrt(rows["variance"][-1] - old["variance"])
        )
        is_near = np.hypot(*(old["pose"][:, :2] - (x, y)).T) < reaches + VIEW_DISTANCE
        is_near &= (paths > MIN_PATH) & (np.abs(se2.wrapped(old["pose"][:, 2] - yaw)) < VIEW_ANGLE)
        if is_near.any():
            # Of several laps take the first, which has the least drift.
            is_near &= paths > paths[is_near].max() - MIN_PATH
        return ids[is_near], float(reaches[is_near].max(initial=0.0))

    def _search(self, place: WallLoopQuery) -> WallLoopClosure | None:
        (ids, reach), poses = self._candidates(), self._rows.rows["pose"]
        if not len(ids):
            return None
        comparisons = np.array([self._compared(place, k) for k in ids.tolist()])
        difference, yaw_correction = comparisons[comparisons[:, 0].argmin()]
        if difference > MAX_DIFFERENCE:
            return None
        # Each landmark as estimated at the latest candidate keyframe that has it.
        old = joined(*(self._in_map(k, 0.0) for k in ids[::-1].tolist()))
        old = rows_of(old, np.unique(old.ids, return_index=True)[1])
        if (found := overlay(self._in_map(place.id, yaw_correction), old, reach)) is None:
            return None
        offsets = poses[-1, :2] + found.shift - poses[ids, :2]
        nearest = np.hypot(*offsets.T).argmin()
        is_same = math.hypot(*offsets[nearest]) < VIEW_DISTANCE
        if not (
            is_same and comparisons[nearest, 0] < MAX_DIFFERENCE and self._confirms(found.shift)
        ):
            return None
        self._finds.clear()
        self._epoch += 1
        nodes = np.array([ids[nearest], place.id])
        return WallLoopClosure(place.stamp, self._epoch, nodes, offsets[nearest], found.twins)

    def _compared(self, place: WallLoopQuery, old: int) -> tuple[float, float]:
        """The aligned thumbnails' difference, and the yaw correction for the new keyframe."""
        other, poses = self._places[old], self._rows.rows["pose"]
        turn, is_known = se2.wrapped(poses[-1, 2] - poses[old, 2]), place.has_heading
        sigma = YAW_SIGMA if is_known and other.has_heading else YAW_SIGMA_WITHOUT_HEADING
        difference, seen = aligned(place.thumbnail, other.thumbnail, turn, sigma)
        return difference, 0.0 if is_known else seen - turn

    def _in_map(self, keyframe: int, yaw_correction: float) -> Landmarks:
        (x, y, yaw), own = self._rows.rows["pose"][keyframe], self._places[keyframe].landmarks
        return replace(own, poses=placed(own.poses, (x, y, yaw + yaw_correction)))

    def _confirms(self, shift: Array) -> bool:
        newest = len(self._places) - 1
        self._finds = [find for find in self._finds if newest - find[0] < CONFIRMATION_SPAN]
        self._finds.append((newest, shift))
        return sum(math.dist(shift, other) < AGREEMENT for _, other in self._finds) >= CONFIRMATIONS


def _sector(yaw: float) -> int:
    return round(yaw / math.tau * SECTORS) % SECTORS
