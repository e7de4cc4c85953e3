"""The factor graph of floor poses and wall-floor corners (Ta et al., Sec. 4.2)."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from plumbline_slam.backend.factor import Factor, roots_of
from plumbline_slam.backend.factor_graph import FactorGraph
from plumbline_slam.backend.factors.corner import CornerFactor
from plumbline_slam.backend.factors.odometry import OdometryFactor
from plumbline_slam.backend.factors.prior import PriorFactor
from plumbline_slam.backend.variables import FLOOR_POSE, YAW, Block
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.statistics import chi_square_gate

ROBUST_WIDTH = math.sqrt(2 * chi_square_gate(2, 0.95))
"""In sigmas. At twice the gate, Geman-McClure weighs as dynamic covariance scaling would."""
DIRECTION_SIGMA = math.radians(10.0)
MAX_DIRECTION_RESIDUAL = math.radians(30.0)
"""An observation with a larger direction residual shows a corner's other wall, and constrains only
the position."""
ITERATIONS_PER_WIDTH = 2


class CornerGraph:
    """Poses and corners are numbered as in `estimates` (Nx3), the poses first."""

    def __init__(self, estimates: Array, fixed: Collection[int]) -> None:
        self._poses, is_free = estimates.astype(float), np.ones(len(estimates), bool)
        is_free[list(fixed)] = False
        no_offset = Block(np.zeros((1, 1)), is_free=False)
        self._graph = FactorGraph(
            {"floor_poses": Block(self._poses, is_free), "yaw_offset": no_offset}
        )
        self._factors: list[Factor] = []
        self._corners: list[CornerFactor] = []

    def add_steps(self, sigmas: Array, steps: Array) -> None:
        """Odometry from each pose to the next; `sigmas` (Nx2) are metres and radians."""
        pairs = np.arange(len(steps))[:, None] + (0, 1)
        self._factors.append(OdometryFactor(pairs, steps, sigmas))

    def add_headings(self, sigmas: Array, yaws: Array) -> None:
        """Each pose's measured heading. An infinite sigma means that it has none."""
        which = np.flatnonzero(np.isfinite(sigmas))
        nearest = self._poses[which, 2] + se2.wrapped(yaws[which] - self._poses[which, 2])
        self._factors.append(
            PriorFactor(YAW, which, nearest[:, None], 1 / sigmas[which, None, None])
        )

    def add_observations(
        self, viewers: Array, seen: Array, poses: Array, covariances: Array
    ) -> None:
        """`poses` (Nx3) and their positions' `covariances` (Nx2x2) are in each viewer's frame."""
        expected = self._poses[seen, 2] - self._poses[viewers, 2]
        residuals = se2.wrapped(poses[:, 2] - expected, math.pi)
        measured = np.column_stack([poses[:, :2], expected + residuals])
        roots = _roots(np.linalg.inv(covariances), np.abs(residuals) < MAX_DIRECTION_RESIDUAL)
        pairs = np.column_stack([viewers, seen])
        self._corners.append(CornerFactor(pairs, measured, roots, ROBUST_WIDTH))

    def add_priors(self, which: Array, points: Array, informations: Array, counts: Array) -> None:
        """Corner priors, each replacing `counts` observations. Directions stay as they are."""
        means = np.column_stack([points, self._poses[which, 2]])
        self._factors.append(PriorFactor(FLOOR_POSE, which, means, _roots(informations, counts)))

    def solved(self, widths: Sequence[float] = (1.0,)) -> Array:
        """The estimates, after the kernel narrows through these multiples of its chi-square."""
        for width in ROBUST_WIDTH * np.sqrt(widths):
            corners = [replace(each, robust_width=width) for each in self._corners]
            self._graph.optimise([*self._factors, *corners], ITERATIONS_PER_WIDTH)
        return self._poses


def _roots(position_information: Array, direction_counts: Array) -> Array:
    roots = np.zeros((len(direction_counts), 3, 3))
    roots[:, :2, :2] = roots_of(position_information)
    roots[:, 2, 2] = np.sqrt(direction_counts, dtype=float) / DIRECTION_SIGMA
    return roots
