"""The newest keyframes, adjusted together with the depths of some of their pixels.

Tracking takes depth as given, and the depth filter takes poses as given, so an error in either
confirms itself. Only solving for both tells a turn from a step sideways.
"""

from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.graph.photometric_factors import (
    PATTERN,
    eliminate_depths,
    patch_equations,
    solve_depths,
)
from plumbline_slam.vision.depth_filter import MIN_INVERSE_DEPTH, DepthFilter
from plumbline_slam.vision.direct_alignment import Prior
from plumbline_slam.vision.gradient_image import Brightness, GradientImage, matched_brightness

SIZE = 8
HELD = 2
"""Of so many keyframes, so many of the oldest stay put: they carry the place and the scale."""
PATCH_CELLS = 1200
"""A keyframe holds the steepest pixel in each of so many cells of its image."""
ITERATIONS = 5
CONVERGED = 0.01
"""Pixels that the last step moves any image by."""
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
    shades: Array = field(default_factory=lambda: np.empty((0, len(PATTERN)), np.float32))
    priors: Array = field(default_factory=lambda: np.empty((0, 2)))
    """Of inverse depth: the value and its information."""
    variances: Array = field(default_factory=lambda: np.empty(0))
    """Of inverse depth, as the filter had them."""
    information: Array = field(default_factory=lambda: np.empty(0))
    """Of inverse depth, from the other images."""

    def take_patches(self, depths: DepthFilter) -> None:
        values, (columns, rows) = self.image.values, depths.pixels.T
        side = max(round(np.sqrt(values[..., 0].size / PATCH_CELLS)), 1)
        cells = rows // side * values.shape[1] + columns // side
        steepness = np.hypot(*values[rows, columns, 1:].T) * np.where(depths.support > 0, 1, 0.3)
        order = np.argsort(-steepness, kind="stable")
        chosen = order[np.unique(cells[order], return_index=True)[1]]
        inverse, variance = depths.smooth[chosen].T
        self.points = np.column_stack([depths.rays[chosen, :2], inverse])
        doubt = np.where(
            depths.is_seeded[chosen], SEED_DOUBT * variance, (FILTER_SIGMA * inverse) ** 2
        )
        self.priors = np.column_stack([inverse, 1 / (variance + doubt)])
        self.variances = variance
        around = depths.pixels[chosen, None] + PATTERN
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
        depths.shift(shape[0] * depths.smooth[:, 0] + depths.rays @ shape[1:])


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
        covariance = np.zeros((len(free), len(free)))
        for _ in range(ITERATIONS):
            patches = _Patches(members, brightness)
            hessian, gradient = patches.hessian + DAMPING * np.eye(len(free)), patches.gradient
            self._add_priors(hessian, gradient)
            covariance[np.ix_(free, free)] = np.linalg.inv(hessian[np.ix_(free, free)])
            step = -covariance @ gradient
            self._move(step, patches)
            if np.abs(step).max() * members[-1].image.camera.fx < CONVERGED:
                break
        before, newest = members[-2:]
        change = np.hstack([-se3.adjoint(se3.invert(newest.pose) @ before.pose), np.eye(6)])
        return change @ covariance[-12:, -12:] @ change.T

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

    def _move(self, steps: Array, patches: "_Patches") -> None:
        ends = np.cumsum([len(member.points) for member in self.members])[:-1]
        changes, informations = (np.split(each, ends) for each in patches.depth_steps(steps))
        for k, member in enumerate(self.members):
            member.pose = se3.renormalised(member.pose @ se3.from_vector(steps[6 * k :][:6]))
            inverse, member.information = member.points[:, 2], informations[k]
            change = np.clip(changes[k], -inverse / 2, inverse)
            member.points[:, 2] = np.maximum(inverse + change, MIN_INVERSE_DEPTH)


class _Patches:
    """What all patches say of the poses, once their depths are eliminated."""

    def __init__(self, members: list[Member], brightness: Array) -> None:
        """`brightness` (target x host x 2) is improved in place."""
        count = len(members)
        self._hosts = np.repeat(np.arange(count), [len(member.points) for member in members])
        points, shades, priors = (
            np.concatenate([getattr(member, name) for member in members])
            for name in ("points", "shades", "priors")
        )
        poses = np.array([member.pose for member in members])
        target_from_host = se3.invert(poses)[:, None] @ poses
        # For each host, in terms of how every target moves against it.
        systems = np.zeros((count, 6 * count, 6 * count + 1))
        self._by_point = np.empty((count, len(points), 9))
        for target, member in enumerate(members):
            image, own = member.image, slice(6 * target, 6 * target + 6)
            by_host, sums, self._by_point[target] = patch_equations(
                image.values,
                image.camera.intrinsics,
                image.noise,
                points,
                shades,
                self._hosts,
                target,
                target_from_host[target],
                brightness[target],
            )
            systems[:, own, own], systems[:, own, -1] = by_host[..., :6], by_host[..., 6]
            for host in range(count):
                brightness[target, host] = matched_brightness(sums[host], *brightness[target, host])
        self._own = np.column_stack([priors[:, 1], priors[:, 1] * (points[:, 2] - priors[:, 0])])
        eliminate_depths(self._by_point, self._hosts, self._own, systems)
        self._information = self._own[:, 0] - priors[:, 1]

        self._relative = np.tile(np.eye(6 * count), (count, 1, 1))
        for host, adjoints in enumerate(se3.adjoint(target_from_host).swapaxes(0, 1)):
            self._relative[host, :, 6 * host : 6 * host + 6] -= adjoints.reshape(-1, 6)
        carried = self._relative.swapaxes(1, 2) @ systems
        self.hessian = (carried[..., :-1] @ self._relative).sum(axis=0)
        self.gradient = carried[..., -1].sum(axis=0)

    def depth_steps(self, pose_steps: Array) -> tuple[Array, Array]:
        """Those that go with the poses' steps, and what the images know of each depth."""
        moves = self._relative @ pose_steps
        return solve_depths(self._by_point, self._hosts, self._own, moves), self._information
