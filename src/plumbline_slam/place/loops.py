"""Loop detection: retrieve within the drift, verify, reject the ambiguous, confirm over time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.growing import written
from plumbline_slam.geometry import se2, sim3
from plumbline_slam.place.drift import DriftGraph
from plumbline_slam.place.measurement import Limits, offset
from plumbline_slam.place.retrieval import Descriptor, KeyframeDatabase, separations

LOST_SIGMA = 0.3
"""Relative position sigma (m) between two keyframes that indicates a tracking loss."""
ELSEWHERE = (0.5, math.radians(20.0))
"""Limits beyond which two poses of one keyframe are different places."""

Measurement = TypeVar("Measurement")


@dataclass(frozen=True)
class LoopCriteria:
    view: Limits
    """Limits between two keyframes that may show one place."""
    least_gate: Limits
    turn_drift: float = 0.0
    gate_sigmas: float = 3.0
    """A loop may correct the pose by `least_gate`, plus the drift along the graph: a bias per metre
    of path (`turn_drift` radians for rotation), and `gate_sigmas` sigmas, in quadrature."""
    min_hops: int = 0
    min_path: float = 0.0
    """Edges, and metres of travel, below which two keyframes are neighbours and close no loop."""
    near: Limits = (0.0, 0.0)
    """The nearest keyframe within these limits is verified first, whatever its appearance."""
    candidates: int = 1
    """Number of most similar keyframes that are verified, besides the first visit's best."""
    period: int = 1
    """Keyframes between searches, until one finds something."""
    confirmations: int = 1
    span: int = 1
    agreement: Limits = (math.inf, math.inf)
    """`confirmations` of the last `span` keyframes must find one correction, within `agreement`."""
    slight: Limits = (0.0, 0.0)
    """A smaller correction needs no pose graph. It makes a loop only once in `min_path` metres."""


class Candidate(NamedTuple):
    keyframe: int
    is_near: bool
    """Whether it was retrieved by pose, so that the map's relative pose is a good guess."""
    gate: Array
    """Largest correction by a loop with it: metres and radians."""
    visit: Array
    """The keyframes within their gates from the same pass through the place, this one too."""


class Loop(NamedTuple, Generic[Measurement]):
    old: int
    pose: Array
    """Where the loop puts the newest keyframe."""
    measurement: Measurement


class LoopDetector(Generic[Descriptor]):
    """Finds loops from the newest keyframe. `max_drift` is the position's bias per metre."""

    _descriptor: Descriptor

    def __init__(
        self, database: KeyframeDatabase[Descriptor], criteria: LoopCriteria, max_drift: float
    ) -> None:
        self.database, self._criteria = database, criteria
        self._drift_rates = np.array([max_drift, criteria.turn_drift])
        self._graph = DriftGraph()
        self.travel = self._room = np.empty(0)
        """Metres from the first keyframe to each."""
        self._travel_at_loop, self._count = 0.0, 0
        self._pending: list[tuple[int, Array]] = []
        """The recent corrections that are not confirmed yet, each with the count of its time."""

    def add(self, pose: Array, descriptor: Descriptor) -> None:
        """Add a keyframe, which `connect` must then join to earlier ones."""
        count = len(self.database)
        self.database.add(pose, descriptor)
        travel = self.travel[-1] + self._distance_to(count - 1) if count else 0.0
        self._room = written(self._room, count, np.array([travel]))
        self.travel, self._descriptor = self._room[: count + 1], descriptor
        self._count += 1
        self._pending = [p for p in self._pending if self._count - p[0] < self._criteria.span]

    def connect(self, old: int, variances: Array | Limits = (0.0, 0.0)) -> None:
        """Add an edge to the newest keyframe, with its variances of position and rotation."""
        pair = np.array([[old, len(self.database) - 1]])
        self._graph.add(pair, np.asarray(variances), self._distance_to(old))

    def accept(self, old: int, variances: Array | Limits = (0.0, 0.0)) -> None:
        """As `connect`, for a loop that has been closed."""
        self.connect(old, variances)
        self._travel_at_loop, self._pending = self.travel[-1], []

    def remove(self, keyframes: Array, replacements: Array) -> Array:
        """Merge keyframes into others that show the same. Returns each keyframe's new number."""
        stays = np.isin(np.arange(len(self.database)), keyframes, invert=True)
        new_ids = stays.cumsum() - 1
        new_ids[keyframes] = new_ids[replacements]
        self.database.remove(keyframes)
        self._graph.renumber(new_ids)
        self.travel = self._room = self.travel[stays]
        return new_ids

    def detect(
        self,
        check: Callable[[Candidate], Loop[Measurement] | None],
        is_allowed: Array | bool = True,
        depth: float = 1.0,
    ) -> Iterator[Loop[Measurement]]:
        """Confirmed loops, the preferred first, for the caller to take the first that it can close.

        `check` is the mode's geometric check. The criteria's `view` and `near` distances are
        multiplied by `depth`.
        """
        if not self._pending and (self._count - 1) % self._criteria.period:
            return
        gates, is_old = self._drift_gates()
        candidates = self._candidates(gates, is_old & is_allowed, depth)
        verified = filter(None, map(check, candidates))
        plausible = (loop for loop in verified if self.is_within(loop.pose, gates[loop.old]))
        yield from filter(self._is_confirmed, filter(self._is_new, self._unambiguous(plausible)))

    def is_within(self, pose: Array, limits: Limits | Array) -> bool:
        """Whether moving the newest keyframe to `pose` is a correction within these limits."""
        return _is_small(_correction(self.database.poses[-1], pose), limits)

    def is_slight(self, loop: Loop[Any]) -> bool:
        return self.is_within(loop.pose, self._criteria.slight)

    def _distance_to(self, keyframe: int) -> float:
        poses = self.database.poses
        return float(separations(poses[-1:], poses[keyframe])[0][0])

    def _drift_gates(self) -> tuple[Array, Array]:
        """Each keyframe's gate (Nx2), and a mask of those that are no neighbours of the newest."""
        criteria, count = self._criteria, len(self.database)
        drift = self._graph.drift_from(count - 1, count)
        biases = np.outer(drift.path, self._drift_rates)
        gates = criteria.least_gate + np.sqrt(biases**2 + criteria.gate_sigmas**2 * drift.variances)
        is_apart = (drift.hops >= criteria.min_hops) | (drift.variances[:, 0] > LOST_SIGMA**2)
        return gates, is_apart & (self.travel[-1] - self.travel >= criteria.min_path)

    def _candidates(self, gates: Array, is_allowed: Array, depth: float) -> Iterator[Candidate]:
        """The map's own guess comes first: in a row of like doors, appearance may match the next.

        The first visit to the place is next, as only that shows an error which later ones share.
        """
        criteria, database, pose = self._criteria, self.database, self.database.poses[-1]
        view, near = ((metres * depth, angle) for metres, angle in (criteria.view, criteria.near))
        is_allowed = is_allowed & database.within(pose, gates + view)
        if not len(allowed := np.flatnonzero(is_allowed)):
            return

        def visit(keyframe: int, among: Array) -> Array:
            gaps = np.abs(self.travel[among] - self.travel[keyframe])
            return among[gaps < (criteria.min_path / 2 or math.inf)]

        for old in database.nearest(pose, near, 1, is_allowed) if near[0] else []:
            yield Candidate(old, True, gates[old], visit(old, allowed))
        similar = np.array([*database.similar(self._descriptor, len(allowed), is_allowed)], int)
        first_visit = visit(similar.min(), similar)[:1].tolist() if len(similar) else []
        for old in dict.fromkeys(first_visit + similar[: criteria.candidates].tolist()):
            yield Candidate(old, False, gates[old], visit(old, allowed))

    def _unambiguous(self, loops: Iterator[Loop[Measurement]]) -> Iterator[Loop[Measurement]]:
        """A loop that moves the keyframe elsewhere, as after a loss, must have no rival."""
        for loop in loops:
            if self.is_within(loop.pose, ELSEWHERE):
                yield loop
                continue
            rest = list(loops)
            if all(_is_small(_correction(loop.pose, other.pose), ELSEWHERE) for other in rest):
                yield from (loop, *rest)

    def _is_new(self, loop: Loop[Any]) -> bool:
        has_travelled = self.travel[-1] - self._travel_at_loop >= self._criteria.min_path
        return bool(has_travelled or not self.is_slight(loop))

    def _is_confirmed(self, loop: Loop[Any]) -> bool:
        correction, criteria = _correction(self.database.poses[-1], loop.pose), self._criteria
        self._pending.append((self._count, correction))
        votes = {n for n, each in self._pending if _is_small(each - correction, criteria.agreement)}
        is_confirmed = len(votes) >= criteria.confirmations
        if is_confirmed and not self.is_slight(loop):
            # Either the poses move now, or the graph refutes these votes.
            self._pending.clear()
        return is_confirmed


def _correction(start: Array, end: Array) -> Array:
    """The translation and the rotation vector (2x3) between two poses, in the map's axes."""
    if start.ndim == 1:
        x, y, yaw = (end - start).tolist()
        return np.array([[x, y, 0.0], [0.0, 0.0, se2.wrapped(yaw)]])
    return offset(sim3.rigid(start), sim3.rigid(end)).reshape(2, 3)


def _is_small(correction: Array, limits: Limits | Array) -> bool:
    return bool((np.linalg.norm(correction, axis=1) < limits).all())
