"""A segment, seen from a floor pose, that runs along a Manhattan frame's axis."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.factor import Factor, Linearisation, Values, robust_weights
from plumbline_slam.backend.variables import (
    ATTITUDE,
    AZIMUTH,
    NONE,
)
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.triples import (
    by_angles,
    dot,
    rotated,
    rotation_of,
    triple,
)
from plumbline_slam.structure.level_lines import axis_vectors


@dataclass(frozen=True)
class VanishingPointFactor(Factor):
    nodes: Array
    """NODE records of the first floor poses, with their ranges of `observations`."""
    observations: Array
    noise: float
    """Multiplier of the segments' sigmas."""
    robust_width: float
    needs_line: bool
    """Whether only the segments of landmarks count."""

    def linearise(self, values: Values) -> Linearisation:
        state = values["floor_poses"], axis_vectors(values["azimuths"][:, 0])
        residuals, jacobians, indices = _terms(
            *state, self.nodes, self.observations, self.noise, self.needs_line
        )
        weights = robust_weights(residuals, self.robust_width)
        return Linearisation(residuals, jacobians, (ATTITUDE, AZIMUTH), indices, weights)


@kernel
def _terms(
    poses: Array, axes: Array, nodes: Array, observations: Array, noise: float, needs_line: bool
) -> tuple[Array, Array, Array]:
    most, n = nodes[-1].stop - nodes[0].start, 0
    residuals, jacobians = np.empty((most, 1)), np.empty((most, 1, 4))
    indices = np.empty((most, 2), np.int64)
    for k in range(len(nodes)):
        rotation = rotation_of(poses[k, 2], poses[k, 3], poses[k, 4])
        for i in range(nodes[k].start, nodes[k].stop):
            seen = observations[i]
            if needs_line and seen.line == NONE:
                continue
            normal, axis = rotated(rotation, seen.normal), triple(axes[seen.axis])
            root, jacobian = 1 / (noise * seen.sigma), by_angles(rotation, normal, axis)
            residuals[n, 0], jacobians[n, 0, 3] = root * dot(normal, axis), -root * jacobian[0]
            for a in range(3):
                jacobians[n, 0, a] = root * jacobian[a]
            # The vertical, axis 0, belongs to no frame.
            indices[n, 0], indices[n, 1] = k, (seen.axis - 1) // 2
            n += 1
    return residuals[:n], jacobians[:n], indices[:n]
