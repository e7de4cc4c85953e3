"""The map's lines: each landmark of the filter, from its best observation."""

import numpy as np

from plumbline_slam.backend.line_tables import RecordTable
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.modes.particle.messages import ParticleKeyframe

LINE = np.dtype(
    [
        ("keyframe", "i8"),
        ("height", "f8"),  # of its camera
        ("ends", "f8", (2, 3)),  # from that camera, along its ground frame's axes
        ("relative_sigma", "f8"),  # the larger relative sigma of its ends' distances
        ("count", "i8"),  # of the keyframes that gave it a depth
    ]
)
MAX_RELATIVE_SIGMA = 0.1
MAX_DISTANCE = 10.0
"""Largest relative depth sigma, and largest distance in metres, of a usable observation's ends."""
MIN_COUNT = 3
"""Number of usable observations from which a line is shown."""


class LineMapTable:
    def __init__(self) -> None:
        self.lines = RecordTable(LINE)
        self._rows: dict[int, int] = {}
        """Row of `lines` by landmark id."""

    def note(self, keyframe: ParticleKeyframe) -> None:
        seen, height = keyframe.lines, keyframe.ground_from_camera[2, 3]
        is_placed = (seen.inverse_depths > 1 / MAX_DISTANCE) & (
            seen.sigmas < MAX_RELATIVE_SIGMA * seen.inverse_depths
        )
        chosen = np.flatnonzero(is_placed.all(axis=1) & (seen.ids > 0))
        found = np.zeros(len(chosen), LINE)
        found["keyframe"], found["height"] = keyframe.id, height
        found["ends"] = seen.ends[chosen] / seen.inverse_depths[chosen, :, None]
        found["relative_sigma"] = (seen.sigmas[chosen] / seen.inverse_depths[chosen]).max(axis=1)
        rows = np.array(
            [self._rows.setdefault(k, len(self._rows)) for k in seen.ids[chosen].tolist()], int
        )
        self.lines.extend(found[rows >= len(self.lines.rows)])
        before = self.lines.rows[rows]
        kept = np.where(_cost(found) < _cost(before), found, before)
        kept["count"] = before["count"] + 1
        self.lines.rows[rows] = kept

    def placed(self, poses: Array, is_repeat: Array) -> Array:
        """The ends (Lx2x3) in the map, for keyframes at `poses`.

        The filter makes its landmarks anew on each pass, so those of a repeated view are left out.
        """
        lines = self.lines.rows
        lines = lines[(lines["count"] >= MIN_COUNT) & ~is_repeat[lines["keyframe"]]]
        ends, at = lines["ends"], poses[lines["keyframe"]]
        for end in range(2):
            ends[:, end, :2] = at[:, :2] + se2.turned(ends[:, end, :2], at[:, 2])
        ends[..., 2] += lines["height"][:, None]
        return ends


def _cost(lines: Array) -> Array:
    """An observation's cost: its depth sigma in metres over the square root of its length."""
    length = np.linalg.norm(lines["ends"][:, 1] - lines["ends"][:, 0], axis=1)
    return (
        lines["relative_sigma"]
        * np.linalg.norm(lines["ends"].mean(axis=1), axis=1)
        / np.sqrt(length)
    )
