"""The file in which the nodes keep the last confirmed pose, for `initial_pose: last`.

The pose is held against keyframes, so it follows them when a save optimises or levels the map.
"""

import hashlib
import math
from collections import OrderedDict, deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from pydantic import BaseModel, FiniteFloat, ValidationError

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import replacing
from plumbline_slam.geometry import se3
from plumbline_slam.live.map_store import Stored
from plumbline_slam.live.packets import Packet
from plumbline_slam.live.placement import map_from_base, raised
from plumbline_slam.live.save_note import read_note
from plumbline_slam.map.floor_frame import floor_lift
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.adrift import is_adrift
from plumbline_slam.pipeline.initial_pose import InitialPose
from plumbline_slam.pipeline.messages import KeyframeMessage, Pose

NAME = "last_pose.json"
PERIOD, AT_REST = 1.0, (0.02, math.radians(1.0))
"""Seconds between two writes, and the motion (m, rad) below which none is made."""
ANCHORS, RECENT_POSES = 32, 300
"""Number of the run's newest keyframes that are kept, since its last save may lack some; and of the
poses among which a keyframe's is looked up."""
SIGMAS = np.array([0.25, 0.25, 0.05, *np.radians([2.0, 2.0, 10.0])])
"""Metres and radians: the robot may have rolled on, or been nudged."""

_Twist = tuple[FiniteFloat, FiniteFloat, FiniteFloat, FiniteFloat, FiniteFloat, FiniteFloat]


class _Record(BaseModel, frozen=True):
    is_mounted: bool
    run: int
    """As in the `SaveNote` of the maps that this run saves."""
    from_keyframes: dict[int, _Twist]
    """`keyframe_from_base` by the stamps of some of the run's keyframes, the newest first."""
    stored_keyframes: int
    stored_digest: str
    """Of the map that the run started from, if any. Extending a map leaves these keyframes."""
    in_map: _Twist
    """`map_from_base`."""


class LastPoseKeeper:
    """Hears what tracking says, on its thread. The file is written on another."""

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self._path, self._warn = folder / NAME, warn
        self._writer = ThreadPoolExecutor(1, "pose writer")
        self._writing: Future[None] | None = None
        self._due = -math.inf
        self._begin(0, None)

    def _begin(self, run: int, stored: Map | None) -> None:
        self._run, self._epoch = run, 0
        self._count = len(stored.keyframes) if stored else 0
        self._digest = _digest(stored, self._count) if stored else ""
        self._recent: OrderedDict[int, Array] = OrderedDict()
        self._awaited: int | None = None
        """The stamp of a keyframe whose frame's pose may be yet to come."""
        self._first: list[tuple[int, Array]] = []
        """The keyframe that a new map starts with, which no loop moves."""
        self._anchors: deque[tuple[int, Array]] = deque(maxlen=ANCHORS)
        self._latest: Packet | None = None
        self._written: Array | None = None

    def hear(self, packet: Packet, stored: Stored | None, now: float) -> None:
        if packet.sender != self._run:
            self._begin(packet.sender, stored.map if stored else None)
        message = packet.message
        if isinstance(message, KeyframeMessage):
            self._awaited = message.stamp
        elif isinstance(message, Pose) and not (message.is_guess or is_adrift(message)):
            if message.epoch != self._epoch:
                self._epoch = message.epoch
                self._anchors.clear()
                self._recent.clear()
            self._latest, self._recent[message.stamp] = packet, message.map_from_camera
            if len(self._recent) > RECENT_POSES:
                self._recent.popitem(last=False)
            self._write_if_due(message.map_from_camera, now)
        if self._awaited is not None and self._awaited in self._recent:
            self._anchors.append((self._awaited, self._recent[self._awaited]))
            self._awaited = None
            if not (self._first or self._count):
                self._first = list(self._anchors)

    def close(self) -> None:
        """The last write, on this thread, since Python starts no other while it exits."""
        self._writer.shutdown()
        if self._latest is not None:
            self._write(self._record(self._latest))

    def _write_if_due(self, pose: Array, now: float) -> None:
        if now < self._due or not (self._writing is None or self._writing.done()):
            return
        if self._latest and (
            self._written is None or not se3.is_within(self._written, pose, AT_REST)
        ):
            self._due, self._written = now + PERIOD, pose
            self._writing = self._writer.submit(self._write, self._record(self._latest))

    def _record(self, packet: Packet) -> _Record:
        assert isinstance(packet.message, Pose)
        base = map_from_base(packet.message.map_from_camera, packet.capture.tf)
        return _Record(
            is_mounted=packet.capture.tf.base_from_camera is not None,
            run=self._run,
            from_keyframes={
                stamp: _twist(se3.invert(pose) @ base)
                for stamp, pose in [*reversed(self._anchors), *self._first]
            },
            stored_keyframes=self._count,
            stored_digest=self._digest,
            in_map=_twist(base),
        )

    def _write(self, record: _Record) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(self._path) as scratch:
                scratch.write_text(record.model_dump_json(), encoding="utf-8")
        except (InputError, OSError) as error:
            self._warn(f"the last pose is not kept: {error}")


def read_last_pose(folder: Path, stored: Stored) -> InitialPose:
    """Raises `InputError`, with the cause, if none was kept for this map."""
    path = folder / NAME
    try:
        record = _Record.model_validate_json(path.read_bytes())
    except FileNotFoundError as error:
        raise InputError(f"no pose has been kept in {path} yet") from error
    except (OSError, ValidationError) as error:
        raise InputError(f"{path} cannot be read") from error
    if (base := _in_map(record, stored)) is None:
        raise InputError(f"the pose in {path} belongs to another map than {stored.source}")
    lift = floor_lift(stored.map, 0.0) if record.is_mounted else 0.0
    return InitialPose(raised(base, lift), np.diag(SIGMAS**2))


def _in_map(record: _Record, stored: Stored) -> Array | None:
    keyframes = stored.map.keyframes
    if read_note(stored.source).run == record.run:
        for stamp, twist in record.from_keyframes.items():
            if len(rows := np.flatnonzero(keyframes.stamps == stamp)):
                return keyframes.poses[rows[-1]] @ se3.from_vector(np.array(twist))
    is_same = _digest(stored.map, record.stored_keyframes) == record.stored_digest
    return se3.from_vector(np.array(record.in_map)) if is_same else None


def _digest(slam_map: Map, count: int) -> str:
    return hashlib.sha256(slam_map.keyframes.poses[:count].tobytes()).hexdigest()


def _twist(pose: Array) -> _Twist:
    return tuple(se3.to_vector(pose).round(5).tolist())
