"""A step of the filter as a keyframe, once all particles share it."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.triples import rotated, rotation_of
from plumbline_slam.map.landmarks.half_lines import NO_HALF_LINES, HalfLines
from plumbline_slam.modes.particle.birth import PRIOR_INVERSE_DEPTH, PRIOR_SIGMA
from plumbline_slam.modes.particle.groups import MAX_GROUPS, is_accepted
from plumbline_slam.modes.particle.half_line import meeting, view_of
from plumbline_slam.modes.particle.messages import ParticleKeyframe
from plumbline_slam.modes.particle.particles import ParticleFilter
from plumbline_slam.sensors.grounding import tilted
from plumbline_slam.vehicle.line_messages import LineFeatures, LineStructure


@dataclass(frozen=True)
class Pending:
    """A step that is not yet shared."""

    seen: LineStructure
    features: LineFeatures
    ids: Array
    """Each segment's landmark id."""
    step_variance: float
    drift: Array
    is_unconfirmed: bool
    has_slipped: bool = False
    """Whether the walls have since contradicted its heading."""

    @staticmethod
    def of(
        seen: LineStructure, features: LineFeatures, ids: Array, particles: ParticleFilter
    ) -> "Pending":
        uncertainty = particles.step_variances[0], particles.drift, particles.is_unconfirmed
        return Pending(seen, features, ids, *uncertainty)


def keyframe_of(
    step: Pending,
    number: int,
    before: se2.Pose2,
    shared: Array,
    particles: ParticleFilter,
    slot_ids: Array,
) -> ParticleKeyframe:
    """`shared` is the path pose and then the local pose. Depths are the best particle's, as of now.

    A step that slipped gives no lines, so no loop or localisation can inherit its heading.
    """
    seen, features, place, pose = step.seen, step.features, shared[:3], shared[3:]
    segments, slots = np.nonzero((step.ids[:, None] == slot_ids) & (slot_ids > 0))
    lines = particles.landmarks.of(particles.best, slots)
    depths = np.tile([PRIOR_INVERSE_DEPTH, PRIOR_SIGMA], (len(step.ids), 2, 1))
    height = float(seen.ground_from_camera[2, 3])
    # Strided indices would be another signature, to be compiled in mid-run.
    _write_depths(lines, segments.copy(), features.lines.ends, pose, height, depths)
    ends = features.lines.ends @ np.array(rotation_of(0.0, *pose[3:]))
    inverse_depth, sigmas = (depths[..., k].astype(np.float32) for k in range(2))
    found = HalfLines(step.ids, ends.astype(np.float32), inverse_depth, sigmas, features.patches)
    return ParticleKeyframe(
        stamp=seen.stamp,
        id=number,
        step=np.array(se2.between(before, tuple(place.tolist()))),
        step_variance=float(step.step_variance),
        position_variance=float(step.drift[0, 0] + step.drift[1, 1]) / 2,
        heading_variance=float(step.drift[2, 2]),
        ground_from_camera=tilted(seen.ground_from_camera, *pose[3:]),
        base=seen.base,
        pixel=1 / features.camera.fx,
        azimuths=_accepted_azimuths(particles.groups, particles.best) - place[2],
        lines=NO_HALF_LINES if step.has_slipped else found,
        descriptor=features.descriptor,
        rays=features.rays,
    )


@kernel
def _accepted_azimuths(groups: Array, particle: int) -> Array:
    chosen = np.array([is_accepted(groups[particle], group) for group in range(MAX_GROUPS)])
    return groups[particle].state[:MAX_GROUPS][chosen]


@kernel
def _write_depths(
    lines: Array, segments: Array, ends: Array, pose: Array, height: float, depths: Array
) -> None:
    rotation, centre = view_of(pose, height)
    for i in range(len(lines)):
        for end in range(2 if lines[i].odds > 0 else 0):
            _, inverse_depth, sigma = meeting(
                lines[i], centre, rotated(rotation, ends[segments[i], end])
            )
            if sigma < PRIOR_SIGMA and inverse_depth > -3 * sigma:
                depths[segments[i], end, 0], depths[segments[i], end, 1] = (
                    max(inverse_depth, 0),
                    sigma,
                )
