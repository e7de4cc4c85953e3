"""The newest keyframes, adjusted together with the depths of some of their pixels.

Tracking takes depth as given, and the depth filter takes poses as given, so an error in either
confirms itself. Only solving for both tells a turn from a step sideways.
"""

from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.graph.photometric_factors import PATTERN, eliminate_depths, patch_equations
from plumbline_slam.kernels import kernel
from plumbline_slam.vision.depth_filter import MIN_INVERSE_DEPTH, DepthFilter
from plumbline_slam.vision.direct_alignment import Prior
from plumbline_slam.vision.gradient_image import Brightness, GradientImage

SIZE = 8
HELD = 2
"""Of so many keyframes, so many of the oldest stay put: they carry the place and the scale."""
PATCH_CELLS = 1200
"""A keyframe holds the steepest pixel in each of so many cells of its image."""
UNSUPPORTED_WORTH = 0.3
"""The share of its steepness that counts for a pixel with no depth yet."""
ITERATIONS = 5
CONVERGED = 0.2
"""Pixels that the last step moves any image by. The next adjustment goes on from there."""
FILTER_SIGMA = 0.5
"""The share by which a patch may leave the filter's depth. That came from the very poses which are
in question: any more trust in it, over thousands of patches, would hold their errors in place."""
SEED_DOUBT = 30.0
"""The variances of given depths are multiplied by this, since they share their errors."""
DAMPING = 100.0
"""Information that holds a pose where nothing measures it: a sigma of 0.1 m or radians."""
MAX_PRIOR_CHI_SQUARE = 12.0
"""Beyond this a prior counts for less and less."""
SHAPE_SIGMA = 0.1
"""The share by which the filter's inverse depths may be out of shape."""


@dataclass
class Member:
    image: GradientImage
    pose: Array
    """`world_from_camera`."""
    exposure: Brightness
    """From the first keyframe to this one."""
    step: Prior | None = None
    """From the keyframe before."""
    fix: Prior | None = None
    """From the world."""
    is_held: bool = False
    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    """x and y at depth one, and inverse depth."""
    shades: Array = field(default_factory=lambda: np.empty((len(PATTERN), 0), np.float32))
    priors: Array = field(default_factory=lambda: np.empty((0, 2)))
    """Of inverse depth: the value and its information."""
    variances: Array = field(default_factory=lambda: np.empty(0))
    """Of inverse depth, as the filter had them."""
    information: Array = field(default_factory=lambda: np.empty(0))
    """Of inverse depth, from the other images."""

    def take_patches(self, depths: DepthFilter, most: int) -> None:
        """The cells are made larger until no more than `most` have an edge."""
        values, chosen = self.image.values, np.arange(len(depths.pixels))
        side = max(round(np.sqrt(values[..., 0].size / PATCH_CELLS)), 1)
        chosen = fine = _steepest(values, depths.pixels, depths.support, chosen, side)
        while len(chosen) > most:
            side += 1
            chosen = _steepest(values, depths.pixels, depths.support, fine, side)
        inverse, variance = depths.smooth[chosen].T
        self.points = self.image.camera.rays(depths.pixels[chosen])
        self.points[:, 2] = inverse
        doubt = np.where(
            depths.is_seeded[chosen], SEED_DOUBT * variance, (FILTER_SIGMA * inverse) ** 2
        )
        self.priors = np.column_stack([inverse, 1 / (variance + doubt)])
        self.variances = variance
        around = depths.pixels[chosen] + PATTERN[:, None]
        self.shades = np.ascontiguousarray(values[around[..., 1], around[..., 0], 0])
        self.information = np.zeros(len(chosen))

    def reshape(self, depths: DepthFilter) -> None:
        """Bend the filter's depths as the adjustment moved the patches taken from them.

        A wrong pose changes inverse depth by a multiple of itself, plus a plane.
        """
        before, change = self.priors[:, 0], self.points[:, 2] - self.priors[:, 0]
        terms = np.column_stack([before, self.points[:, :2], np.ones(len(before))])
        variances = self.variances + 1 / (self.information + 1e-9)
        stiffness = np.diag([1.0, *[depths.typical**-2] * 3]) / SHAPE_SIGMA**2
        shape = np.zeros(4)
        for _ in range(4):
            weighted = terms.T / (variances + (change - terms @ shape) ** 2)
            shape = np.linalg.solve(weighted @ terms + stiffness, weighted @ change)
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
        merit *= 1.0 if support[i] else UNSUPPORTED_WORTH**2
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
        """Move the poses and the patches. Gives the covariance of the newest step (6x6)."""
        members = self.members
        free = np.repeat([not member.is_held for member in members], 6)
        exposures = np.array([member.exposure for member in members])
        gains = exposures[:, None, 0] / exposures[:, 0]
        brightness = np.dstack([gains, exposures[:, None, 1] - gains * exposures[:, 1]])
        both_free = np.ix_(free, free)
        for _ in range(ITERATIONS):
            hessian, gradient, hosts = self._patch_equations(brightness)
            self._add_priors(hessian, gradient)
            step = np.zeros(len(free))
            step[free] = np.linalg.solve(hessian[both_free], -gradient[free])
            self._move(step, hosts)
            if np.abs(step).max() * members[-1].image.camera.fx < CONVERGED:
                break
        covariance = np.zeros_like(hessian)
        covariance[both_free] = np.linalg.inv(hessian[both_free])
        before, newest = members[-2:]
        change = np.hstack([-se3.adjoint(se3.invert(newest.pose) @ before.pose), np.eye(6)])
        return change @ covariance[-12:, -12:] @ change.T

    def _patch_equations(self, brightness: Array) -> tuple[Array, Array, list["_Host"]]:
        """Of all poses, once the depths are eliminated. `brightness` (target x host x 2) is
        improved in place."""
        members, size = self.members, 6 * len(self.members)
        poses = np.array([member.pose for member in members])
        target_from_host = se3.invert(poses) @ poses[:, None]
        adjoints, hosts = se3.adjoint(target_from_host), []
        hessian, gradient = DAMPING * np.eye(size), np.zeros(size)
        for k, member in enumerate(members):
            if len(member.points):
                host = _Host(members, k, target_from_host[k], adjoints[k], brightness[:, k])
                hessian += host.hessian
                gradient += host.gradient
                hosts.append(host)
        return hessian, gradient, hosts

    def _add_priors(self, hessian: Array, gradient: Array) -> None:
        for k, member in enumerate(self.members):
            for prior, is_step in ((member.fix, False), (member.step if k else None, True)):
                if prior is None:
                    continue
                jacobian, pose = np.eye(6, len(gradient), 6 * k), member.pose
                if is_step:
                    pose = se3.invert(self.members[k - 1].pose) @ pose
                    jacobian[:, 6 * k - 6 : 6 * k] = -se3.adjoint(se3.invert(pose))
                error = se3.to_vector(se3.invert(prior.key_from_camera) @ pose)
                excess = error @ prior.information @ error / MAX_PRIOR_CHI_SQUARE
                weighted = jacobian.T @ prior.information / max(excess, 1.0)
                hessian += weighted @ jacobian
                gradient += weighted @ error

    def _move(self, steps: Array, hosts: list["_Host"]) -> None:
        poses = np.array([member.pose for member in self.members])
        poses = se3.renormalised(poses @ se3.from_vector(steps.reshape(-1, 6)))
        for member, pose in zip(self.members, poses, strict=True):
            member.pose = pose
        for host in hosts:
            host.move_depths(steps)


class _Host:
    """What one member's patches say of all poses, once their depths are eliminated."""

    def __init__(
        self,
        members: list[Member],
        index: int,
        target_from_host: Array,
        adjoints: Array,
        brightness: Array,
    ) -> None:
        """The arrays are by target."""
        self._member = host = members[index]
        targets = [k for k in range(len(members)) if k != index]
        size, (prior, information) = 6 * len(targets), host.priors.T
        self._couplings = np.empty((size, len(host.points)))
        self._own = np.array([information, information * (host.points[:, 2] - prior)])
        # The system is in terms of how every target moves against the host.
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
        """By the steps that go with those of the poses."""
        member, (hessian, gradient) = self._member, self._own
        change = -(gradient + self._relative @ pose_steps @ self._couplings) / hessian
        inverse = member.points[:, 2]
        change = np.minimum(np.maximum(change, -inverse / 2), inverse)
        member.points[:, 2] = np.maximum(inverse + change, MIN_INVERSE_DEPTH)
        member.information = hessian - member.priors[:, 1]
