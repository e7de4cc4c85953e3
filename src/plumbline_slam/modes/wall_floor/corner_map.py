"""The mapper's factor graph, smoothed over a window or as a whole (Ta et al., Sec. 4.2)."""

from collections.abc import Sequence

import numpy as np

from plumbline_slam.backend.corner_graph import CornerGraph
from plumbline_slam.backend.line_tables import RecordTable
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.map.landmarks.floor_corners import GATE, Corners, Landmarks, covariances, placed
from plumbline_slam.modes.wall_floor.settings import OdometrySettings

NODE = np.dtype(
    [
        ("pose", "f8", 3),
        ("step", "f8", 3),
        ("turn_sigma", "f8"),
        ("yaw", "f8"),
        ("yaw_sigma", "f8"),
        ("driven", "f8", 2),  # sum of the centre's unscaled odometry steps, in map axes
        ("start", "i8"),  # index of its first observation
        ("made", "i8"),  # number of landmarks created before it
    ]
)
OBSERVATION = np.dtype(
    [("node", "i8"), ("landmark", "i8"), ("pose", "f8", 3), ("sigma", "f8", 2), ("polarity", "i1")]
)
LANDMARK = np.dtype(
    [
        ("pose", "f8", 3),
        ("polarity", "i1"),
        ("first", "i8"),  # the keyframe that created it
        ("count", "i8"),  # number of observations; zero once merged into another landmark
        ("information", "f8", (2, 2)),
        ("held_count", "i8"),  # held_*: sums over the observations that have left the window
        ("held_information", "f8", (2, 2)),
        ("held_pull", "f8", 2),
    ]
)
MAX_WEIGHT = 3.0
"""Cap on a landmark's effective number of observations, since their errors are correlated."""


class CornerMap:
    def __init__(self, settings: OdometrySettings) -> None:
        self._settings = settings
        self.nodes, self.observations = RecordTable(NODE), RecordTable(OBSERVATION)
        self.landmarks = RecordTable(LANDMARK)
        self.calibration = settings.prior
        self.base: Array = np.zeros(2)
        """The vehicle's centre in the ground frame."""
        self._held = 0
        """Observations before this index are folded into their landmarks' priors."""

    def since(self, node: int) -> Array:
        """The observations of keyframe `node` and all later ones."""
        return self.observations.rows[self.nodes.rows["start"][max(node, 0)] :]

    def known(self, ids: Array) -> Landmarks:
        rows = self.landmarks.rows[ids]
        weights = np.minimum(MAX_WEIGHT / rows["count"], 1.0)[:, None, None]
        landmark_covariances = np.linalg.inv(weights * rows["information"])
        return Landmarks(ids, rows["pose"].copy(), landmark_covariances, rows["polarity"].copy())

    def observe(self, corners: Corners, ids: Array) -> None:
        """Add the newest keyframe's corners. Those with a negative id become landmarks."""
        node, ids = len(self.nodes.rows) - 1, ids.copy()
        pose, is_new = tuple(self.nodes.rows["pose"][node].tolist()), ids < 0
        new = np.zeros(is_new.sum(), LANDMARK)
        new["pose"], new["first"] = placed(corners.poses[is_new], pose), node
        new["polarity"], ids[is_new] = corners.polarities[is_new], np.arange(len(new))
        ids[is_new] += len(self.landmarks.rows)
        self.landmarks.extend(new)
        self.landmarks.rows["count"][ids] += 1
        self.landmarks.rows["information"][ids] += np.linalg.inv(covariances(corners, pose[2]))
        rows = np.zeros(len(ids), OBSERVATION)
        rows["node"], rows["landmark"], rows["pose"] = node, ids, corners.poses
        rows["sigma"], rows["polarity"] = corners.sigmas, corners.polarities
        self.observations.extend(rows)

    def merge(self, twins: Array) -> None:
        """Merge landmark pairs (Nx2 ids: earlier, later); the earlier takes the observations."""
        landmarks, owners = self.landmarks.rows, self.observations.rows["landmark"]
        for earlier, later in twins.tolist():
            if earlier != later and landmarks["count"][earlier]:
                owners[owners == later] = earlier
                for name in ("count", "information"):
                    landmarks[name][earlier] += landmarks[name][later]
                    landmarks[name][later] = 0

    def fitting(self, observations: Array) -> tuple[Array, Array, Array]:
        """The observations that pass the chi-square gate, each corner's offset from its keyframe in
        map axes (Nx2), and the information matrices (Nx2x2)."""
        poses = self.nodes.rows["pose"][observations["node"]]
        offsets = se2.turned(observations["pose"][:, :2], poses[:, 2])
        informations = np.linalg.inv(covariances(_corners(observations), poses[:, 2]))
        residuals = (
            poses[:, :2] + offsets - self.landmarks.rows["pose"][observations["landmark"], :2]
        )
        fits = np.einsum("ni,nij,nj->n", residuals, informations, residuals) < GATE
        return observations[fits], offsets[fits], informations[fits]

    def smooth(self, first: int, widths: Sequence[float] = (1.0,)) -> None:
        """Optimise the keyframes after `first` and the landmarks that they observe."""
        nodes, landmarks = self.nodes.rows[first:], self.landmarks.rows
        if len(nodes) < 2:
            return
        self._hold(int(nodes["start"][0]))
        observations = self.since(first)
        ids, places = np.unique(observations["landmark"], return_inverse=True)
        graph = CornerGraph(np.vstack([nodes["pose"], landmarks["pose"][ids]]), {0})
        steps = nodes["step"][1:]
        sigmas = self._settings.noise.position_sigmas(steps, self.calibration.scale_sigma)
        graph.add_steps(
            np.column_stack([sigmas, nodes["turn_sigma"][1:]]),
            self.calibration.corrected(steps, self.base),
        )
        graph.add_headings(nodes["yaw_sigma"], nodes["yaw"])
        seen = observations["pose"], covariances(_corners(observations), 0.0)
        graph.add_observations(observations["node"] - first, len(nodes) + places, *seen)
        places = np.flatnonzero(landmarks["held_count"][ids])
        held = landmarks[ids[places]]
        points = np.linalg.solve(held["held_information"], held["held_pull"][..., None])[..., 0]
        graph.add_priors(len(nodes) + places, points, held["held_information"], held["held_count"])
        poses = graph.solved(widths)
        nodes["pose"], landmarks["pose"][ids] = poses[: len(nodes)], poses[len(nodes) :]

    def _hold(self, stop: int) -> None:
        """Fold the inlier observations before `stop` into priors, to bound a window's cost."""
        landmarks = self.landmarks.rows
        if stop < self._held:
            self._held = 0
            landmarks["held_count"] = landmarks["held_information"] = landmarks["held_pull"] = 0
        observations, offsets, informations = self.fitting(
            self.observations.rows[self._held : stop]
        )
        points = offsets + self.nodes.rows["pose"][observations["node"], :2]
        ids, self._held = observations["landmark"], stop
        np.add.at(landmarks["held_count"], ids, 1)
        np.add.at(landmarks["held_information"], ids, informations)
        np.add.at(landmarks["held_pull"], ids, (informations @ points[..., None])[..., 0])


def _corners(observations: Array) -> Corners:
    return Corners(observations["pose"], observations["sigma"], observations["polarity"])
