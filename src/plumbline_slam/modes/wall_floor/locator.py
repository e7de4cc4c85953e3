"""Finding the vehicle in a stored map."""

import math
from functools import cache

import numpy as np

from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.modes.wall_floor.placing import (
    TILT_SIGMA,
    Look,
    Placing,
    approached,
    ground_of,
    place,
)
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.modes.wall_floor.stored_views import StoredViews, stored_stretch
from plumbline_slam.modes.wall_floor.trail import (
    MAX_MEAN_MISFIT,
    MAX_MISFIT,
    MAX_UNEXPLAINED,
    SAME_PLACE,
    TELLING_SIGMA,
    Trail,
)
from plumbline_slam.modes.wall_floor.view_alignment import align, new_view, stored_view
from plumbline_slam.modes.wall_floor.view_synthesis import AZIMUTHS, RISES
from plumbline_slam.pipeline.fixes import Fix
from plumbline_slam.pipeline.localiser import Proof
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.pipeline.wall_messages import WallStructure
from plumbline_slam.pipeline.warm_up import made_up_frame

PROOF = Proof(fixes=3, metres=0.2, misses=8, position_drift=0.01, rotation_drift=math.radians(0.3))
"""It is short, since a search has tried the whole trail. The own pose has the odometry's noise."""
LOOK_TRAVEL, TRAIL_TRAVEL = 0.1, 0.27
"""Metres or radians between two looks, and between two that are kept."""
LOOK_SECONDS = 0.5
"""A vehicle that hovers looks so often."""
VAGUE = 0.25
"""The sigma in metres of a guess, such as a hint, that is beyond the reach of one alignment."""
HINT_SIGMAS, HINT_KEYFRAMES = 3.0, 12
"""Up to so many keyframes, within so many sigmas of it, are then tried."""
HEIGHT_SIGMA = 0.02
"""Metres."""

_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])


class WallLocator:
    def __init__(self, settings: WallFloorSettings, stored: Map) -> None:
        self._max_sigma = settings.structure.max_sigma
        self._views = StoredViews(stored)
        self._trail = Trail(self._views)
        self._look: Look | None = None
        self._with_axes: Look | None = None
        """The latest look that showed the building's axes."""
        self._stamp = self._epoch = 0
        self._is_suspicious = False
        """Whether a guess has fitted like a look-alike, since the last look that was kept."""
        self._map_from_own: se2.Pose2 | None = None
        """By the search that was then made."""

    def hear(self, seen: Message, own: Pose) -> bool:
        if not isinstance(seen, WallStructure) or seen.sight is None:
            return False
        if math.isinf(seen.height_sigma):
            return False
        if own.epoch != self._epoch:
            self._trail, self._with_axes, self._epoch = Trail(self._views), None, own.epoch
            self._map_from_own = None
        pose, kept = ground_of(own.map_from_camera, seen.ground_from_camera), self._trail.looks
        is_due = own.stamp - self._stamp >= LOOK_SECONDS * NS_PER_SECOND
        if self._look and not is_due and _travel(self._look, pose) < LOOK_TRAVEL:
            return False
        self._look, self._stamp = Look.of(seen, seen.sight, own, self._max_sigma), own.stamp
        if math.isfinite(self._look.azimuth_sigma):
            self._with_axes = self._look
        elif self._with_axes is not None:
            self._look = self._look.with_axes_of(self._with_axes, math.sqrt(own.covariance[5, 5]))
        if not kept or _travel(kept[-1], pose) >= TRAIL_TRAVEL:
            self._trail.add(self._look)
            found = self._trail.search() if self._is_suspicious else None
            self._map_from_own = found and se2.compose(found.pose, se2.invert(pose))
            self._is_suspicious = False
        return True

    def search(self) -> list[Fix]:
        """Of look-alikes it gives none: only the trail can tell them apart, and `refine` cannot."""
        is_kept = self._trail.looks and self._trail.looks[-1] is self._look
        return [self._fix(found)] if is_kept and (found := self._trail.search()) else []

    def covers(self, guess: Fix) -> bool:
        assert self._look is not None
        found = place(self._views, self._look, self._ground(guess))
        return found is not None and not _is_blank(found)

    def refine(self, guess: Fix) -> Fix | None:
        assert self._look is not None
        if math.sqrt(guess.covariance[0, 0] + guess.covariance[1, 1]) > math.sqrt(2) * VAGUE:
            return self._around(self._look, guess)
        found = place(self._views, self._look, self._ground(guess))
        if found is None or not found.misfit < MAX_MISFIT or _is_blank(found):
            return None
        # Far detail alone does not end a pose, as a person may hide it. A better place does.
        better = self._map_from_own and se2.compose(self._map_from_own, self._look.pose)
        is_beaten = better is not None and math.dist(better[:2], found.pose[:2]) > SAME_PLACE
        self._is_suspicious |= is_beaten or found.unexplained > MAX_UNEXPLAINED
        return None if is_beaten else self._fix(found)

    def _around(self, look: Look, guess: Fix) -> Fix | None:
        views, pose = self._views, self._ground(guess)
        misses = views.poses - pose
        misses[:, 2] = se2.wrapped(misses[:, 2])
        spread = guess.covariance[_PLANAR] + VAGUE**2 * np.eye(3)
        costs = np.einsum("ni,ij,nj->n", misses, np.linalg.inv(spread), misses)
        ids = np.flatnonzero(costs < HINT_SIGMAS**2)
        scores, turns = views.likenesses(look.view.thumbnail)
        found = []
        for keyframe in ids[np.argsort(-scores[ids])][:HINT_KEYFRAMES].tolist():
            start = approached(views, look, keyframe, turns[keyframe])
            if start and (placing := place(views, look, start)) and placing.sigma < TELLING_SIGMA:
                found.append(placing)
        best = min(found, key=lambda each: each.misfit, default=None)
        return self._fix(best) if best and best.misfit < MAX_MEAN_MISFIT else None

    def _ground(self, guess: Fix) -> se2.Pose2:
        assert self._look is not None
        return ground_of(guess.map_from_camera, self._look.ground_from_camera)

    def _fix(self, found: Placing) -> Fix:
        assert self._look is not None
        map_from_camera = se2.lifted(found.pose) @ self._look.ground_from_camera
        map_from_camera[2, 3] += self._views.floors[found.keyframe]
        covariance = np.diag([0.0, 0.0, HEIGHT_SIGMA, TILT_SIGMA, TILT_SIGMA, 0.0]) ** 2
        covariance[_PLANAR] = found.covariance
        return Fix(map_from_camera, covariance)


def locate(settings: WallFloorSettings, stored: Map) -> tuple[WallLocator, Proof]:
    stored_stretch(stored)  # so that its damage shows with the rest
    _load_kernels()
    return WallLocator(settings, stored), PROOF


@cache
def _load_kernels() -> None:
    """So that the first look does not wait for them."""
    frame, nearness = made_up_frame(), np.ones((len(RISES), len(AZIMUTHS)))
    new = new_view(frame.image, frame.camera, se3.BODY_FROM_OPTICAL[:3, :3])
    align(stored_view(new.thumbnail, nearness, nearness), new, (0.0, 0.0, 0.0), 0.0, math.inf)


def _is_blank(found: Placing) -> bool:
    """Such a view says nothing for a place, and nothing against it."""
    return found.sigma > TELLING_SIGMA and found.misfit < MAX_MISFIT


def _travel(look: Look, pose: se2.Pose2) -> float:
    x, y, turn = se2.between(look.pose, pose)
    return math.hypot(x, y) + abs(turn)
