"""Aligning a part of a session with the map, from its inter-session constraints."""

from collections.abc import Sequence

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.map.atlas import Part
from plumbline_slam.pipeline.session_messages import InterSessionConstraint

LEVER = 1.0
"""Lever arm in metres that converts a constraint's rotation error to a distance."""
OUTLIER_RATIO, TRIMMINGS = 3.0, 2
"""Multiple of the median residual beyond which a constraint is dropped, and rounds of trimming."""


def map_from_session(
    part: Part, anchors: Sequence[InterSessionConstraint], is_map_level: bool
) -> Array | None:
    """The rigid transform that best fits the part's constraints; None if it has none."""
    keyframes = dict(zip(part.ids.tolist(), part.similarities, strict=True))
    anchors = [anchor for anchor in anchors if anchor.keyframe in keyframes]
    if not anchors:
        return None
    own = sim3.rigid(np.array([keyframes[a.keyframe] @ a.keyframe_from_camera for a in anchors]))
    source = _tripods(own)
    target = _tripods(np.array([anchor.fix.map_from_camera for anchor in anchors]))
    is_kept, is_level = np.ones(len(anchors), bool), part.map.is_level and is_map_level
    for _ in range(TRIMMINGS + 1):
        motion = _fit(source[is_kept].reshape(-1, 3), target[is_kept].reshape(-1, 3), is_level)
        residuals = np.linalg.norm(source @ motion[:3, :3].T + motion[:3, 3] - target, axis=(1, 2))
        is_kept = residuals <= OUTLIER_RATIO * np.median(residuals)
    return motion


def _tripods(poses: Array) -> Array:
    """Nx6x3: points along each pose's axes, both ways."""
    arms = LEVER * poses[:, :3, :3].transpose(0, 2, 1)
    return poses[:, None, :3, 3] + np.concatenate([arms, -arms], axis=1)


def _fit(source: Array, target: Array, is_level: bool) -> Array:
    """Rigid fit of point pairs; between two level maps the rotation is about z only."""
    rigid = se3.fit_rigid(source, target)
    # A map from an early release may lie on its side and still claim to be level.
    if not is_level or rigid[2, 2] < np.cos(np.pi / 4):
        return rigid
    start, end = ((points - points.mean(axis=0))[:, :2] @ (1, 1j) for points in (source, target))
    turn = se3.rotation_from_vector(np.array([0.0, 0.0, np.angle(np.vdot(start, end))]))
    return se3.compose(turn, target.mean(axis=0) - turn @ source.mean(axis=0))
