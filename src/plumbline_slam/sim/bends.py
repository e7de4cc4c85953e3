"""A line of circular arcs on the floor, the walls beside it, and a drive along it."""

import math
from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim.drive import Drive
from plumbline_slam.sim.walls import Wall

FACET_TURN = 0.02
"""Maximum angle (rad) between adjacent facets of a wall. Their shades then differ by less than one
grey level, which is below the image noise, so no joint shows as a vertical line."""
WEAVE_LENGTH = 8.0
"""Approximate wavelength, in metres, of a drive that weaves beside the line."""


@dataclass(frozen=True)
class Bends:
    """Arcs that join without a kink, from the origin along x."""

    lengths: Array
    """Arc lengths (N), in metres."""
    curvatures: Array
    """Curvatures (N), in radians per metre, positive to the left."""

    @property
    def length(self) -> float:
        return float(self.lengths.sum())

    def at(self, along: Array, left: float | Array = 0.0) -> Array:
        """The x, y and heading (Mx3) this many metres along the line, and to its left.

        The last arc goes on past the end.
        """
        starts = np.cumsum(self.lengths) - self.lengths
        done = np.clip(along[:, None] - starts, 0.0, [*self.lengths[:-1], np.inf])
        turns = done * self.curvatures
        headings = np.cumsum(turns, axis=1)
        chords = done * np.sinc(turns / math.tau) * np.exp(1j * (headings - turns / 2))
        places = chords.sum(axis=1) + 1j * left * np.exp(1j * headings[:, -1])
        return np.column_stack([places.real, places.imag, headings[:, -1]])

    def chord(self, start: float, end: float, left: float) -> Wall:
        """A flat wall beside the line between two distances along it, which faces the line."""
        first, last = self.at(np.array([start, end]), left)[:, :2]
        return Wall(last, first) if left > 0 else Wall(first, last)

    def facets(self, start: float, end: float, left: float) -> list[Wall]:
        """The same section of wall as `chord`, in facets so short that it looks curved."""
        count = math.ceil((end - start) * np.abs(self.curvatures).max() / FACET_TURN)
        cuts = np.linspace(start, end, max(count, 1) + 1)
        corners = self.at(cuts, left)[:: -1 if left > 0 else 1, :2]
        return list(map(Wall, corners[:-1], corners[1:]))


@dataclass(frozen=True)
class BentDrive(Drive):
    """A drive whose stops lie on the x axis, with that axis bent to follow a line."""

    line: Bends = field(kw_only=True)
    left: float = field(default=0.0, kw_only=True)
    """Maximum offset to the left of the line, in metres. The drive weaves down to a third of it."""

    def at(self, times: Array) -> Array:
        along = super().at(times)[:, 0]
        # Whole waves, so that the way round a circle closes.
        pace = math.tau * round(self.line.length / WEAVE_LENGTH) / self.line.length
        poses = self.line.at(along, self.left * (2 + np.sin(pace * along)) / 3)
        poses[:, 2] += np.arctan(self.left * pace * np.cos(pace * along) / 3)
        return poses
