"""The local obstacle map: side walls, free floor ahead and the vista (Ta et al., Sec. 6.3)."""

import math
from collections import deque

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.features.vistas import Blobs, steering_vista, vistas
from plumbline_slam.geometry import se2
from plumbline_slam.map.landmarks.floor_corners import placed
from plumbline_slam.modes.wall_floor import corridor
from plumbline_slam.modes.wall_floor.messages import Surroundings
from plumbline_slam.structure.level_lines import QUARTER

MEMORY = 20
"""Number of keyframes whose floor boundary is kept, since the camera cannot see to its sides."""
SENSES = (1, -1)
"""Left and right."""
VISTA_LIFE = 2.0
"""Distance travelled for which a vista stays valid when no other is found, in metres."""


class ObstacleMap:
    def __init__(self, vista_distance: float) -> None:
        self._pose: se2.Pose2 = 0.0, 0.0, 0.0
        self._centre = self._course = self._pose
        """Poses of the ground frame, the vehicle's centre, and the centre rotated to the course, in
        the frame of `Surroundings`."""
        self._has_axes = False
        self._known, self._walls = np.empty((0, 3)), [(math.nan, np.empty(0))] * 2
        """The kept boundary points along the course, in its frame, and the walls fitted to them."""
        self._vista_distance = vista_distance
        self._boundaries: deque[Array] = deque(maxlen=MEMORY)
        self._blobs: tuple[Blobs, Array] | None = None
        self._vista, self._vista_from = math.nan, self._pose

    def see_blobs(self, blobs: Blobs, up_from_level: Array, height: float, focal: float) -> None:
        """Update the steering direction from distant blobs (Ta et al., Sec. 3)."""
        turn = se2.lifted(self._pose)[:3, :3] @ up_from_level
        now, position = Blobs(blobs.rays @ turn.T, blobs.sizes), np.array([*self._pose[:2], height])
        if self._blobs is not None:
            motion = position - self._blobs[1]
            far = now.rays[vistas(self._blobs[0], now, motion, focal, self._vista_distance)]
            if len(far):
                x, y, _ = steering_vista(far)
                self._vista, self._vista_from = math.atan2(y, x), self._pose
        self._blobs = now, position

    def move(self, step: se2.Pose2, base: Array, bearings: Array) -> None:
        """`bearings` are the azimuths of the building's axes in the new ground frame."""
        self._pose = se2.compose(self._pose, step)
        self._centre, self._has_axes = (
            se2.compose(self._pose, (base[0], base[1], 0.0)),
            len(bearings) > 0,
        )
        turn = min(se2.wrapped(bearings, QUARTER).tolist(), key=abs, default=0.0)
        self._course = self._centre[0], self._centre[1], self._centre[2] + turn
        boundaries = np.vstack([np.empty((0, 3)), *self._boundaries])
        on_course = placed(boundaries, se2.invert(self._course))
        self._known = corridor.along_course(on_course)
        self._walls = [corridor.side_wall(self._known, sense) for sense in SENSES]

    def is_visible(self, poses: Array) -> Array:
        """For points in the ground frame, whether no known side wall occludes them.

        Where a near wall's bottom edge is below the image, a door panel passes for a farther one.
        """
        points = self._on_course(poses)
        left, right = (
            corridor.is_behind(points, sense, *wall)
            for sense, wall in zip(SENSES, self._walls, strict=True)
        )
        return ~(left | right)

    def _on_course(self, poses: Array) -> Array:
        return placed(poses, se2.between(self._course, self._pose))

    def look(self, stamp: int, foot: Array, is_keyframe: bool) -> Surroundings:
        """`foot` (Nx3) are the points of the floor's boundary, in the ground frame."""
        seen = self._on_course(foot)
        along = corridor.along_course(seen)
        if is_keyframe:
            self._boundaries.append(
                placed(foot[np.hypot(*foot[:, :2].T) < corridor.FARTHEST], self._pose)
            )
        both = np.vstack([along, self._known])
        walls = [corridor.side_wall(both, sense) for sense in SENSES]
        is_fresh = math.dist(self._pose[:2], self._vista_from[:2]) < VISTA_LIFE
        vista = self._vista if is_fresh else math.nan
        return Surroundings(
            stamp=stamp,
            pose=np.array(self._centre),
            course=self._course[2],
            has_axes=self._has_axes,
            sides=np.array([distance for distance, _ in walls]),
            side_ends=np.array([corridor.reach(ahead) for _, ahead in walls]),
            clear=corridor.clear_ahead(seen),
            has_walls=corridor.has_wall(along),
            vista=vista,
        )
