"""Feature management: finds the filter's landmarks in each image, and initialises new ones."""

from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.features.patch_search import cornerness, keep_patch
from plumbline_slam.frontend.lines.collinear import length_of
from plumbline_slam.frontend.lines.segment_flow import LOST, follow_segments
from plumbline_slam.geometry.triples import rotated, rotation_of
from plumbline_slam.modes.particle import data_association
from plumbline_slam.modes.particle.birth import BIRTH
from plumbline_slam.modes.particle.data_association import LOOK, Lens
from plumbline_slam.modes.particle.half_line import meeting, view_of
from plumbline_slam.modes.particle.landmarks import SLOTS
from plumbline_slam.modes.particle.missed_turn import missed_turn
from plumbline_slam.modes.particle.particles import ParticleFilter
from plumbline_slam.vehicle.line_messages import LineFeatures

MIN_EXISTENCE = 0.05
"""A slot is freed when the particles that have its landmark weigh less than this in total."""
MIN_CORNERNESS = 0.12
"""Minimum corner response of an end point. A weaker end is where the edge fades or leaves the
image, and is not repeatable."""
MAX_ZOOM = 1.5
"""An end point's patch is cut anew when its area has changed by this factor."""


class Shot(NamedTuple):
    features: LineFeatures
    lens: Lens
    height: float


class Matches(NamedTuple):
    expected: Array
    """The slots whose landmarks should have been found."""
    observations: Array
    corners: Array
    """SLOTSx2: the pixel of each end point that was found."""
    flowed: Array
    """For each segment of the image before, its index in this one, or LOST."""
    missed_turn: float
    """Radians of rotation that the odometry seems to have missed; it seeded the optical flow."""


class Features:
    def __init__(self, first: Shot) -> None:
        self.looks = np.zeros(SLOTS, LOOK)
        self._last, self._pose = first, np.zeros(5)
        self._step = self._born = 0

    def remember_pose(self, particles: ParticleFilter) -> None:
        """Store the mean pose, before the particles are propagated."""
        self._pose = particles.weights @ particles.poses

    def match(self, shot: Shot, particles: ParticleFilter) -> Matches:
        """Find candidate observations at the predicted poses (Nguyen et al., Sec. 3.2)."""
        features, held = shot.features, particles.landmarks
        state = held.lines, held.owners, particles.poses, particles.weights, shot.height
        casts = data_association.forecast(
            self.looks, *state, particles.sigmas, shot.lens, features.image.shape
        )
        looks = self.looks[["seen", "segment"]][casts["slot"]]
        is_fresh = looks["seen"] == self._step
        segments = features.segments, features.lines.ends, features.patches
        turn = missed_turn(self.looks, casts, *segments, shot.lens)
        flowed = self._flow(shot, particles.weights @ particles.poses + (0, 0, turn, 0, 0))
        followed = np.full(len(casts), LOST)
        followed[is_fresh] = flowed[looks["segment"][is_fresh]]
        corners = data_association.find_corners(self.looks, casts, features.image)
        observations = data_association.candidates(
            self.looks, casts, followed, corners, *segments, shot.lens
        )
        by_slot = np.full((SLOTS, 2), np.nan)
        by_slot[casts["slot"]] = corners
        return Matches(casts["slot"][casts["is_due"]], observations, by_slot, flowed, turn)

    def _flow(self, shot: Shot, pose: Array) -> Array:
        """Track segments by optical flow (Nguyen et al., Sec. 2.1), seeded by the rotation
        alone."""
        before, features = self._last.features, shot.features
        if before.image.shape != features.image.shape:
            return np.full(len(before.segments), LOST)
        turn = np.array(rotation_of(*self._pose[2:])) @ np.array(rotation_of(*pose[2:])).T
        rays = before.lines.ends @ turn @ shot.lens[0]
        rays[..., 2] = np.maximum(rays[..., 2], data_association.MIN_DEPTH)
        guesses = features.camera.project(rays)
        return follow_segments(
            before.image, features.image, before.segments, guesses, features.segments
        )

    def renew(self, shot: Shot, matches: Matches, taken: Array, particles: ParticleFilter) -> Array:
        """Record the associations and start landmarks. Returns each segment's id, or zero."""
        self._step += 1
        features, best, looks = shot.features, particles.best, self.looks
        looks["id"][particles.landmarks.existence(particles.weights) < MIN_EXISTENCE] = 0
        found = matches.observations[taken[best] > 0]
        births = self._births(shot, matches.flowed, found, matches.corners)
        particles.bear(births)
        slots = np.concatenate([found["slot"], births["slot"]])
        segments = np.concatenate([found["segment"], births["segment"]])
        looks["seen"][slots], looks["segment"][slots] = self._step, segments
        looks["edge"][slots] = features.patches[segments]
        is_sure = np.append(taken[best][taken[best] > 0] == 3, np.ones(len(births), bool))
        corners = np.where(is_sure[:, None], matches.corners[slots], np.nan)
        view = particles.poses[best], shot.height, shot.lens
        lines = particles.landmarks.of(best, slots)
        _note(looks, slots, lines, features.lines.ends[segments], corners, features.image, *view)
        self._last, ids = shot, np.zeros(len(features.segments), np.int64)
        ids[segments] = looks["id"][slots]
        return ids

    def _births(self, shot: Shot, flowed: Array, found: Array, corners: Array) -> Array:
        """New landmarks for tracked segments that no landmark matched. Adds to `corners`."""
        features, looks = shot.features, self.looks
        segments, earlier = np.unique(flowed, return_index=True)
        is_new = (segments != LOST) & ~np.isin(segments, found["segment"])
        segments, earlier = segments[is_new], earlier[is_new]
        ages = np.where(looks["id"] > 0, looks["seen"], -1)
        ages[found["slot"]] = self._step
        births = np.zeros(len(segments), BIRTH)
        births["slot"] = slots = np.argsort(ages, kind="stable")[: len(segments)]
        strengths = _end_strengths(features.image, features.segments[segments])
        order = np.where(strengths.argmax(axis=1)[:, None], (1, 0), (0, 1))
        births["segment"], births["ends"] = segments, features.lines.ends[segments[:, None], order]
        births["earlier"] = self._last.features.lines.ends[earlier[:, None], order]
        looks["id"][slots], looks["axes"][slots] = self._born + 1 + np.arange(len(slots)), 0.0
        looks["has_corner"][slots] = strengths.max(axis=1) > MIN_CORNERNESS
        corners[slots] = features.segments[segments, order[:, 0]]
        self._born += len(slots)
        return births


@kernel
def _end_strengths(image: Array, segments: Array) -> Array:
    strengths = np.empty((len(segments), 2))
    for i in range(len(segments)):
        along_x, along_y = (segments[i, 1] - segments[i, 0]) / length_of(segments[i])
        for end in range(2):
            x, y = segments[i, end]
            strengths[i, end] = cornerness(image, x, y, along_x, along_y)
    return strengths


@kernel
def _note(
    looks: Array,
    slots: Array,
    lines: Array,
    ends: Array,
    corners: Array,
    image: Array,
    pose: Array,
    height: float,
    lens: Lens,
) -> None:
    """Update each landmark's span, and its end point's patch if that is new or rescaled."""
    view, axes = view_of(pose, height), np.empty((2, 2))
    for i in range(len(slots)):
        look = looks[slots[i]]
        for end in range(2):
            look.span[end] = meeting(lines[i], view[1], rotated(view[0], ends[i, end]))[0]
        data_association.write_axes(lines[i], view, lens, axes)
        then = look.axes[0, 0] * look.axes[1, 1] - look.axes[0, 1] * look.axes[1, 0]
        zoom = then / (axes[0, 0] * axes[1, 1] - axes[0, 1] * axes[1, 0])
        if abs(corners[i, 0]) < np.inf and not 1 / MAX_ZOOM < zoom < MAX_ZOOM:
            look.axes[:] = axes
            keep_patch(image, corners[i, 0], corners[i, 1], look.corner)
