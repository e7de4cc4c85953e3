from live_robot import Robot, assert_near, odometry_at
from plumbline_slam.geometry import se2
from plumbline_slam.live.envelope import seal, unseal
from plumbline_slam.live.packets import CaptureInfo


def test_a_new_structure_node_goes_on_from_a_reset_that_the_old_one_took_out():
    reset, offset = se2.lifted((4.0, -9.0, 1.0)), ()
    for numbers in (range(10), range(30, 33)):
        robot = Robot()
        robot.inherited_offset = offset
        for number in numbers:
            true = odometry_at(number)
            robot.send(number, odom_from_base=true if number < 5 else reset @ true)
        for capture in robot.captures:
            offset = unseal(seal(capture), CaptureInfo).odometry_offset or offset
        assert_near(robot.frames[-1].odom_from_base, odometry_at(numbers[-1]))
