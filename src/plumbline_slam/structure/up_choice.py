"""Which of a room's directions is up, however the camera is held."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.structure.evidence import MIN_PAIR_ANGLE, SAME_DIRECTION
from plumbline_slam.structure.global_frame import VERTICAL
from plumbline_slam.structure.mean_shift import mean_shift
from plumbline_slam.structure.up_cues import UpCues, up_costs
from plumbline_slam.structure.vertical import (
    MIN_EXPLAINED,
    SECOND_SUPPORT,
    candidate_verticals,
    in_frame,
)

MARGIN = 0.75
"""Up is known when it costs this much less than every rival: odds of about 2 to 1."""
RIVAL_ANGLE = math.radians(45.0)
"""Nearer candidates differ only in tilt, which the dominant directions measure better."""
MAX_DIRECTIONS = 4
SEEDS = 100
"""Number of normals that are tried as the start of a direction."""
MAX_VIEWS = 48
"""A longer run is judged by at most this many views, spread evenly."""
GROWTH = 1.2
"""The choice is made again each time that the number of views has grown by this factor."""


class UpChoice:
    """Gathers views as a map grows, and says when another direction should be its z."""

    def __init__(self) -> None:
        self._views: list[UpCues] = []
        self._poses = np.empty((0, 4, 4))
        self.count, self._stride, self._next_choice = 0, 1, 0.0
        self._has_turned = False

    def add(self, view: UpCues, map_from_camera: Array, is_level: bool) -> Array | None:
        """A better up in the map's frame, if there now is one. `is_level`: z is a candidate."""
        if self.count % self._stride == 0:
            self._views.append(view)
            self._poses = np.concatenate([self._poses, map_from_camera[None]])
        if len(self._views) > MAX_VIEWS:
            self._views, self._poses = self._views[::2], self._poses[::2]
            self._stride *= 2
        self.count += 1
        if self.count < self._next_choice:
            return None
        self._next_choice = GROWTH * self.count
        ups, costs = _ranked(UpCues.in_map(self._views, self._poses), self._poses, is_level)
        if not len(ups):
            return None
        best = int(costs.argmin())
        if not is_level:
            return ups[best] if _margin(ups, costs, best) > MARGIN else None
        # Rotating the map makes the pose jump: ask for more margin early on, and after a rotation.
        if costs[0] - costs[best] <= MARGIN * (1 + 2 / self.count + self._has_turned):
            return None
        self._has_turned = True
        return ups[best]

    def move(self, new_from_old: Array) -> None:
        self._poses = new_from_old @ self._poses


def is_z_up(cues: UpCues, map_from_camera: Array) -> bool:
    """Whether the cues of views from these poses tell that z is up, and not some other way."""
    ups, costs = _ranked(cues, map_from_camera, is_level=True)
    return len(ups) > 0 and _margin(ups, costs, 0) > MARGIN


def _margin(ups: Array, costs: Array, chosen: int) -> float:
    return float(costs[ups @ ups[chosen] < math.cos(RIVAL_ANGLE)].min() - costs[chosen])


def _ranked(cues: UpCues, poses: Array, is_level: bool) -> tuple[Array, Array]:
    """The candidates and their costs. In a level map, z comes first and the others are rivals."""
    if not len(cues.points):
        return np.empty((0, 3)), np.empty(0)
    axes = _axes(cues.normals)
    if is_level:
        axes = np.vstack([VERTICAL, axes[np.abs(axes[:, 2]) < math.cos(RIVAL_ANGLE)]])
    ups = np.vstack([axes, -axes])
    return ups, up_costs(ups, cues, poses)


def _axes(normals: Array) -> Array:
    """Candidate verticals: parallel or normal to two or more directions and enough normals."""
    directions, shares = _dominant_directions(normals)
    axes = candidate_verticals(directions, shares)[0]
    members = in_frame(axes @ directions.T)
    return axes[(members.sum(axis=1) > 1) & (members @ shares >= MIN_EXPLAINED)]


def _dominant_directions(normals: Array) -> tuple[Array, Array]:
    """The strongest modes of the normals, well apart, and the share that follows each."""
    directions: list[Array] = []
    shares, left = [], normals
    while len(left) and len(directions) < MAX_DIRECTIONS:
        seeds = left[:: len(left) // SEEDS + 1]
        seed = seeds[(np.abs(seeds @ seeds.T) > math.cos(SAME_DIRECTION)).sum(axis=1).argmax()]
        direction = mean_shift(left, np.ones(len(left)), seed, SAME_DIRECTION)[0]
        cosines = np.abs(left @ direction)
        share = np.count_nonzero(cosines > math.cos(SAME_DIRECTION)) / len(normals)
        if share < SECOND_SUPPORT:
            break
        directions.append(direction)
        shares.append(share)
        left = left[cosines < math.cos(MIN_PAIR_ANGLE)]
    return np.reshape(directions, (-1, 3)), np.array(shares)
