"""The building's Atlanta frame in the map: the z axis, and horizontals given by their azimuths."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.structure.evidence import SAME_DIRECTION
from plumbline_slam.structure.local_frame import Directions
from plumbline_slam.structure.rotation_averaging import rotation_from_directions

VERTICAL = np.array([0.0, 0.0, 1.0])
BIRTH_SUPPORT = 0.12
"""Support that a track must accumulate over its frames to become a global direction."""
BIRTH_HEIGHT = math.radians(3.0)
"""Largest elevation (rad) of a new horizontal direction."""
MAX_TRACK_JUMP = math.radians(20.0)
"""Radians from its predicted direction beyond which a track is rejected as an outlier."""


def horizontals(azimuths: Array) -> Array:
    """Unit vectors (Nx3) in the map's x-y plane."""
    return np.stack([np.cos(azimuths), np.sin(azimuths), np.zeros_like(azimuths)], axis=-1)


def with_perpendiculars(azimuths: Array) -> Array:
    """The walls' directions, and those of the lines along them where no wall has these already."""
    turned = azimuths + math.pi / 2
    repeated = np.abs(np.sin(turned[:, None] - azimuths)) < math.sin(SAME_DIRECTION)
    return np.append(azimuths, turned[~repeated.any(axis=1)])


@dataclass(frozen=True)
class Heading:
    """The camera's rotation as the structure gives it."""

    map_from_camera: Array
    """3x3."""
    information: Array
    """3x3, of a small rotation in the optical frame; singular if only one direction was seen."""
    is_full: bool
    """Whether two directions or more fixed the whole rotation."""


class GlobalFrame:
    """All directions seen so far. One is active while a local track is associated with it."""

    def __init__(self, manhattan: bool, out_of_true: float) -> None:
        """`out_of_true` is the sigma, in radians, of a real surface about its direction."""
        self._manhattan, self._out_of_true = manhattan, out_of_true
        self.axes = VERTICAL[None]
        """Nx3: the vertical, then the horizontals."""
        self._axis_of_track: dict[int, int] = {}
        self._gathered: dict[int, float] = {}

    @property
    def azimuths(self) -> Array:
        return np.arctan2(self.axes[1:, 1], self.axes[1:, 0]) % math.pi

    def heading(self, local: Directions, predicted: Array, margin: float = 0.0) -> Heading | None:
        """The rotation from the active directions (Joo et al., Sec. 4.2).

        `predicted` (3x3) fixes what they leave unconstrained. It may be off by `margin` radians
        more than a frame's step explains.
        """
        associated = [k for k, track in enumerate(local.tracks) if track in self._axis_of_track]
        axes = self.axes[[self._axis_of_track[track] for track in local.tracks[associated]]]
        cosines = np.einsum("ni,ni->n", axes @ predicted, local.vectors[associated])
        held = np.abs(cosines) > math.cos(MAX_TRACK_JUMP + margin)
        if not held.any():
            return None
        axes = axes[held]
        seen = (local.vectors[associated] * np.sign(cosines)[:, None])[held]
        sigmas = local.sigmas[associated][held]
        rotation = rotation_from_directions(axes, seen, sigmas)
        is_full = rotation is not None
        if rotation is None:
            strongest = [int(sigmas.argmin())]
            axes, seen, sigmas = axes[strongest], seen[strongest], sigmas[strongest]
            rotation = se3.rotation_between(predicted @ seen[0], axes[0]) @ predicted
        residuals = np.linalg.norm(axes @ rotation - seen, axis=1)
        weights = 1.0 / (sigmas**2 + residuals**2 + self._out_of_true**2)
        return Heading(rotation, weights.sum() * np.eye(3) - (seen.T * weights) @ seen, is_full)

    def associate(self, local: Directions, map_from_camera: Array, margin: float = 0.0) -> None:
        """Associate tracks with directions at this rotation, which may be off by `margin` radians.

        A direction dies when its track ends, revives when a new track comes near it, and is born
        from a lasting track on the horizon that is near none (Joo et al., Alg. 3).
        """
        associations: dict[int, int] = {}
        gathered: dict[int, float] = {}
        reach = math.cos(SAME_DIRECTION + margin)
        vectors = local.vectors @ map_from_camera.T
        for k in np.argsort(-local.supports, kind="stable"):
            track, cosines = int(local.tracks[k]), np.abs(self.axes @ vectors[k])
            if cosines.max() > reach:
                if int(cosines.argmax()) not in associations.values():
                    associations[track] = int(cosines.argmax())
            elif abs(vectors[k, 2]) < math.sin(BIRTH_HEIGHT) and self._has_room:
                gathered[track] = self._gathered.get(track, 0.0) + local.supports[k]
                if gathered[track] >= BIRTH_SUPPORT:
                    associations[track] = len(self.axes)
                    self._add(math.atan2(vectors[k, 1], vectors[k, 0]))
        self._axis_of_track, self._gathered = associations, gathered

    def adopt(self, azimuths: Array) -> None:
        """Replace the horizontals with better estimates. Call `associate` next."""
        self.axes = np.vstack([VERTICAL, horizontals(azimuths)])
        self._axis_of_track = {}

    @property
    def _has_room(self) -> bool:
        return not self._manhattan or len(self.axes) == 1

    def _add(self, azimuth: float) -> None:
        azimuths = [azimuth, azimuth + math.pi / 2] if self._manhattan else [azimuth]
        self.axes = np.vstack([self.axes, horizontals(np.array(azimuths))])
