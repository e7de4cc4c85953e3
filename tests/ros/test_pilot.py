"""The pilot, the SLAM nodes and the simulated drone, over real topics."""

import ros_present  # noqa: F401, I001

import math
import signal
import time
from types import SimpleNamespace

import pytest
import yaml
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image
from std_srvs.srv import SetBool

from launch_reader import SHARE, nodes
from rig.observer import RELIABLE
from rig.processes import node_command, wait_for

MAX_SPEED, MAX_TURN = 0.25, 20.0
LIMIT = 0.3  # seconds from the last fresh input to a zero: a promise of safety, not of speed


def speed(message):
    twist = getattr(message, "twist", message)
    return math.hypot(twist.linear.x, twist.linear.y, twist.angular.z)


@pytest.fixture
def start(processes, observer):
    """Starts the launch file, with the drone's images and odometry passing through the test."""

    def started(stamped=False, **arguments):
        file = processes.folder / "pilot.yaml"
        pilot = {"max_speed": MAX_SPEED, "max_turn_degrees": MAX_TURN, "stamped": stamped}
        file.write_text(yaml.safe_dump({"/**": {"ros__parameters": {"pilot": pilot}}}))
        rig = SimpleNamespace(cut=set(), last={}, children={})
        for kind, topic in (Image, "image"), (Odometry, "odom"):
            outlet = observer.node.create_publisher(kind, topic, RELIABLE)

            def relay(message, topic=topic, outlet=outlet):
                if topic not in rig.cut:
                    outlet.publish(message)
                    rig.last[topic] = time.monotonic()

            observer.node.create_subscription(kind, f"raw/{topic}", relay, RELIABLE)
        arguments |= {"drone": "true", "seed": "4", "params_file": str(file)}
        for node in nodes(SHARE / "launch/wall_floor.launch.xml", **arguments):
            rules = [f"{topic}:=raw/{topic}" for topic in ("image", "odom", "tf")]
            # Of two rules for one name, the first holds.
            own = [word for rule in rules for word in ("-r", rule)] * (node.executable == "drone")
            command = node_command(node.executable, "--ros-args", *own, *node.arguments)
            rig.children[node.executable] = processes.start(
                node.executable, command, **node.environment
            )
        rig.commands = observer.listen(TwistStamped if stamped else Twist, "cmd_vel")
        wait_for(lambda: observer.count("tracking", "frames") > 10, "tracking", 300)
        wait_for(lambda: observer.status("pilot")["message"] == "off", "the pilot")
        return rig

    return started


def enable(observer, is_on=True):
    assert observer.call("pilot/enable", SetBool, data=is_on).success


def wait_for_motion(commands):
    count = len(commands)
    wait_for(lambda: len(commands) > count + 10 and all(map(speed, commands[-10:])), "motion")


def seconds_to_zero(commands, cut):
    """`cut` gives the time of the last fresh input. The zeros must go on."""
    wait_for_motion(commands)
    since = cut()
    time.sleep(1.0)
    moving = max(k for k, command in enumerate(commands) if speed(command))
    assert moving < len(commands) - 1, "no zero came"
    return commands.times[moving + 1] - since()


def test_it_is_off_until_enabled_and_zero_whenever_something_is_stale(start, observer):
    rig, truth = start(composed="false"), observer.listen(PoseStamped, "ground_truth")
    assert not rig.commands
    enable(observer)
    wait_for(lambda: truth and truth[-1].pose.position.x > 1.0, "a metre of flight")

    for topic in "image", "odom":

        def cut(topic=topic):
            rig.cut.add(topic)
            return lambda: rig.last[topic]

        assert seconds_to_zero(rig.commands, cut) < LIMIT, topic
        wait_for(lambda: "holds still" in observer.status("pilot")["message"], "the warning")
        rig.cut.clear()

    def freeze_tracking():
        rig.children["tracking"].send_signal(signal.SIGSTOP)
        now = time.monotonic()
        return lambda: now

    try:
        assert seconds_to_zero(rig.commands, freeze_tracking) < LIMIT
    finally:
        rig.children["tracking"].send_signal(signal.SIGCONT)

    def turn_off():
        now = time.monotonic()
        enable(observer, False)
        return lambda: now

    assert seconds_to_zero(rig.commands, turn_off) < LIMIT
    assert rig.commands.times[-1] < time.monotonic() - 0.5, "it leaves the topic to others"
    assert max(math.hypot(c.linear.x, c.linear.y) for c in rig.commands) <= MAX_SPEED + 1e-9
    assert max(abs(c.angular.z) for c in rig.commands) <= math.radians(MAX_TURN)
    assert "touched" not in rig.children["drone"].log


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_its_last_word_at_shutdown_is_zero(start, observer, number):
    rig = start(stamped=True)
    enable(observer)

    def end():
        rig.children["pilot"].send_signal(number)
        now = time.monotonic()
        return lambda: now

    assert seconds_to_zero(rig.commands, end) < LIMIT
    assert rig.children["pilot"].wait(30) == 0
    assert rig.commands[-1].header.frame_id == "base_link"
