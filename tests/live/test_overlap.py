"""Reading ahead, with the stages on a thread of their own, changes no result."""

import os

import numpy as np
import pytest

from plumbline_slam import System


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "recording"),
    [
        ("atlanta", "room_frames"),
        ("manhattan", "flat_frames"),
        ("particle", "flat_frames"),
        ("wall_floor", "halls_frames"),
        ("chessboard", "tour_frames"),
    ],
)
def test_reading_ahead_gives_the_same_result_to_the_bit(request, monkeypatch, mode, recording):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    frames = request.getfixturevalue(recording)[:80]
    in_turn, overlapped = System(mode), System(mode)
    for frame in frames:
        in_turn.feed(frame)
    overlapped.feed_all(frames)
    first, second = in_turn.finish(), overlapped.finish()
    assert len(first.map.keyframes) > 1
    assert second.frames == len(frames)
    assert np.array_equal(first.online.poses, second.online.poses)
    assert np.array_equal(first.trajectory.poses, second.trajectory.poses)
    assert np.array_equal(first.map.grid.cells, second.map.grid.cells)
