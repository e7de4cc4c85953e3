"""The stations in the `chessboard` mode."""

import pytest

from plumbline_slam.modes.chessboard.messages import DirectKeyframe, DirectLoopQuery
from plumbline_slam.pipeline.messages import Pose
from station_network import Network


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["structure", "mapping", "loop_closing"])
def test_the_map_is_whole_after_losses_and_a_restart(tour_capture, tour_frames, victim):
    network = Network(tour_capture, faults=0.2, mode="chessboard")
    network.play(tour_frames[:55])
    network.start(victim)
    network.idle(2.0)
    network.play(tour_frames[55:])
    network.idle(120.0)
    ids = [keyframe.id for keyframe in network.heard("mapping", DirectKeyframe)]
    assert ids == list(range(network.said(Pose)[-1].keyframe + 1))
    assert [place.keyframe.id for place in network.heard("loop_closing", DirectLoopQuery)] == ids
    assert len(network.said(Pose)) == len(tour_frames)
    assert len(network.map().points) > 5000
    assert network.warnings == network.rescued == []
