"""A wheeled robot maps a flat, starts again in that map, and is driven by it as Nav2 would."""

import ros_present  # noqa: F401, I001

from rig.closed_loop import ClosedLoop

SEED, GOALS = 1, 10


def test_it_arrives_touches_nothing_and_stops_without_its_camera(observer, processes):
    loop = ClosedLoop(observer, processes, SEED)
    loop.start_node()
    loop.map_the_flat()
    loop.restart_elsewhere()
    outcome = loop.drive_to(loop.errands.goals(GOALS))

    assert outcome.failures == []
    assert len(outcome.misses) == GOALS
    assert max(outcome.misses) < 0.15
    assert outcome.clearance > 0
    # Simulated: sensor_timeout, both tolerances, a period of the controller, and 0.4 s of braking.
    assert outcome.stop.seconds < 1.7
    assert outcome.stop.metres < 0.6
