"""The register of all keyframes, including those pruned from the graph."""

import numpy as np
from scipy.spatial.transform import Rotation

from plumbline_slam.backend.line_tables import RecordTable
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2

ENTRY = np.dtype(
    [
        ("stamp", "i8"),
        ("node", "i4"),  # its own, or the one that replaces it
        ("offset", "f4", 6),  # what to add to that node's pose, and to its height
    ]
)


class KeyframeRegister:
    """A pruned keyframe is stored relative to a node, so corrections still reach it."""

    def __init__(self) -> None:
        self._entries, self._ids = RecordTable(ENTRY), RecordTable(np.dtype("i8"))

    def __len__(self) -> int:
        return len(self._entries.rows)

    @property
    def entries(self) -> Array:
        """ENTRY records by keyframe id."""
        return self._entries.rows

    @property
    def ids(self) -> Array:
        """Each node's keyframe id, ascending."""
        return self._ids.rows

    def add(self, stamp: int) -> None:
        """Add a keyframe with a node of its own."""
        entry = stamp, len(self.ids), 0.0
        self._ids.extend(np.array([len(self)]))
        self._entries.extend(np.array([entry], ENTRY))

    def node_of(self, keyframe: int) -> int:
        return int(self.entries["node"][keyframe])

    def node_from(self, keyframe: int) -> int:
        """The first node that is no older than the keyframe."""
        return int(np.searchsorted(self.ids, keyframe))

    def prune(self, gone: Array, replacements: Array, offsets: Array) -> None:
        """Attach the keyframes of `gone` nodes to other nodes.

        None may be attached to those yet.
        """
        stays = np.ones(len(self.ids), bool)
        stays[gone] = False
        self.entries["node"][self.ids[gone]], self.entries["offset"][self.ids[gone]] = (
            replacements,
            offsets,
        )
        later = self.entries["node"][self.ids[gone.min()] :]
        later[:] = (stays.cumsum() - 1)[later]
        self._ids.keep(stays)

    def nodes_by_id(self, nodes: Array) -> Array:
        """A node record for each keyframe. A pruned one has no observations.

        The steps to and from a pruned keyframe are taken from the current poses.
        """
        rows = nodes[self.entries["node"]]
        rows["pose"] += self.entries["offset"][:, :5]
        rows["height"] += self.entries["offset"][:, 5]
        is_gone = self.ids[self.entries["node"]] != np.arange(len(self))
        following = nodes["start"][np.searchsorted(self.ids, np.flatnonzero(is_gone))]
        rows["start"][is_gone] = rows["stop"][is_gone] = following
        bridged = np.flatnonzero(is_gone[1:] | is_gone[:-1]) + 1
        steps = se2.betweens(rows["pose"][bridged - 1, :3], rows["pose"][bridged, :3])
        steps[:, 2] = se2.wrapped(steps[:, 2])
        rows["step"][bridged], rows["slip"][bridged] = steps, 0.0
        return rows


def offsets_between(replacements: Array, nodes: Array, remounted: Array) -> Array:
    """As in `ENTRY`. `remounted` (Nx3x3) turns each replacement's mounting into its node's."""
    turns = Rotation.from_euler("ZYX", nodes["pose"][:, 2:]) * Rotation.from_matrix(remounted)
    poses = np.column_stack([nodes["pose"][:, :2], turns.as_euler("ZYX"), nodes["height"]])
    offsets = poses - np.column_stack([replacements["pose"], replacements["height"]])
    offsets[:, 2] = se2.wrapped(offsets[:, 2])
    return offsets
