"""Every frame of a run, over all its sessions, and where each ends up in the final map."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array, joined, rows_of, stretches
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, Trajectory
from plumbline_slam.map.atlas import Atlas, Placement
from plumbline_slam.pipeline.adrift import widened
from plumbline_slam.pipeline.history import PoseHistory
from plumbline_slam.pipeline.messages import Lost, Message, Pose
from plumbline_slam.pipeline.session_messages import SessionStart
from plumbline_slam.pipeline.tracking_state import TrackingState

MAX_LISTED_SPANS = 5


@dataclass(frozen=True)
class FinalFrames:
    """A row for each frame that has a pose."""

    stamps: Array
    final: Array
    online: Array
    was_placed: Array
    """Whether the online pose was given in the map, and not in a session's own frame."""
    is_adrift: Array
    """Whether the final pose is disconnected from the map."""
    states: Array
    covariances: Array
    """Nx6x6, of the online poses, without the position-rotation cross terms."""

    def trajectories(
        self, new_from_old: Array, is_extending: bool
    ) -> tuple[Trajectory, Trajectory]:
        """The final and the online trajectory, transformed to another frame."""
        online = Trajectory(self.stamps.copy(), new_from_old @ self.online)
        final = Trajectory(self.stamps, new_from_old @ self.final)
        return final, rows_of(online, self.was_placed) if is_extending else online


class RunHistory:
    def __init__(self, bridges: bool, is_localising: bool = False) -> None:
        """See `PoseHistory`."""
        self._bridges, self._is_localising = bridges, is_localising
        self.guessed = 0
        """Number of the latest poses that rest on an initial pose which is not confirmed yet."""
        self.refutations: list[str] = []
        """Why each initial pose was given up. Its poses then count as not placed."""
        self._sessions = [(PoseHistory(bridges), bytearray())]
        """Each session's history, with `was_placed` for each row."""

    def hear(self, message: Message) -> None:
        if isinstance(message, Pose):
            self.guessed = self.guessed + 1 if message.is_guess else 0
        elif isinstance(message, Lost) and self.guessed:
            self._sessions[-1][1][-self.guessed :] = bytes(self.guessed)
            self.guessed = 0
            self.refutations.append(message.reason or "the robot was carried")
        if isinstance(message, SessionStart):
            self.guessed = 0
            self._sessions.append((PoseHistory(self._bridges), bytearray()))
        pose = message.own if isinstance(message, Lost) else message
        if isinstance(pose, Pose):
            history, was_placed = self._sessions[-1]
            history.add(pose)
            was_placed.append(pose is message)

    def final(self, atlas: Atlas) -> FinalFrames:
        return joined(*(self._of_session(each, atlas) for each in range(len(self._sessions))))

    def _of_session(self, session: int, atlas: Atlas) -> FinalFrames:
        history, was_placed = self._sessions[session]
        connected, apart = atlas.placements(session)
        rows, is_placed = history.rows, np.array(was_placed, bool)
        poses, is_adrift = rows.map_from_camera, np.zeros(len(is_placed), bool)
        is_kidnapped = session in atlas.kidnaps
        if not is_kidnapped and any(len(placement.ids) for placement in connected + apart):
            poses, is_adrift = _placed(history, connected, apart)
        states = np.where(is_adrift, rows.states.clip(TrackingState.WEAK), rows.states)
        covariances = np.zeros((len(states), 6, 6))
        covariances[:, :3, :3] = rows.position_covariances
        covariances[:, 3:, 3:] = rows.rotation_covariances
        covariances[is_adrift] = widened(covariances[is_adrift])
        frames = FinalFrames(
            rows.stamps,
            poses,
            rows.map_from_camera,
            is_placed,
            is_adrift,
            states,
            covariances,
        )
        # A kidnapped session keeps only the frames that were localised in the map.
        return rows_of(frames, is_placed) if is_kidnapped or self._is_localising else frames

    def guess_notes(self) -> tuple[str, ...]:
        notes = [f"The initial pose was given up, since {why}." for why in self.refutations[:1]]
        if self.guessed:
            notes.append(
                f"The map has not confirmed the initial pose, so the last {self.guessed} poses "
                "rest on it alone."
            )
        return tuple(notes)


def adrift_notes(frames: FinalFrames) -> tuple[str, ...]:
    if not frames.is_adrift.any():
        return ()
    seconds = (frames.stamps - frames.stamps[0]) / NS_PER_SECOND
    spans = [f"{seconds[a]:.0f} to {seconds[b - 1]:.0f} s" for a, b in stretches(frames.is_adrift)]
    listed = ", ".join(spans[:MAX_LISTED_SPANS]) + ", ..." * (len(spans) > MAX_LISTED_SPANS)
    return (
        "The run is in unconnected parts: the camera was lost or carried, and was not found in the "
        f"map again. {frames.is_adrift.sum()} frames ({listed}) are left out of the map, and their "
        "poses are right only among themselves.",
    )


def _placed(
    history: PoseHistory, connected: list[Placement], apart: list[Placement]
) -> tuple[Array, Array]:
    """Each frame's final pose, and whether it is disconnected (then placed by a connected part)."""
    count = sum(len(placement.ids) for placement in connected + apart)
    keyframes, is_adrift = np.empty((count, 4, 4)), np.ones(count, bool)
    motions = np.tile(connected[0].map_from_session[0] if connected else np.eye(4), (count, 1, 1))
    for placement in connected + apart:
        keyframes[placement.ids] = placement.session_from_keyframe
    for placement in connected:
        motions[placement.ids], is_adrift[placement.ids] = placement.map_from_session, False
    owners = history.rows.keyframes.clip(0, count - 1)
    return motions[owners] @ history.corrected(keyframes).poses, is_adrift[owners]
