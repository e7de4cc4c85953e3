"""The stations in the `wall_floor` mode."""

import pytest

from plumbline_slam.modes.wall_floor.messages import Surroundings, WallKeyframe, WallLoopQuery
from plumbline_slam.pipeline.messages import Pose
from station_network import Network


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["structure", "mapping", "loop_closing"])
def test_the_map_is_whole_after_losses_and_a_restart(halls_capture, halls_frames, victim):
    network = Network(halls_capture, faults=0.2, mode="wall_floor")
    network.play(halls_frames[:55])
    network.start(victim)
    network.idle(2.0)
    network.play(halls_frames[55:])
    network.idle(120.0)
    ids = [keyframe.id for keyframe in network.heard("mapping", WallKeyframe)]
    assert ids == list(range(network.said(Pose)[-1].keyframe + 1))
    assert [place.id for place in network.heard("loop_closing", WallLoopQuery)] == ids
    assert len(network.said(Pose)) == len(network.said(Surroundings)) == len(halls_frames)
    assert len(network.map().lines) > 5
    assert network.warnings == network.rescued == []
