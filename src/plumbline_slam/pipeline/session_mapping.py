"""Mapping and loop closing over a run's sessions. A mode's own stages know only one."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from plumbline_slam.geometry import sim3
from plumbline_slam.geometry.trajectory import EARLIEST
from plumbline_slam.map.atlas import Atlas, Part
from plumbline_slam.map.repeats import Thinning
from plumbline_slam.map.session_graph import Fixes
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.messages import KeyframeMessage, Message
from plumbline_slam.pipeline.session_messages import (
    EarlierMap,
    InterSessionConstraint,
    LoopClosingReset,
    SessionStart,
)
from plumbline_slam.pipeline.stages import DividedMapping, MappingStage, Stage

MAX_CONSTRAINTS = 2000
"""Number of inter-session constraints at which every other one is dropped."""
MIN_EXTENT = 1.0
"""Metres. A map whose keyframes span less has no depths to localise by."""


class SessionMapping:
    def __init__(
        self, build: Callable[[], MappingStage], stored: Map | None, thin: Thinning | None
    ) -> None:
        self._build, self._thin = build, thin
        self._earlier = Atlas.of(stored)
        """The atlas without the current session."""
        self._mapping = build()
        self._session, self._start = 0, EARLIEST
        self._constraints: list[InterSessionConstraint] = []
        self._keyframes = self._earlier_messages = 0
        """Counts of tracking's messages: in this session, and up to its start."""

    @property
    def is_joined(self) -> bool:
        """Whether the current session is connected to the map, or is the map."""
        is_found = any(each.keyframe < self._keyframes for each in self._constraints)
        return self._earlier.main is None or (is_found and self.kidnapped_at is None)

    @property
    def has_joined(self) -> bool:
        """Whether the current or an earlier session is joined to the map."""
        return self.is_joined or self._earlier.is_joined

    @property
    def kidnapped_at(self) -> int | None:
        """The stamp at which a kidnap was detected; the session is then left out of the map."""
        return next((each.stamp for each in self._constraints if each.is_kidnapped), None)

    def handle(self, message: Message) -> Sequence[Message]:
        if message.stamp < self._start:
            return []
        if isinstance(message, SessionStart):
            self._start_session(message.stamp)
            return [LoopClosingReset(message.stamp), self._earlier_map()]
        if isinstance(message, InterSessionConstraint):
            if len(self._constraints) >= MAX_CONSTRAINTS:
                del self._constraints[1::2]
            self._constraints.append(message)
            return []
        answers = self._mapping.handle(message)
        if isinstance(message, KeyframeMessage):
            self._keyframes += 1
            # The earlier map may get lost between nodes, so it is resent at every power of two.
            if self._session and self._keyframes.bit_count() == 1 and not self._constraints:
                return [*answers, self._earlier_map()]
        return answers

    def optimise(self) -> None:
        self._mapping.optimise()

    def recap(self, searched: int) -> Sequence[Message]:
        """Padded to one message for each sent so far, to keep the nodes' counts consistent."""
        earlier = [LoopClosingReset(self._start)] * self._earlier_messages
        return [*earlier, *self._mapping.recap(max(searched - len(earlier), 0))]

    def snapshot(self, is_brief: bool = False) -> Map:
        """The map, without disconnected parts."""
        is_apart = self._earlier.is_stored and not self._constraints
        main = (self._earlier if is_apart else self.atlas(is_brief)).main
        assert main is not None
        return main.map

    def atlas(self, is_brief: bool = False) -> Atlas:
        atlas, constraints = self._earlier, self._constraints
        if (stamp := self.kidnapped_at) is not None:
            atlas, constraints = replace(atlas, kidnaps={**atlas.kidnaps, self._session: stamp}), []
        thin = None if is_brief else self._thin
        for part in self._parts(is_brief):
            atlas = atlas.with_part(self._session, part, _fixes_of(part, constraints), thin)
        return atlas

    def _parts(self, is_brief: bool) -> list[Part]:
        if isinstance(self._mapping, DividedMapping):
            return self._mapping.parts(is_brief)
        whole = self._mapping.snapshot(is_brief)
        return [Part(np.arange(len(whole.keyframes)), whole)]

    def _start_session(self, stamp: int) -> None:
        # Between nodes, a constraint may overtake the start of its session.
        self._constraints = [each for each in self._constraints if each.stamp < stamp]
        self._mapping.optimise()
        atlas, self._constraints = self.atlas(), []
        assert atlas.main is not None
        positions = atlas.main.map.keyframes.positions
        is_small = not len(positions) or np.ptp(positions, axis=0).max() < MIN_EXTENT
        self._earlier = atlas.without_main() if is_small and not atlas.is_stored else atlas
        self._mapping, self._session, self._start = self._build(), self._session + 1, stamp
        self._earlier_messages, self._keyframes = self._earlier_messages + self._keyframes + 1, 0

    def _earlier_map(self) -> EarlierMap:
        main = self._earlier.main
        return EarlierMap(self._start, None if main is None else main.map)


def _fixes_of(part: Part, constraints: Sequence[InterSessionConstraint]) -> Fixes:
    rows = {keyframe: row for row, keyframe in enumerate(part.ids.tolist())}
    own = [each for each in constraints if each.keyframe in rows]
    keyframes = np.array([rows[each.keyframe] for each in own], np.int64)
    offsets = np.reshape([each.keyframe_from_camera for each in own], (-1, 4, 4))
    return Fixes(
        keyframes,
        sim3.rigid(part.similarities[keyframes] @ offsets),
        np.array([each.fix.map_from_camera for each in own]),
        np.array([each.fix.covariance for each in own]),
    )


class SessionLoopClosing:
    def __init__(self, build: Callable[[], Stage]) -> None:
        self._build, self._closing, self._start = build, build(), EARLIEST

    def handle(self, message: Message) -> Sequence[Message]:
        if not isinstance(message, LoopClosingReset):
            return self._closing.handle(message)
        if message.stamp > self._start:
            self._closing, self._start = self._build(), message.stamp
        return []
