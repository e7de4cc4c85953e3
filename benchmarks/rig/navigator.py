"""A small stand-in for Nav2, which knows only the grid and the transforms.

Its rules and figures are those of Nav2 1.3 (Jazzy): `validateMsg`, the static and inflation layers,
NavFn's costs, and the controller server's look-up of the goal. It has no obstacle layer and no
recoveries, so nothing makes up for a fault in the grid or the pose.
"""

import math

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.poses import pose_row
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.sim.drive import ROBOT_RADIUS

MAX_SIDE = 32767
LETHAL, UNKNOWN = 100, -1
INSCRIBED_RADIUS, INFLATION_RADIUS = ROBOT_RADIUS + 0.01, 0.7  # metres
COST_SCALING = 3.0  # per metre
MAX_COST, NEUTRAL_COST, COST_FACTOR = 253, 50, 0.8
TRANSFORM_TOLERANCE = 0.3  # seconds
GOAL_TOLERANCE = 0.05  # metres; Nav2's own 0.25 would hide the error of the pose
SPEED, TURN_RATE = 0.4, 1.0  # m/s and rad/s
LOOKAHEAD = 0.3  # metres
TURN_ON_THE_SPOT = math.radians(35.0)
GAIN = 2.0  # per second, on the bearing and on the distance to the goal
STOP = (0.0, 0.0)


class RefusalError(Exception):
    """Why Nav2 would not drive."""


class Costmap:
    """`cells` are a grid's, with rows along y, and `origin` is the corner of the first."""

    def __init__(self, cells, resolution, origin):
        self.cells, self.resolution, self.origin = cells, resolution, np.array(origin)
        self._goal, self._towards_goal = None, None

    @classmethod
    def of(cls, message):
        info = message.info
        row = pose_row(info.origin.position, info.origin.orientation)
        sides = info.height, info.width
        checks = {
            "frame": message.header.frame_id == "map",
            "size": min(sides) > 0 and max(sides) <= MAX_SIDE,
            "length": len(message.data) == math.prod(sides),
            "numbers": np.isfinite([*row, info.resolution]).all(),
            # Nav2 reads only x and y, so any turn would misplace the grid.
            "orientation": np.allclose(np.abs(row[3:]), [0, 0, 0, 1], atol=1e-4),
        }
        if wrong := [name for name, holds in checks.items() if not holds]:
            raise RefusalError(f"the grid is wrong in its {', '.join(wrong)}")
        return cls(np.array(message.data, np.int8).reshape(sides), info.resolution, row[:2])

    def carrot(self, start, goal):
        """The point `LOOKAHEAD` along the cheapest way to the goal."""
        cell, last = self._cell(start, "start"), self._cell(goal, "goal")
        if last != self._goal:
            self._goal, self._towards_goal = last, dijkstra(self._graph(), True, last, True)[1]
        while cell != last and math.dist(self._centre(cell), start) < LOOKAHEAD:
            if (cell := self._towards_goal[cell]) < 0:
                raise RefusalError("the grid leaves no way to the goal")
        return goal if cell == last else self._centre(cell)

    def _graph(self):
        """Edges lead away from the goal. One may end in any cell, as NavFn clears the robot's."""
        gaps = self.resolution * distance_transform_edt(self.cells != LETHAL)
        inflated = (MAX_COST - 1) * np.exp(-COST_SCALING * (gaps - INSCRIBED_RADIUS))
        costs = NEUTRAL_COST + COST_FACTOR * np.where(gaps <= INFLATION_RADIUS, inflated, 0.0)
        costs[self.cells == UNKNOWN] = MAX_COST
        cells = np.flatnonzero(np.pad(gaps[1:-1, 1:-1] > INSCRIBED_RADIUS, 1))
        steps = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if x or y])
        ends = cells[:, None] + steps @ (self.cells.shape[1], 1)
        weights = costs.flat[cells][:, None] * np.hypot(*steps.T)
        edges = np.repeat(cells, len(steps)), ends.ravel()
        return csr_matrix((weights.ravel(), edges), (costs.size, costs.size))

    def _cell(self, point, name):
        column, row = np.floor((point - self.origin) / self.resolution).astype(int)
        if not (0 <= row < self.cells.shape[0] and 0 <= column < self.cells.shape[1]):
            raise RefusalError(f"the {name} is outside the grid")
        return row * self.cells.shape[1] + column

    def _centre(self, cell):
        row, column = divmod(cell, self.cells.shape[1])
        return self.origin + self.resolution * np.array([column + 0.5, row + 0.5])


def steered(costmap, pose, goal):
    """Pure pursuit: m/s ahead and rad/s to the left, or None at the goal."""
    if (distance := math.dist(pose[:2], goal)) < GOAL_TOLERANCE:
        return None
    x, y, _ = se2.between(pose, (*costmap.carrot(pose[:2], goal), 0.0))
    bearing = math.atan2(y, x)
    if abs(bearing) > TURN_ON_THE_SPOT:
        return 0.0, float(np.clip(GAIN * bearing, -TURN_RATE, TURN_RATE))
    curvature = 2 * y / (x**2 + y**2)
    speed = min(SPEED, GAIN * distance, TURN_RATE / max(abs(curvature), 1e-9))
    return speed, speed * curvature


class Navigator:
    def __init__(self):
        self.grid = None
        """The latest message on `map`."""
        self._costmap = None
        self._transforms = {}

    def hear_grid(self, message):
        self.grid, self._costmap = message, None

    def hear_tf(self, message):
        for each in message.transforms:
            self._transforms[each.header.frame_id, each.child_frame_id] = each

    def stamp_of(self, parent, child):
        """That of the latest transform, or zero."""
        link = self._transforms.get((parent, child))
        return header_stamp(link) if link else 0

    def pose(self):
        """The base in the map. As in Nav2, `map -> odom` ages by the odometry, not the clock."""
        links = ("map", "odom"), ("odom", "base_link")
        correction, odometry = (self.stamp_of(*link) for link in links)
        if not (correction and odometry):
            raise RefusalError("no transform leads from map to base_link")
        if odometry - correction > TRANSFORM_TOLERANCE * NS_PER_SECOND:
            raise RefusalError("map -> odom is too old")
        map_from_odom, odom_from_base = (_matrix(self._transforms[link]) for link in links)
        return se2.flattened(map_from_odom @ odom_from_base)

    def command(self, goal):
        if self.grid is None:
            raise RefusalError("there is no grid")
        self._costmap = self._costmap or Costmap.of(self.grid)
        return steered(self._costmap, self.pose(), goal)


def _matrix(stamped):
    row = np.array(pose_row(stamped.transform.translation, stamped.transform.rotation))
    return se3.from_quaternion(row[:3], row[3:])
