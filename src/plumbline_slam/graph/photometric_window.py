"""The newest keyframes, adjusted together with the depths of some of their pixels.

Tracking takes depth as given, and the depth filter takes poses as given, so an error in either
confirms itself. Only solving for both tells a turn from a step sideways.
"""

from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.graph.photometric_factors import PATTERN, patch_equations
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
            hessian, gradient, coupling, own, pull = self._equations(brightness)
            self._add_priors(hessian, gradient)
            scaled = coupling.T / own
            reduced = hessian - scaled @ coupling + DAMPING * np.eye(len(free))
            covariance[np.ix_(free, free)] = np.linalg.inv(reduced[np.ix_(free, free)])
            step = covariance @ (scaled @ pull - gradient)
            self._move(step.reshape(-1, 6), -(pull + coupling @ step) / own)
            if np.abs(step).max() * members[-1].image.camera.fx < CONVERGED:
                break
        before, newest = members[-2:]
        change = np.hstack([-se3.adjoint(se3.invert(newest.pose) @ before.pose), np.eye(6)])
        return change @ covariance[-12:, -12:] @ change.T

    def _equations(self, brightness: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The poses' Hessian and gradient; each depth's coupling with them, Hessian and gradient.

        `brightness` (target x host x 2) is improved in place.
        """
        members, count = self.members, len(self.members)
        sizes = [len(member.points) for member in members]
        hosts, ends = np.repeat(np.arange(count), sizes), np.cumsum(sizes)
        points, shades, priors = (
            np.concatenate([getattr(member, name) for member in members])
            for name in ("points", "shades", "priors")
        )
        poses = np.array([member.pose for member in members])
        target_from_host = se3.invert(poses)[:, None] @ poses
        by_pair, by_point = np.empty((count, count, 6, 7)), np.empty((len(points), count, 9))
        for target, member in enumerate(members):
            by_pair[target], sums, by_point[:, target] = patch_equations(
                member.image.values,
                member.image.camera.intrinsics,
                member.image.noise,
                points,
                shades,
                hosts,
                target,
                target_from_host[target],
                brightness[target],
            )
            for host in range(count):
                brightness[target, host] = matched_brightness(sums[host], *brightness[target, host])

        # How a target moves against a host when each of the window's poses moves.
        relative = np.zeros((count, count, 6, count, 6))
        for k, adjoints in enumerate(se3.adjoint(target_from_host).swapaxes(0, 1)):
            relative[k, :, :, k] += np.eye(6)
            relative[:, k, :, k] -= adjoints
        relative = relative.reshape(count, count, 6, -1)
        stacked = relative.reshape(-1, 6 * count)
        hessian = stacked.T @ (by_pair[..., :6] @ relative).reshape(stacked.shape)
        coupling = np.empty((len(points), 6 * count))
        for host, member in enumerate(members):
            own = slice(ends[host] - sizes[host], ends[host])
            spread = relative[:, host].reshape(6 * count, -1)
            coupling[own] = by_point[own, :, :6].reshape(-1, 6 * count) @ spread
            member.information = by_point[own, :, 6].sum(axis=1)
        information = by_point[..., 6].sum(axis=1) + priors[:, 1]
        pull = by_point[..., 7].sum(axis=1) + priors[:, 1] * (points[:, 2] - priors[:, 0])
        return hessian, stacked.T @ by_pair[..., 6].ravel(), coupling, information, pull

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

    def _move(self, steps: Array, depth_steps: Array) -> None:
        ends = np.cumsum([len(member.points) for member in self.members])
        parts = np.split(depth_steps, ends[:-1])
        for member, step, change in zip(self.members, steps, parts, strict=True):
            member.pose = se3.renormalised(member.pose @ se3.from_vector(step))
            inverse = member.points[:, 2]
            change = np.clip(change, -inverse / 2, inverse)
            member.points[:, 2] = np.maximum(inverse + change, MIN_INVERSE_DEPTH)
