import ros_present  # noqa: F401, I001

import time
from functools import partial

import pytest

from rig.hosts import Hosts, obstacle
from rig.processes import wait_for


def test_no_keyframe_is_lost_when_the_link_is_cut(launch, processes, ring):
    if reason := obstacle():
        pytest.skip(reason)
    hosts = Hosts(processes)
    robot = hosts.watch("robot", "tracking")
    workstation = hosts.watch("workstation", "mapping")

    def tracking(key):
        return int(robot()["tracking"].get(key, -1))

    def mapping(key):
        return int(workstation()["mapping"].get(key, -1))

    launch(host="workstation", use_sim_time="false", on=partial(hosts.start, "workstation"))
    player = launch(host="robot", bag=ring.bag, on=partial(hosts.start, "robot"))["play"]
    wait_for(lambda: mapping("keyframes") > 5, "keyframes on the workstation", 300)

    hosts.cut()
    frames = tracking("frames")
    time.sleep(5)
    assert tracking("frames") > frames + 25
    assert tracking("keyframes_waiting") > 3
    assert "the mapping node is silent" in robot()["tracking"]["message"]
    hosts.connect()

    assert player.wait(300) == 0
    wait_for(lambda: tracking("keyframes_waiting") == 0, "the backlog to clear")
    wait_for(lambda: mapping("keyframes") == tracking("keyframes") > 30, "every keyframe")
    wait_for(lambda: mapping("loops") > 0, "the loop to close")
    # Keyframes, and their repeats, take less than the lightest of the camera's streams alone.
    assert sum(hosts.traffic()) < sum(2 * frame.depth.size for frame in ring.frames)
