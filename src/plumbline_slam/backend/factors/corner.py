"""A wall-floor corner seen from a floor pose. The corner is a floor pose too, along its wall."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.factor import Factor, Linearisation, Values, robust_weights
from plumbline_slam.backend.variables import (
    FLOOR_POSE,
)
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.triples import (
    dot,
    plus,
    triple,
)


@dataclass(frozen=True)
class CornerFactor(Factor):
    pairs: Array
    """Nx2 floor poses: the viewer, and the corner."""
    viewer_from_corner: Array
    """Nx3. The direction is not wrapped: it must be near to what the poses give."""
    roots: Array
    """Nx3x3 square roots of the information, along the viewer's axes."""
    robust_width: float
    """In sigmas, of a Geman-McClure kernel."""

    def linearise(self, values: Values) -> Linearisation:
        measured = self.pairs, self.viewer_from_corner, self.roots
        residuals, jacobians = _terms(values["floor_poses"], *measured)
        weights = robust_weights(residuals, self.robust_width) ** 2
        return Linearisation(residuals, jacobians, (FLOOR_POSE, FLOOR_POSE), self.pairs, weights)


@kernel
def _terms(poses: Array, pairs: Array, measured: Array, roots: Array) -> tuple[Array, Array]:
    residuals, jacobians = np.empty((len(pairs), 3)), np.empty((len(pairs), 3, 6))
    for n in range(len(pairs)):
        viewer, corner = poses[pairs[n, 0]], poses[pairs[n, 1]]
        cosine, sine = math.cos(viewer[2]), math.sin(viewer[2])
        x, y = corner[0] - viewer[0], corner[1] - viewer[1]
        ahead, left = cosine * x + sine * y, cosine * y - sine * x
        error = plus((ahead, left, corner[2] - viewer[2]), -1.0, triple(measured[n]))
        for r in range(3):
            root = triple(roots[n, r])
            by_x, by_y = dot(root, (cosine, -sine, 0.0)), dot(root, (sine, cosine, 0.0))
            residuals[n, r] = dot(root, error)
            for a, value in enumerate(
                (-by_x, -by_y, dot(root, (left, -ahead, -1.0)), by_x, by_y, root[2])
            ):
                jacobians[n, r, a] = value
    return residuals, jacobians
