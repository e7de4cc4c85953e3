from dataclasses import replace

import pytest

from plumbline_slam.io.ros_messages.frames import raw_pictures
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.live.frame_decoder import RawDepth
from plumbline_slam.live.live_checker import LiveChecker


@pytest.mark.parametrize(
    ("float_units", "scale", "cures"),
    [(1.0, 1, []), (1.0, 1000, ["1000"]), (0.0, 5, ["5000"])],
    ids=["sound", "floats in millimetres", "TUM's integers"],
)
def test_depth_in_the_wrong_unit_is_told_once_with_its_parameter(
    room_frames, float_units, scale, cures
):
    review, message = LiveChecker(InputSettings()), dict(raw_pictures(room_frames[0], float_units))
    raw = RawDepth(message["depth"], None, None)
    said = [
        text
        for frame in room_frames[:40]
        for text in review.warnings(replace(frame, depth=scale * frame.depth), raw)
    ]
    words = "Set the parameter input.depth_units_per_metre to "
    assert [text.partition(words)[2] for text in said] == cures
