"""The loop-closing stage: small blurry images propose, and the landmarks verify."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from plumbline_slam.arrays import Array, joined, rows_of
from plumbline_slam.geometry import se2
from plumbline_slam.graph.line_tables import Ledger
from plumbline_slam.maps.floor_corners import Landmarks, placed
from plumbline_slam.modes.wall_floor.constellation import MIN_TWINS, overlay
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.pipeline.wall_messages import WallCorrection, WallPlace
from plumbline_slam.vision.thumbnail import aligned

SECTORS = 8
"""Keyframes are indexed by their direction, in so many steps round the circle."""
MIN_PATH = 16.0
"""Metres round a loop. Over less, matching in the map has not lost sight of the landmarks."""
LEAST_REACH = 0.5
"""Metres by which any loop may move the vehicle."""
VIEW_DISTANCE = 1.0
VIEW_ANGLE = math.radians(22.0)
"""How far apart two keyframes may be that show one place."""
TURN_DOUBT, TURN_DOUBT_WITHOUT_HEADING = math.radians(2.0), math.radians(12.0)
MAX_DIFFERENCE = 0.6
"""Of two thumbnails of one place."""
CONFIRMATIONS, CONFIRMATION_SPAN = 3, 8
AGREEMENT = 0.1
"""So many of so many keyframes must find the same shift, to so many metres."""

PLACE = np.dtype([("pose", "f8", 3), ("path", "f8"), ("variance", "f8")])
"""The last two are sums from the first keyframe."""


class LoopClosing:
    def __init__(self, settings: WallFloorSettings) -> None:
        self._settings = settings.loops
        self._rows = Ledger(PLACE)
        self._places: list[WallPlace] = []
        self._by_direction: dict[int, list[int]] = defaultdict(list)
        self._finds: list[tuple[int, Array]] = []
        self._epoch = 0

    def handle(self, message: Message) -> list[Message]:
        if not self._settings.enabled or not isinstance(message, WallPlace):
            return []
        self._remember(message)
        # Mapping has yet to hear the last correction, or follows an earlier lap by itself.
        is_settled = message.epoch < self._epoch or message.tied_to < message.id
        if message.is_searched or is_settled or len(message.landmarks.ids) < MIN_TWINS:
            return []
        correction = self._search(message)
        return [] if correction is None else [correction]

    def _remember(self, place: WallPlace) -> None:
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
        """The keyframes that could be here and look this way, and the metres that may be wrong."""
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
            # Of several laps the first, whose errors the others have not added to.
            is_near &= paths > paths[is_near].max() - MIN_PATH
        return ids[is_near], float(reaches[is_near].max(initial=0.0))

    def _search(self, place: WallPlace) -> WallCorrection | None:
        (ids, reach), poses = self._candidates(), self._rows.rows["pose"]
        if not len(ids):
            return None
        likenesses = np.array([self._compared(place, k) for k in ids.tolist()])
        difference, misturn = likenesses[likenesses[:, 0].argmin()]
        if difference > MAX_DIFFERENCE:
            return None
        # Each landmark as the latest of those keyframes knew it.
        old = joined(*(self._in_map(k, 0.0) for k in ids[::-1].tolist()))
        old = rows_of(old, np.unique(old.ids, return_index=True)[1])
        if (found := overlay(self._in_map(place.id, misturn), old, reach)) is None:
            return None
        offsets = poses[-1, :2] + found.shift - poses[ids, :2]
        nearest = np.hypot(*offsets.T).argmin()
        is_same = math.hypot(*offsets[nearest]) < VIEW_DISTANCE
        if not (
            is_same and likenesses[nearest, 0] < MAX_DIFFERENCE and self._confirms(found.shift)
        ):
            return None
        self._finds.clear()
        self._epoch += 1
        nodes = np.array([ids[nearest], place.id])
        return WallCorrection(place.stamp, self._epoch, nodes, offsets[nearest], found.twins)

    def _compared(self, place: WallPlace, old: int) -> tuple[float, float]:
        """The thumbnails' difference, and the turn by which they correct the new heading."""
        other, poses = self._places[old], self._rows.rows["pose"]
        turn, is_known = se2.wrapped(poses[-1, 2] - poses[old, 2]), place.has_heading
        doubt = TURN_DOUBT if is_known and other.has_heading else TURN_DOUBT_WITHOUT_HEADING
        difference, seen = aligned(place.thumbnail, other.thumbnail, turn, doubt)
        return difference, 0.0 if is_known else seen - turn

    def _in_map(self, keyframe: int, misturn: float) -> Landmarks:
        (x, y, yaw), own = self._rows.rows["pose"][keyframe], self._places[keyframe].landmarks
        return replace(own, poses=placed(own.poses, (x, y, yaw + misturn)))

    def _confirms(self, shift: Array) -> bool:
        newest = len(self._places) - 1
        self._finds = [find for find in self._finds if newest - find[0] < CONFIRMATION_SPAN]
        self._finds.append((newest, shift))
        return sum(math.dist(shift, other) < AGREEMENT for _, other in self._finds) >= CONFIRMATIONS


def _sector(yaw: float) -> int:
    return round(yaw / math.tau * SECTORS) % SECTORS
