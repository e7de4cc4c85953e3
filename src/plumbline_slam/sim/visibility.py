"""Visibility culling, so that the cost of a frame does not grow with the building."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim.range_sensors import SENSOR_HEIGHT
from plumbline_slam.sim.scene import Scene
from plumbline_slam.sim.section import section

CELL = 3.0
"""Metres. All places in one square of this side are shown the same faces."""


class Surroundings:
    """The part of a scene within its `visibility` of a sensor."""

    def __init__(self, scene: Scene) -> None:
        self._whole = self._scene = scene
        self._obstacles = section(scene, SENSOR_HEIGHT)
        self._cell: tuple[int, int] | None = None

    def scene(self, world_from_sensor: Array) -> Scene:
        self._move_to(world_from_sensor)
        return self._scene

    def obstacles(self, world_from_sensor: Array) -> Array:
        """Segments at the range sensors' height."""
        self._move_to(world_from_sensor)
        return self._obstacles

    def _move_to(self, world_from_sensor: Array) -> None:
        whole, (x, y) = self._whole, world_from_sensor[:2, 3] / CELL
        if math.isinf(whole.visibility) or self._cell == (round(x), round(y)):
            return
        self._cell = round(x), round(y)
        sides, centres = np.abs(whole.faces[:, :2, :2]).sum(axis=2), whole.faces[:, :2, 2]
        gaps = np.abs(centres - CELL * np.array(self._cell)) - sides - CELL / 2
        near = (gaps < whole.visibility).all(axis=1)
        materials = whole.colours[near], whole.mappings[near], whole.textures[near], whole.texels
        self._scene = Scene(whole.faces[near], *materials)
        self._obstacles = section(self._scene, SENSOR_HEIGHT)
