"""A robot that is carried while the nodes map."""

import numpy as np
import pytest

import kidnaps
import revisits
from plumbline_slam import System, load_map
from plumbline_slam.live.mapping_runner import CARRIED
from plumbline_slam.live.packets import CaptureInfo, TfSnapshot
from plumbline_slam.pipeline.adrift import is_adrift
from plumbline_slam.pipeline.messages import Pose
from plumbline_slam.pipeline.session_messages import InterSessionConstraint
from running import fed
from station_network import FilingNetwork, Network

LIFTED, PUT_DOWN = 70, 5


@pytest.fixture(scope="module")
def carried():
    frames = list(revisits.simulated("course", 41, rate=5, duration=20).frames())
    first = frames[0]
    tf = TfSnapshot("odom", "optical", first.base_from_camera, first.odom_from_base)
    clean = fed(System("wall_floor"), frames).trajectory.poses
    played, order = kidnaps.carried(frames, LIFTED, PUT_DOWN)
    return CaptureInfo(0, first.stamp, first.camera, tf), played, order, clean


@pytest.mark.slow
def test_it_finds_itself_through_losses_and_with_a_new_loop_closer(carried):
    capture, frames, order, clean = carried
    network = Network(capture, faults=0.15, mode="wall_floor")
    network.play(frames[: LIFTED + 25])
    network.start("loop_closing")
    network.idle(30.0)
    network.play(frames[LIFTED + 25 :])
    network.idle(60.0)
    poses = network.said(Pose)
    assert network.warnings == [CARRIED]
    assert any(map(is_adrift, poses))
    assert network.said(InterSessionConstraint)
    assert network.runners["mapping"].stage.is_joined
    later = [k for k in range(LIFTED + 20, len(poses)) if not is_adrift(poses[k])]
    assert len(later) > 30
    for k in later:
        assert np.abs(poses[k].map_from_camera - clean[order[k]]).max() < 0.4


@pytest.mark.slow
def test_what_it_sees_is_saved_apart_until_then(carried, tmp_path):
    capture, frames, *_ = carried
    network = FilingNetwork(capture, tmp_path, mode="wall_floor")
    network.play(frames[: LIFTED + 35])
    assert "not tied to the map" in network.keeper.save().result()
    tied, apart = (load_map(tmp_path / name) for name in ("map.npz", "map.unjoined.npz"))
    assert tied.keyframes.stamps.max() <= frames[LIFTED].stamp < apart.keyframes.stamps.min()

    network.play(frames[LIFTED + 35 :])
    network.keeper.close()
    assert len(load_map(tmp_path / "map.npz").keyframes) > len(tied.keyframes)
    assert not (tmp_path / "map.unjoined.npz").exists()
