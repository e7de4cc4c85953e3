"""Where the robot is sent in the flat. All of it comes from the true floor plan, by the seed."""

from itertools import cycle, islice

import cv2
import numpy as np
from scipy import ndimage

from plumbline_slam.geometry import se2
from plumbline_slam.sim.floor_plan import Room
from plumbline_slam.sim.section import section
from rig.navigator import INSCRIBED_RADIUS, LETHAL, Costmap

CELL = 0.025  # metres
HEIGHTS = (0.02, 1.6)  # metres; the grid counts a table's top, so no goal lies under one
ROOM_TO_STAND = 0.35  # metres from a goal to anything
NEAR = 1.0  # metres within which a view counts as one of the same place
STARTS_TRIED = 200


class Errands:
    def __init__(self, world, start, seed):
        self._for_starts, self._for_goals = (np.random.default_rng([seed, k]) for k in (1, 3))
        self.obstacles = section(world.scene, *HEIGHTS)
        origin = self.obstacles.min(axis=(0, 1)) - 2 * CELL
        ends = ((self.obstacles - origin) / CELL).astype(np.int32)
        cells = np.zeros(ends.max(axis=(0, 1))[::-1] + 3, np.uint8)
        cv2.polylines(cells, list(ends), False, (LETHAL,))
        self.true_costmap = Costmap(cells, CELL, origin)
        """For the person who drives the robot while it maps."""
        gaps = CELL * ndimage.distance_transform_edt(cells != LETHAL)
        regions = ndimage.label(gaps > INSCRIBED_RADIUS)[0]
        column, row = ((start[:2] - origin) / CELL).astype(int)
        is_roomy = (regions == regions[row, column]) & (gaps > ROOM_TO_STAND)
        self._places = origin + CELL * (np.argwhere(is_roomy)[:, ::-1] + 0.5)
        self._gaps = gaps[is_roomy]
        corners = np.reshape([wall.start for wall in world.walls], (-1, 4, 2))
        self.rooms = [Room(each) for each in corners]
        """The hall, and then the rooms in order round it."""

    def tour(self):
        """The free place nearest to the middle of each room but the hall."""
        inside = [(self._places_in(room), room.middle) for room in self.rooms[1:]]
        return [places[np.hypot(*(places - middle).T).argmin()] for places, middle in inside]

    def goals(self, count, gap=ROOM_TO_STAND):
        """Random places, in each room and the hall in turn, in a random order."""
        order = islice(cycle(self._for_goals.permutation(len(self.rooms))), count)
        return [self._for_goals.choice(self._places_in(self.rooms[k], gap)) for k in order]

    def unseen_pose(self, views):
        """Of random poses on mapped ground, that which faces most unlike the `views` near it."""
        places = self._for_starts.choice(self._places, STARTS_TRIED)
        headings = self._for_starts.uniform(-np.pi, np.pi, STARTS_TRIED)
        distances = np.linalg.norm(places[:, None] - views[:, :2], axis=2)
        turns = np.abs(se2.wrapped(headings[:, None] - views[:, 2]))
        novelty = np.where(distances < NEAR, turns, np.pi).min(axis=1)
        best = np.where(distances.min(axis=1) < NEAR / 2, novelty, 0.0).argmax()
        return *places[best], headings[best]

    def _places_in(self, room, gap=ROOM_TO_STAND):
        return self._places[room.holds(self._places) & (self._gaps > gap)]
