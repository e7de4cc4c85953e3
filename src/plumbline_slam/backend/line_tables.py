"""Kernel records of keyframes on a floor, axis-aligned lines, and their observations."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.growing import written
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.lines.patches import SIDE
from plumbline_slam.geometry.triples import Triple, cross, plus, triple, unit

NONE = -1
ROBUST_WIDTH = 2.0
"""The residual, in sigmas, at which a measurement in these tables has half its weight."""

NODE = np.dtype(
    [
        ("pose", "f8", 5),  # the camera's x and y; yaw, pitch and roll of its level frame
        ("height", "f8"),
        ("step", "f8", 3),  # from the node before, by odometry
        ("step_sigmas", "f8", 2),  # metres and radians
        ("tilt", "f8", 2),  # the mean pitch and roll
        ("tilt_sigma", "f8"),
        ("pixel", "f8"),  # radians per pixel
        ("start", "i8"),  # the range of its observations
        ("stop", "i8"),
        ("slip", "f8"),  # the part of the step's turn that the wheels missed
    ]
)
OBSERVATION = np.dtype(
    [
        ("node", "i4"),
        ("axis", "i4"),
        ("line", "i4"),  # NONE while its depth is unknown
        ("previous", "i4"),  # the previous observation of the same line
        ("is_followed", "i4"),  # whether it is another observation's `previous`
        ("ends", "f4", (2, 3)),  # these three as in `LevelLines`
        ("normal", "f4", 3),
        ("sigma", "f4"),
        ("patch", "u1", (SIDE, SIDE)),
    ],
    align=True,
)
LINE = np.dtype(
    [
        ("axis", "i4"),  # NONE once it is merged into another or rejected
        ("polarity", "i4"),  # whether its segments run along the axis (1) or against it (-1)
        ("born", "i4"),  # the first and the latest node that saw it
        ("seen", "i4"),
        ("latest", "i4"),  # its latest observation
        ("count", "i4"),
        ("point", "f8", 3),
        ("span", "f8", 2),  # its ends, from the point along the axis
        ("covariance", "f8", (2, 2)),  # this and the next are along `across(axis)`
        ("held", "f8", (2, 2)),  # information of the prior from observations before the window
        ("anchor", "f8", 3),  # mean of that prior
        ("viewpoints", "f8", (2, 2)),  # from the point to the first and the latest camera
        ("patch", "u1", (SIDE, SIDE)),
    ],
    align=True,
)
LOOP = np.dtype([("nodes", "i8", 2), ("offset", "f8", 2), ("sigma", "f8")])
"""`offset` leads from the first node to the second, along the map's axes."""


class RecordTable:
    """As `Growing`, for one array of records, which kernels can take whole."""

    def __init__(self, kind: np.dtype) -> None:
        self._store = np.zeros(256, kind)
        self.rows = self._store[:0]

    def extend(self, rows: Array) -> None:
        self._store = written(self._store, len(self.rows), rows)
        self.rows = self._store[: len(self.rows) + len(rows)]

    def keep(self, stays: Array) -> None:
        """Keep only the rows in `stays`. Rows before the first removed one are not copied."""
        if not stays.all():
            first, count = int(stays.argmin()), np.count_nonzero(stays)
            self._store[first:count] = self.rows[first:][stays[first:]]
            self.rows = self._store[:count]


def columns_of(**tables: RecordTable | Array) -> dict[str, Array]:
    """A copy of each column, under its table's name and its own."""
    records = {
        name: each.rows if isinstance(each, RecordTable) else each for name, each in tables.items()
    }
    return {
        f"{table}_{name}": rows[name].copy()
        for table, rows in records.items()
        for name in rows.dtype.names or ()
    }


@kernel
def across(axis: Triple) -> tuple[Triple, Triple]:
    """The two directions in which a line along a vertical or horizontal axis can move."""
    if axis[2] > 0.5:
        return (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
    return (-axis[1], axis[0], 0.0), (0.0, 0.0, 1.0)


@kernel
def centre_of(node: np.record) -> Triple:
    return node.pose[0], node.pose[1], node.height


@kernel
def middle_of(observation: np.record) -> Triple:
    """The ray through the segment's middle, in the level frame."""
    return unit(plus(triple(observation.ends[0]), 1.0, triple(observation.ends[1])))


@kernel
def plane_of(ray: Triple, axis: Triple) -> tuple[Triple, Triple, float]:
    """The plane of a ray and an axis: its normal, the direction to the line, and their sine."""
    normal = cross(axis, ray)
    sine = math.sqrt(normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2)
    return unit(normal), cross(unit(normal), axis), sine
