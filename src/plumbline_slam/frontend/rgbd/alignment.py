"""Aligning a view with a keyframe's template, by depth and by grey values at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.rgbd.calibration import Timing
from plumbline_slam.frontend.rgbd.normal_equations import DAMPING
from plumbline_slam.frontend.rgbd.pose_system import (
    MotionDistortion,
    Pairing,
    combined,
    motion_distortion_of,
    paired,
    terms_at,
)
from plumbline_slam.frontend.rgbd.template import Template
from plumbline_slam.frontend.rgbd.view import LEVELS, View
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.pose_steps import step_between, stepped
from plumbline_slam.geometry.small_matrices import plus, product, solve

ITERATIONS = (3, 3, 5, 12)
"""Most iterations per level, finest first."""
PRIOR_WEIGHTS = (1.0, 0.3, 0.03, 0.01)
"""Prior weight per level, finest first. Low on coarse levels, so a prior cannot block a jolt."""
PRIOR_WIDTH = 3.0
"""Cauchy width of a prior, in sigmas: motion is mostly smooth, but not always."""
CONVERGED_PIXELS = (0.1, 0.15, 0.15, 0.08)
"""Per level, finest first: iteration stops when a step moves the image by fewer of its pixels. The
coarsest level must not stop early; the middle ones need only get close."""
MAX_DELAY_SIGMAS = 4.0
"""Bound on a frame's estimated delay, in sigmas: more indicates a wrong calibration or pose."""


@dataclass(frozen=True)
class Prior:
    """A Gaussian prior on the pose."""

    key_from_camera: Array
    information: Array
    """6x6, of a small motion of the camera."""


@dataclass(frozen=True)
class Alignment:
    key_from_camera: Array
    information: Array
    """6x6, from the images alone: zero along unobservable directions."""
    surface_count: int
    """Number of surface samples that project onto a depth reading."""
    surface_agreement: float
    """Share of `surface_count` whose depth agrees."""
    edge_count: int
    """Number of edge samples in view."""
    edge_agreement: float
    """Share of `edge_count` whose gradient agrees."""
    timing: Timing = field(default_factory=Timing)
    """The view's timing, with the estimated delay."""
    nuisance: Array = field(default_factory=lambda: np.array([1.0, 0.0, 0.0, 0.0]))
    """Brightness gain and offset, and the view's and the keyframe's delays; see `terms_at`."""


def align(
    template: Template,
    levels: list[View],
    guess: Array,
    priors: Sequence[Prior] = (),
    coarsest: int = LEVELS - 1,
    timing_at: Callable[[Array], Timing] | None = None,
) -> Alignment:
    """Refine the `guess` of `key_from_camera` by robust Gauss-Newton steps, coarse to fine.

    `timing_at` gives a view's timing from its pose, if the view is not yet corrected for it.
    """
    pose, view, key = np.array(guess, float, order="C"), levels[0], template.timing
    timing = view.timing
    nuisance = np.array([1.0, 0.0, timing.delay / timing.delay_sigma, key.delay / key.delay_sigma])
    prior_poses = np.reshape([prior.key_from_camera for prior in priors], (-1, 4, 4))
    informations = np.reshape([prior.information for prior in priors], (-1, 6, 6))
    for level in range(coarsest, -1, -1):
        if level in (coarsest, 1):
            timing = timing_at(pose) if timing_at else timing
            skew = motion_distortion_of(template, view, pose, timing)
        pair = paired(template, levels, level)
        pose, system, counts = _refined(
            pair, pose, nuisance, skew, prior_poses, informations, template.typical_depth
        )
    surface_count, surface_agreeing, edge_count, edge_agreeing = counts
    return Alignment(
        se3.renormalised(pose),
        (system[:, :6] + system[:, :6].T) / 2,
        surface_count,
        surface_agreeing / max(surface_count, 1),
        edge_count,
        edge_agreeing / max(edge_count, 1),
        replace(timing, delay=float(nuisance[2]) * timing.delay_sigma),
        nuisance,
    )


@kernel
def _refined(
    pair: Pairing,
    pose: Array,
    nuisance: Array,
    skew: MotionDistortion,
    prior_poses: Array,
    informations: Array,
    depth: float,
) -> tuple[Array, Array, tuple[int, int, int, int]]:
    """The pose after one level's steps, with the last system and counts. Changes `nuisance`."""
    for _ in range(ITERATIONS[pair.level]):
        surface, edges = terms_at(pair, pose, nuisance, skew)
        system, by_step = combined(surface, edges, nuisance, skew)
        total = system.copy()
        for k in range(len(informations)):
            residual = step_between(prior_poses[k], pose)
            _add_prior(total, residual, informations[k], PRIOR_WEIGHTS[pair.level])
        # The solution leads uphill, so the step is its negative.
        uphill = solve(plus(DAMPING.copy(), 1.0, total[:, :6].copy()), total[:, 6:].copy())
        pose, radians = stepped(pose, -uphill.ravel()), 0.0
        for i in range(6):
            radians = max(radians, abs(uphill[i, 0]) / (depth if i < 3 else 1.0))
        for k in range(4):
            nuisance[k] -= by_step[k, 6]
            for i in range(6):
                nuisance[k] += by_step[k, i] * uphill[i, 0]
        for k in range(2, 4):
            nuisance[k] = min(max(nuisance[k], -MAX_DELAY_SIGMAS), MAX_DELAY_SIGMAS)
        if radians * pair.intrinsics[0] < CONVERGED_PIXELS[pair.level]:
            break
    return pose, system, (surface.in_view, surface.agreeing, edges.in_view, edges.agreeing)


@kernel
def _add_prior(system: Array, error: Array, information: Array, weight: float) -> None:
    gradient, squared = product(information, error.reshape(6, 1)), 0.0
    for i in range(6):
        squared += gradient[i, 0] * error[i]
    weight /= 1 + squared / PRIOR_WIDTH**2
    for i in range(6):
        system[i, 6] += weight * gradient[i, 0]
        for j in range(6):
            system[i, j] += weight * information[i, j]
