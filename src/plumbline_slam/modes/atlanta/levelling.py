"""Turning the map until its z is up, for a camera whose mounting is unknown."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.messages import Structure
from plumbline_slam.structure.global_frame import VERTICAL
from plumbline_slam.structure.up_choice import UpChoice
from plumbline_slam.structure.up_cues import UpCues
from plumbline_slam.structure.vertical import VerticalVote


class Levelling:
    """Each frame's directions vote on the vertical's tilt. The room and the motion, judged once
    per keyframe, choose among the six ways up that square directions leave."""

    def __init__(self, is_mounted: bool) -> None:
        self.count = int(is_mounted)
        """Number of times the map has been levelled; zero while no vertical is known."""
        self._is_mounted = is_mounted
        self._vote, self._choice = VerticalVote(), UpChoice()

    def update(self, seen: Structure, map_from_camera: Array, keyframes: int) -> Array | None:
        """`new_from_old`, a rotation about the camera, if there is a new vertical."""
        if self._is_mounted:
            return None
        before, new_from_old = self.count, np.eye(4)
        if seen.directions.up is not None:
            voted = map_from_camera[:3, :3] @ seen.directions.up
            if self._vote.elects(voted, float(seen.directions.supports.sum())):
                new_from_old = self._turn(voted, map_from_camera[:3, 3])
        if self._choice.count < max(keyframes, 1):
            cues, pose = UpCues.of(seen.view, seen.surface), new_from_old @ map_from_camera
            if (chosen := self._choice.add(cues, pose, is_level=self.count > 0)) is not None:
                self._vote.overrule()
                new_from_old = self._turn(chosen, pose[:3, 3]) @ new_from_old
        return new_from_old if self.count > before else None

    def _turn(self, up: Array, position: Array) -> Array:
        # The smallest rotation is ambiguous for a map that is upside down; keep x fixed.
        flip = np.diag([1.0, -1.0, -1.0]) if up[2] < 0 else np.eye(3)
        turn = se3.rotation_between(flip @ up, VERTICAL) @ flip
        new_from_old = se3.compose(turn, position - turn @ position)
        self._choice.move(new_from_old)
        self.count += 1
        return new_from_old
