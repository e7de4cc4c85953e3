from pathlib import Path

import pytest

from plumbline_slam import open_recording
from plumbline_slam.live.parcels import Capture, Footing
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
    first = room_frames[0]
    footing = Footing("odom", "optical", first.base_from_camera, first.odom_from_base)
    return Capture(0, first.stamp, first.camera, footing)


@pytest.fixture(scope="session")
def room_messages(room_frames):
    """All that the stages say of the recording's start."""
    mode = load_mode("atlanta")
    runner = OfflineRunner(mode.build(mode.settings()))
    return [message for frame in room_frames[:20] for message in runner.feed(frame)]
