"""Sliding-window photometric bundle adjustment of keyframe poses and patch depths.

Tracking takes depth as given, and the depth filter takes poses as given, so an error in either
confirms itself. Only solving for both separates rotation from sideways translation.

The depths are eliminated as the patches are compared, so the factor graph holds only the poses.
docs/internals/back_end.md has the time that this saves.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from plumbline_slam.backend.cholesky_solver import CholeskySolver
from plumbline_slam.backend.factor import Factor, Linearisation, roots_of
from plumbline_slam.backend.factor_graph import FactorGraph
from plumbline_slam.backend.factors.between import BetweenFactor
from plumbline_slam.backend.factors.pose_prior import PosePriorFactor
from plumbline_slam.backend.photometric_equations import PATTERN, eliminate_depths, patch_equations
from plumbline_slam.backend.variables import POSE, Block
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.direct.alignment import Prior
from plumbline_slam.frontend.direct.depth_filter import MIN_INVERSE_DEPTH, DepthFilter
from plumbline_slam.frontend.direct.gradient_image import Brightness, GradientImage
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.gauss_newton import robust_fit
from plumbline_slam.geometry.statistics import chi_square_gate

SIZE = 8
HELD = 2
"""Window size, and the number of oldest keyframes held fixed as the gauge of pose and scale."""
PATCH_CELLS = 1200
"""Number of image cells; a keyframe hosts a patch at the strongest gradient in each."""
UNSUPPORTED_WEIGHT = 0.3
"""Factor on the gradient magnitude of a pixel with no depth yet."""
ITERATIONS = 5
CONVERGED = 0.2
"""Image motion in pixels below which the iteration stops. The next adjustment continues from
there."""
FILTER_SIGMA = 0.5
"""Relative sigma of the prior from the depth filter. Its depths came from the poses being
optimised, so a tighter prior over thousands of patches would lock in their errors."""
SEED_VARIANCE_FACTOR = 30.0
"""Variance multiplier for seeded depths, whose errors are correlated."""
DAMPING = 100.0
"""Diagonal damping for unconstrained poses: a sigma of 0.1 m or radians."""
PRIOR_GATE = chi_square_gate(6, 0.95)
"""Chi-square beyond which a pose prior is down-weighted."""
SHAPE_SIGMA = 0.1
"""Relative prior sigma of the terms of the inverse depth correction in `Member.reshape`."""


@dataclass
class Member:
    image: GradientImage
    pose: Array
    """`world_from_camera`."""
    exposure: Brightness
    """Affine brightness from the first keyframe to this one."""
    step: Prior | None = None
    """Pose prior relative to the previous keyframe."""
    prior: Prior | None = None
    """Pose prior in the world frame."""
    is_held: bool = False
    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    """x and y at depth one, and inverse depth."""
    shades: Array = field(default_factory=lambda: np.empty((len(PATTERN), 0), np.float32))
    priors: Array = field(default_factory=lambda: np.empty((0, 2)))
    """Nx2 inverse depth priors: mean and information."""
    variances: Array = field(default_factory=lambda: np.empty(0))
    """The depth filter's inverse depth variances."""
    information: Array = field(default_factory=lambda: np.empty(0))
    """Inverse depth information from the other images."""

    def take_patches(self, depths: DepthFilter, most: int) -> None:
        """Select patches, enlarging the cells until no more than `most` contain an edge."""
        values, chosen = self.image.values, np.arange(len(depths.pixels))
        side = max(round(np.sqrt(values[..., 0].size / PATCH_CELLS)), 1)
        chosen = fine = _steepest(values, depths.pixels, depths.support, chosen, side)
        while len(chosen) > most:
            side += 1
            chosen = _steepest(values, depths.pixels, depths.support, fine, side)
        inverse, variance = depths.smooth[chosen].T
        self.points = self.image.camera.rays(depths.pixels[chosen])
        self.points[:, 2] = inverse
        extra_variance = np.where(
            depths.is_seeded[chosen], SEED_VARIANCE_FACTOR * variance, (FILTER_SIGMA * inverse) ** 2
        )
        self.priors = np.column_stack([inverse, 1 / (variance + extra_variance)])
        self.variances = variance
        around = depths.pixels[chosen] + PATTERN[:, None]
        self.shades = np.ascontiguousarray(values[around[..., 1], around[..., 0], 0])
        self.information = np.zeros(len(chosen))

    def reshape(self, depths: DepthFilter) -> None:
        """Correct the filter's depths by a fit to how the adjustment moved their patches.

        A wrong pose changes inverse depth by a multiple of itself, plus a plane.
        """
        before, change = self.priors[:, 0], self.points[:, 2] - self.priors[:, 0]
        terms = np.column_stack([before, self.points[:, :2], np.ones(len(before))])
        sigmas = np.sqrt(self.variances + 1 / (self.information + 1e-9))
        stiffness = np.diag([1.0, *[depths.typical**-2] * 3]) / SHAPE_SIGMA**2
        shape = robust_fit(terms / sigmas[:, None], -change / sigmas, stiffness, np.ones(4), 1)[0]
        depths.shift(shape[0] * depths.smooth[:, 0] + depths.on_plane(shape[1:]))


@kernel
def _steepest(values: Array, pixels: Array, support: Array, among: Array, side: int) -> Array:
    """Of the indices `among`, that of the best pixel in each square cell."""
    across = values.shape[1] // side + 1
    cells = across * (values.shape[0] // side + 1)
    best, merits = np.empty(cells, np.int64), np.zeros(cells)
    for i in among:
        column, row = pixels[i, 0], pixels[i, 1]
        merit = values[row, column, 1] ** 2 + values[row, column, 2] ** 2
        merit *= 1.0 if support[i] else UNSUPPORTED_WEIGHT**2
        cell = int((row + 0.5) / side) * across + int((column + 0.5) / side)
        if merit > merits[cell]:
            best[cell], merits[cell] = i, merit
    count = 0
    for cell in range(cells):
        best[count] = best[cell]
        count += merits[cell] > 0
    return best[:count]


class Window:
    def __init__(self, first: Member) -> None:
        self.members = [first]

    def add(self, member: Member) -> None:
        self.members = [*self.members[1 - SIZE :], member]
        if len(self.members) == SIZE:
            for old in self.members[:HELD]:
                old.is_held = True

    def adjust(self) -> Array:
        """Optimise the poses and patch depths. Returns the covariance of the newest step (6x6)."""
        members = self.members
        poses, solver = np.array([member.pose for member in members]), CholeskySolver()
        is_free = np.array([not member.is_held for member in members])
        graph, priors = FactorGraph({"poses": Block(poses, is_free)}, solver), self._priors()
        free = is_free.repeat(6)
        exposures = np.array([member.exposure for member in members])
        gains = exposures[:, None, 0] / exposures[:, 0]
        brightness = np.dstack([gains, exposures[:, None, 1] - gains * exposures[:, 1]])
        for _ in range(ITERATIONS):
            patches, hosts = self._linearise_patches(poses, brightness)
            step = np.zeros(len(free))
            step[free] = graph.solve([patches, *map(_capped, graph.linearise(priors))])
            graph.retract(step[free])
            for host in hosts:
                host.move_depths(step)
            if np.abs(step).max() * members[-1].image.camera.fx < CONVERGED:
                break
        for member, pose in zip(members, se3.renormalised(poses), strict=True):
            member.pose = pose
        covariance = np.zeros((len(free), len(free)))
        covariance[np.ix_(free, free)] = solver.covariance(graph.columns["poses"])
        before, newest = members[-2:]
        change = np.hstack([-se3.adjoint(se3.invert(newest.pose) @ before.pose), np.eye(6)])
        return change @ covariance[-12:, -12:] @ change.T

    def _linearise_patches(
        self, poses: Array, brightness: Array
    ) -> tuple[Linearisation, list["_Host"]]:
        """All patches as one measurement of all poses, with the depths eliminated.

        `brightness` (target x host x 2) is refined in place.
        """
        members, size = self.members, 6 * len(self.members)
        target_from_host = se3.invert(poses) @ poses[:, None]
        adjoints, hosts = se3.adjoint(target_from_host), []
        hessian, gradient = DAMPING * np.eye(size), np.zeros(size)
        for k, member in enumerate(members):
            if len(member.points):
                host = _Host(members, k, target_from_host[k], adjoints[k], brightness[:, k])
                hessian += host.hessian
                gradient += host.gradient
                hosts.append(host)
        root = lapack.dpotrf(hessian)[0]
        residuals = lapack.dtrtrs(root, gradient, trans=1)[0]
        slots, everyone = (POSE,) * len(members), np.arange(len(members))
        return Linearisation(residuals[None], root[None], slots, everyone[None]), hosts

    def _priors(self) -> list[Factor]:
        absolute = {k: each.prior for k, each in enumerate(self.members) if each.prior}
        steps = {k: each.step for k, each in enumerate(self.members) if each.step and k}
        factors: list[Factor] = []
        if absolute:
            factors.append(PosePriorFactor(np.array(list(absolute)), *_stacked(absolute)))
        if steps:
            pairs = np.array([(k - 1, k) for k in steps])
            factors.append(BetweenFactor(pairs, *_stacked(steps)))
        return factors


def _capped(priors: Linearisation) -> Linearisation:
    """Inliers keep their whole weight, and no prior's chi-square counts as more than the gate."""
    excess = (priors.residuals**2).sum(axis=1, keepdims=True) / PRIOR_GATE
    return priors._replace(weights=np.ones_like(priors.residuals) / np.maximum(excess, 1.0))


def _stacked(priors: dict[int, Prior]) -> tuple[Array, Array]:
    """Their poses, and the square roots of their information."""
    poses, information = map(np.array, zip(*priors.values(), strict=True))
    return poses, roots_of(information)


class _Host:
    """The normal equations of all poses from one member's patches, with depths eliminated."""

    def __init__(
        self,
        members: list[Member],
        index: int,
        target_from_host: Array,
        adjoints: Array,
        brightness: Array,
    ) -> None:
        """The arrays are indexed by target."""
        self._member = host = members[index]
        targets = [k for k in range(len(members)) if k != index]
        size, (prior, information) = 6 * len(targets), host.priors.T
        self._couplings = np.empty((size, len(host.points)))
        self._own = np.array([information, information * (host.points[:, 2] - prior)])
        # The system's variables are each target's motion relative to the host.
        system = np.zeros((size, size + 1))
        for slot, k in enumerate(targets):
            image, rows = members[k].image, slice(6 * slot, 6 * slot + 6)
            normal = patch_equations(
                image.values,
                image.camera.intrinsics,
                image.noise,
                host.points,
                host.shades,
                target_from_host[k],
                brightness[k],
                self._couplings[rows],
                self._own,
            )
            system[rows, rows], system[rows, -1] = normal[:6, :6], normal[:6, 6]
        system -= eliminate_depths(self._couplings, self._own)[:-1]
        own, eye = -adjoints[targets].reshape(-1, 6), np.eye(size)
        self._relative = np.hstack([eye[:, : 6 * index], own, eye[:, 6 * index :]])
        carried = self._relative.T @ system
        self.hessian, self.gradient = carried[:, :-1] @ self._relative, carried[:, -1]

    def move_depths(self, pose_steps: Array) -> None:
        """Back-substitute the pose steps to update the inverse depths."""
        member, (hessian, gradient) = self._member, self._own
        change = -(gradient + self._relative @ pose_steps @ self._couplings) / hessian
        inverse = member.points[:, 2]
        change = np.minimum(np.maximum(change, -inverse / 2), inverse)
        member.points[:, 2] = np.maximum(inverse + change, MIN_INVERSE_DEPTH)
        member.information = hessian - member.priors[:, 1]
