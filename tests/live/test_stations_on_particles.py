"""The stations in the `particle` mode."""

import pytest

from plumbline_slam.modes.particle.messages import ParticleKeyframe, ParticleLoopQuery
from plumbline_slam.pipeline.messages import Pose
from station_network import Network


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["structure", "mapping", "loop_closing"])
def test_the_map_is_whole_after_losses_and_a_restart(flat_capture, flat_frames, victim):
    network = Network(flat_capture, faults=0.2, mode="particle")
    network.play(flat_frames[:40])
    network.start(victim)
    network.idle(2.0)
    network.play(flat_frames[40:])
    network.idle(120.0)
    ids = [keyframe.id for keyframe in network.heard("mapping", ParticleKeyframe)]
    assert ids == list(range(network.said(Pose)[-1].keyframe + 1))
    assert [place.keyframe.id for place in network.heard("loop_closing", ParticleLoopQuery)] == ids
    assert len(network.said(Pose)) == len(flat_frames)
    assert len(network.map().lines) > 5
    assert network.warnings == network.rescued == []
