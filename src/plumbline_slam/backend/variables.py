"""The unknowns of a factor graph: named blocks of variables, and the slots that factors touch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd import calibration
from plumbline_slam.geometry import se3

NONE = -1
"""In place of an index: no variable, or one that is held fixed."""


class Manifold(NamedTuple):
    size: int
    """Degrees of freedom."""
    retract: Callable[[Array, Array], Array]
    """N values, moved by N steps of that size."""


def _moved_planes(planes: Array, steps: Array) -> Array:
    tilts = (se3.tangent_basis(planes[:, :3]) @ steps[:, :2, None])[..., 0]
    return np.column_stack([se3.unit(planes[:, :3] + tilts), planes[:, 3] + steps[:, 2]])


MANIFOLDS = {
    # 4x4 `map_from_camera`. A step is in the camera's frame: translation, then rotation.
    "poses": Manifold(6, lambda poses, steps: poses @ se3.from_vector(steps)),
    # A unit normal and an offset. A step tilts along `se3.tangent_basis`, then shifts.
    "planes": Manifold(3, _moved_planes),
}
"""By the block's name. Any other block holds vectors (NxD), to which steps are added."""


def manifold_of(name: str, values: Array) -> Manifold:
    return MANIFOLDS.get(name) or Manifold(values.shape[1], np.add)


class Block(NamedTuple):
    """N variables of one kind."""

    values: Array
    """The graph updates these in place."""
    is_free: Array | bool = True
    """Which of them to solve for."""
    is_shared: bool = False
    """Whether they are few and bear on most factors, as a calibration does. Such variables are
    eliminated last."""


class Slot(NamedTuple):
    """What a factor depends on: `size` components, from `start`, of the step of one variable."""

    block: str
    size: int
    start: int = 0


POSE = Slot("poses", 6)
ROTATION = Slot("poses", 3, 3)
PLANE = Slot("planes", 3)
AZIMUTH = Slot("azimuths", 1)
"""The direction of some walls, in radians about the vertical."""
CALIBRATION = Slot("calibration", calibration.TERMS)
FOCAL_LENGTH = Slot("calibration", 1, calibration.FOCAL)

FLOOR_POSE = Slot("floor_poses", 3)
"""x, y and yaw. With the next five, part of a vector that may go on with pitch and roll."""
TILTED_POSE = Slot("floor_poses", 5)
POSITION = Slot("floor_poses", 2)
YAW = Slot("floor_poses", 1, 2)
ATTITUDE = Slot("floor_poses", 3, 2)
TILT = Slot("floor_poses", 2, 3)
YAW_OFFSET = Slot("yaw_offset", 1)
"""The angle from a floor pose's x axis to the direction of driving."""
LINE_SHIFT = Slot("line_shifts", 2)
"""An axis-aligned line's displacement from its stored point, along `line_tables.across`."""
