"""The Atlanta-world prior: a plane is level, or faces along one of the walls' azimuths."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.factor import Factor, Linearisation, Values, robust_weights
from plumbline_slam.backend.variables import (
    AZIMUTH,
    NONE,
    PLANE,
)
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry import se3
from plumbline_slam.structure.global_frame import VERTICAL, horizontals
from plumbline_slam.structure.planes import nearest_direction

ROBUST_WIDTH = 2.0
"""In sigmas."""


@dataclass(frozen=True)
class PlaneDirectionFactor(Factor):
    sigmas: Array
    """Of each plane about its direction, in radians."""
    right_angles: bool
    """Whether each azimuth stands for two directions, a right angle apart."""

    def linearise(self, values: Values) -> Linearisation:
        normals = values["planes"][:, :3].copy()
        azimuths, owners = wall_directions(values, self.right_angles)
        followed = nearest_direction(normals, np.vstack([VERTICAL, horizontals(azimuths)]))
        tangents = se3.tangent_basis(normals)
        residuals, jacobians = _terms(normals, tangents, self.sigmas, azimuths, followed)
        indices = np.column_stack([np.arange(len(normals)), owners[followed]])
        weights = robust_weights(residuals, ROBUST_WIDTH)
        return Linearisation(residuals, jacobians, (PLANE, AZIMUTH), indices, weights)


def wall_directions(values: Values, right_angles: bool) -> tuple[Array, Array]:
    """The walls' azimuths, and the variable of each direction: the vertical, those, and NONE."""
    azimuths = values["azimuths"][:, 0].copy()
    owners = list(range(len(azimuths))) * (1 + right_angles)
    if right_angles:
        azimuths = np.append(azimuths, azimuths + math.pi / 2)
    return azimuths, np.array([NONE, *owners, NONE])


@kernel
def _terms(
    normals: Array, tangents: Array, sigmas: Array, azimuths: Array, followed: Array
) -> tuple[Array, Array]:
    """`followed` is 0 for the vertical, and else an index in `azimuths` plus one.
    A plane that follows NONE has a zero residual.
    """
    residuals, jacobians = np.zeros((len(normals), 2)), np.zeros((len(normals), 2, 4))
    for n in range(len(normals)):
        if followed[n] == NONE:
            continue
        is_wall, weight = followed[n] > 0, 1.0 / sigmas[n]
        azimuth = azimuths[followed[n] - 1] if is_wall else 0.0
        x, y, other = weight * math.cos(azimuth), weight * math.sin(azimuth), 2 if is_wall else 0
        residuals[n, 0] = x * normals[n, 1] - y * normals[n, 0]
        residuals[n, 1] = weight * normals[n, other]
        for k in range(2):
            jacobians[n, 0, k] = x * tangents[n, 1, k] - y * tangents[n, 0, k]
            jacobians[n, 1, k] = weight * tangents[n, other, k]
        if is_wall:
            jacobians[n, 0, 3] = -x * normals[n, 0] - y * normals[n, 1]
    return residuals, jacobians
