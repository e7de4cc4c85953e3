"""Aligning a view with a keyframe's template, by depth and by grey values at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.vision.pose_system import DAMPING, PoseSystem, solve_small
from plumbline_slam.vision.template import AT_REST, Template
from plumbline_slam.vision.view import LEVELS, View
from plumbline_slam.vision.warp import WARP_TERMS

ITERATIONS = (3, 3, 5, 12)
"""At most, per level, finest first."""
PRIOR_WEIGHTS = (1.0, 0.3, 0.03, 0.01)
"""Coarse levels heed priors only where the images say nothing, so a jolt cannot hold them back."""
PRIOR_WIDTH = 3.0
"""The sigmas at which a prior has half its weight: motion is mostly smooth, but not always."""
CONVERGED_PIXELS = (0.1, 0.15, 0.15, 0.08)
"""A level ends when a step moves the image by less than this many of its pixels. The coarsest
must not stop on its way, and the middle ones need only get near."""
WARP_LEVEL = 1
"""The warp is smooth, so the samples of this level show its effect well enough."""


@dataclass(frozen=True)
class Prior:
    """What else is known of the pose."""

    key_from_camera: Array
    information: Array
    """6x6, of a small motion of the camera."""


@dataclass(frozen=True)
class Alignment:
    key_from_camera: Array
    information: Array
    """6x6, from the images alone: zero along any direction that they leave open."""
    surface_count: int
    """Surface samples that met a depth reading."""
    surface_agreement: float
    """The share of those whose depth agrees."""
    edge_count: int
    """Edge samples in view."""
    edge_agreement: float
    """The share of those that were found again."""


def align(
    template: Template,
    levels: list[View],
    guess: Array,
    priors: Sequence[Prior] = (),
    coarsest: int = LEVELS - 1,
    velocity: Array = AT_REST,
) -> Alignment:
    """Refine the `guess` of `key_from_camera` by robust Gauss-Newton steps, coarse to fine.

    `velocity` is the camera's at this view, as a small motion per second.
    """
    pose, equations = guess, PoseSystem(template, levels, guess, velocity)
    radians_per_step = np.repeat([1 / template.typical_depth, 1.0], 3)
    priors_from_key = se3.invert(np.reshape([p.key_from_camera for p in priors], (-1, 4, 4)))
    informations = np.reshape([prior.information for prior in priors], (-1, 6, 6))
    for level in range(coarsest, -1, -1):
        for _ in range(ITERATIONS[level]):
            system = equations.linearise(pose, level)
            hessian, gradient = system[:, :6] + DAMPING, system[:, 6].copy()
            errors = se3.to_vector(priors_from_key @ pose)
            pulls = np.einsum("nij,nj->ni", informations, errors)
            weights = PRIOR_WEIGHTS[level] / (1 + (pulls * errors).sum(axis=1) / PRIOR_WIDTH**2)
            hessian += np.einsum("n,nij->ij", weights, informations)
            gradient += weights @ pulls
            step = -solve_small(hessian, gradient)
            pose = pose @ se3.from_vector(step)
            equations.follow(step)
            pixels = np.abs(step * radians_per_step).max() * levels[level].camera.fx
            if pixels < CONVERGED_PIXELS[level]:
                break
    information = (system[:, :6] + system[:, :6].T) / 2
    return Alignment(se3.renormalised(pose), information, *equations.agreement)


def warp_response(
    template: Template, levels: list[View], key_from_camera: Array, velocity: Array = AT_REST
) -> Array:
    """6xWARP_TERMS: how an aligned pose would move if a warp were taken out of both depths."""
    equations = PoseSystem(template, levels, key_from_camera, velocity)
    equations.linearise(key_from_camera, WARP_LEVEL)
    equations.follow(np.zeros(6))
    system = equations.linearise(key_from_camera, WARP_LEVEL, with_warp=True)
    if not system.any():
        return np.zeros((6, WARP_TERMS))
    return -solve_small(system[:, :6] + DAMPING, system[:, 7:])
