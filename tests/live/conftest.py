from pathlib import Path

import pytest

from plumbline_slam import open_recording
from plumbline_slam.live.packets import CaptureInfo, TfSnapshot
from plumbline_slam.modes import load_mode
from plumbline_slam.pipeline.offline import OfflineRunner

BAG = Path(__file__).resolve().parents[2] / "rosbags" / "room"


@pytest.fixture(scope="session")
def room_recording():
    return open_recording(BAG)


@pytest.fixture(scope="session")
def room_frames(room_recording):
    return list(room_recording.frames())


@pytest.fixture(scope="session")
def room_capture(room_frames):
    return _capture_of(room_frames[0])


@pytest.fixture(scope="session")
def room_messages(room_frames):
    """All that the stages say of the recording's start."""
    return _said("atlanta", room_frames[:20])


@pytest.fixture(scope="session")
def flat_frames(flat_bag):
    return list(open_recording(flat_bag).frames())


@pytest.fixture(scope="session")
def flat_capture(flat_frames):
    return _capture_of(flat_frames[0])


@pytest.fixture(scope="session")
def flat_messages(flat_frames):
    return _said("manhattan", flat_frames)


@pytest.fixture(scope="session")
def particle_messages(flat_frames):
    return _said("particle", flat_frames[:30])


@pytest.fixture(scope="session")
def tour_frames(tour_bag):
    return list(open_recording(tour_bag).frames())


@pytest.fixture(scope="session")
def tour_capture(tour_frames):
    return _capture_of(tour_frames[0])


@pytest.fixture(scope="session")
def tour_messages(tour_frames):
    return _said("chessboard", tour_frames[:16])


@pytest.fixture(scope="session")
def halls_frames(halls_bag):
    return list(open_recording(halls_bag).frames())


@pytest.fixture(scope="session")
def halls_capture(halls_frames):
    return _capture_of(halls_frames[0])


@pytest.fixture(scope="session")
def halls_messages(halls_frames):
    return _said("wall_floor", halls_frames[:30])


def _capture_of(frame):
    tf = TfSnapshot("odom", "optical", frame.base_from_camera, frame.odom_from_base)
    return CaptureInfo(0, frame.stamp, frame.camera, tf)


def _said(mode_name, frames):
    mode = load_mode(mode_name)
    runner = OfflineRunner(mode.build(mode.settings()))
    return [message for frame in frames for message in runner.feed(frame)]
