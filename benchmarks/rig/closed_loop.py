"""The wheeled robot, the `slam` node and the navigator in a loop over DDS, on simulated time.

The clock moves on once the node has answered, so a busy computer slows the run and no more.
"""

import math
from dataclasses import dataclass, field
from threading import Condition
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, Vector3
from nav_msgs.msg import OccupancyGrid, Odometry
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from plumbline_slam.geometry import se2
from plumbline_slam.io.ros_messages.frames import FrameEncoder, raw_pictures, serialised
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.ros import convert
from rig.errands import Errands
from rig.navigator import SPEED, STOP, TURN_RATE, Navigator, RefusalError, steered
from rig.observer import LATCHED, RELIABLE
from rig.processes import PATIENCE, node_command, wait_for
from rig.wheeled_robot import WheeledRobot

CAMERA, WHEELS = ("image", "depth", "camera_info"), ("odom", "tf")
GUESS_ERROR = (0.25, math.radians(10.0))  # metres and radians
RVIZ_COVARIANCE = np.diag([0.25, 0.25, 0.0, 0.0, 0.0, math.radians(15.0) ** 2])
CONTROL_PERIOD = 0.05  # seconds; Nav2's, for timing a stop
UNPLUGGED = 3.0  # seconds
GOAL_TIME, STALL_TIME = 120.0, 10.0  # seconds for a goal, and that it may be refused in a row
LONG_WAIT, SHORT_WAIT = 1.0, 0.1  # seconds of wall time for a transform, by whether the last came


class Stop(NamedTuple):
    """From the last image until the robot is at rest for good."""

    seconds: float = math.inf
    metres: float = math.inf


@dataclass
class Outcome:
    misses: list[float] = field(default_factory=list)
    """True metres from each goal at which the navigator took the robot to have arrived."""
    failures: list[str] = field(default_factory=list)
    """Why it gave up each of the others that it tried."""
    held: float = 0.0
    """Seconds for which it held the robot still although the camera was plugged in."""
    stop: Stop = field(default_factory=Stop)
    clearance: float = math.inf
    pose_error: float = math.nan
    """The most metres between the navigator's pose and the truth, from the first goal on."""


class ClosedLoop:
    def __init__(self, observer, processes, seed, has_wheel_odometry=True):
        self._observer, self._processes, self._has_wheels = observer, processes, has_wheel_odometry
        self.robot, self.navigator = WheeledRobot(seed), Navigator()
        self.world_from_map = self.robot.pose
        """The map starts at the base. Nothing is aligned afterwards, so its drift counts too."""
        self.errands = Errands(self.robot.simulation.world, np.array(self.robot.pose), seed)
        self.track = []
        """For each step: the second, the true pose, and the navigator's in the world or NaN."""
        self.views = np.empty((0, 3))
        """The true poses from which the flat was mapped."""
        self.node = None
        self._rng = np.random.default_rng([seed, 2])
        self._changed, self._answered, self._commands = Condition(), 0, 0
        self._was_heard = {}
        self._listen(Odometry, "visual_odom", self._hear_answer)
        self._listen(OccupancyGrid, "map", self.navigator.hear_grid, LATCHED)
        self._listen(TFMessage, "tf", self.navigator.hear_tf)
        self._listen(Twist, "cmd_vel", self._hear_command)
        publisher = observer.node.create_publisher
        self._clock = publisher(Clock, "/clock", RELIABLE)
        self._cmd_vel = publisher(Twist, "cmd_vel", RELIABLE)
        self._guesses = publisher(PoseWithCovarianceStamped, "initialpose", RELIABLE)
        self._sensors = {}

    def start_node(self, **parameters):
        parameters["use_sim_time"] = True
        if not self._has_wheels:
            parameters["publish_odom_tf"] = True
        words = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
        self.navigator.grid, self._answered = None, 0
        for outlet in self._sensors.values():
            self._observer.node.destroy_publisher(outlet)
        self.node = self._processes.start("slam", node_command("slam", "--ros-args", *words))
        wait_for(self._guesses.get_subscription_count, "the node", 10 * PATIENCE)
        self._sensors = self._observer.sensors([*CAMERA, "tf_static", *WHEELS * self._has_wheels])
        self._encoder = FrameEncoder(raw_pictures)
        wait_for(self._clock.get_subscription_count, "the node to follow the clock")
        wait_for(lambda: self.step(STOP) or self._answered, "the first frame")

    def stop_node(self):
        assert self.node.interrupt() == 0, self.node.log
        wait_for(lambda: not self._guesses.get_subscription_count(), "the node to leave")

    def map_the_flat(self):
        """A person drives the robot into each room, and turns it once round there."""
        for place in self.errands.tour():
            while command := steered(self.errands.true_costmap, self.robot.pose, place):
                self.step(command)
            for _ in range(math.ceil(math.tau / TURN_RATE / self.robot.period)):
                self.step((0.0, TURN_RATE))
        self.stand(1.0)
        self.views = np.array(self.track)[:, 1:4]

    def restart_elsewhere(self):
        """The robot is carried while it is off, and then given its pose by a click in RViz."""
        self.stop_node()
        self.robot.switch_on(self.errands.unseen_pose(self.views))
        self.start_node(map=self._processes.folder / "plumbline" / "map.npz", localize=True)
        (distance, turn), direction = GUESS_ERROR, self._rng.uniform(0.0, math.tau)
        error = distance * math.cos(direction), distance * math.sin(direction)
        clicked = se2.compose(self.robot.pose, (*error, turn * self._rng.choice([-1, 1])))
        pose = se2.lifted(se2.between(self.world_from_map, clicked))
        head = convert.header(self.robot.stamp, "map")
        self._guesses.publish(convert.uncertain_pose(head, pose, RVIZ_COVARIANCE))
        self.node.wait_for_log("initialpose is taken")
        self.stand(1.0)

    def switch_to_localising(self):
        answer = self._observer.call("slam/set_mode_localization")
        assert answer.success, answer.message
        self.stand(1.0)

    def drive_to(self, goals):
        """The camera is unplugged for a while on the way to the last goal."""
        outcome, robot, errors = Outcome(), self.robot, []
        wait_for(lambda: self.navigator.grid, "the grid")
        robot.clearance = math.inf
        for number, goal in enumerate(goals, 1):
            start = len(self.track)
            try:
                if number == len(goals):
                    self._follow(goal, outcome, until=lambda: robot.velocity[0] >= SPEED)
                    outcome.stop = self._unplug(goal)
                self._follow(goal, outcome)
                self.stand(0.4)
                outcome.misses.append(math.dist(robot.pose[:2], goal))
            except RefusalError as refusal:
                outcome.failures.append(f"goal {number}: {refusal}")
                if math.isnan(self.track[-1][-1]):
                    break  # It is lost, and nobody comes to help.
            errors += [math.dist(row[1:3], row[4:6]) for row in self.track[start:] if number > 1]
        outcome.clearance, outcome.pose_error = robot.clearance, np.fmax.reduce([math.nan, *errors])
        return outcome

    def _follow(self, goal, outcome, until=lambda: False):
        robot = self.robot
        deadline, commanded = robot.time + GOAL_TIME, robot.time
        while not until():
            try:
                command, commanded = self._command(goal), robot.time
            except RefusalError:
                if robot.time > commanded + STALL_TIME:
                    raise
                command, outcome.held = STOP, outcome.held + robot.period
            if command is None:
                return
            if robot.time > deadline:
                raise RefusalError("it takes too long")
            self.step(command)

    def _unplug(self, goal):
        robot, stop = self.robot, Stop()
        time, distance = robot.time, robot.distance
        for _ in range(round(UNPLUGGED / CONTROL_PERIOD)):
            try:
                command, stop = self._command(goal) or STOP, Stop()
            except RefusalError:
                command = STOP
            self.step(command, is_plugged=False)
            if command is STOP and stop == Stop() and not robot.velocity.any():
                stop = Stop(robot.time - time, robot.distance - distance)
        self.stand(1.0)
        return stop

    def _command(self, goal):
        return self.navigator.command(se2.between(self.world_from_map, (*goal, 0.0))[:2])

    def stand(self, seconds):
        for _ in range(round(seconds / self.robot.period)):
            self.step(STOP)

    def step(self, command, is_plugged=True):
        robot, navigator, sent = self.robot, self.navigator, self._commands
        ahead, turn = map(float, command)
        self._cmd_vel.publish(Twist(linear=Vector3(x=ahead), angular=Vector3(z=turn)))
        assert self._wait(lambda: self._commands > sent, PATIENCE), "cmd_vel was lost"
        robot.drive(robot.period if is_plugged else CONTROL_PERIOD)
        self._clock.publish(Clock(clock=convert.time_message(robot.stamp)))
        for topic, message in self._encoder.messages(robot.frame()):
            if topic in self._sensors and (is_plugged or topic not in CAMERA):
                self._sensors[topic].publish(serialised(message))
        if is_plugged and self._answered:
            assert self._wait(lambda: self._answered == robot.stamp, PATIENCE), "a frame was lost"
        for link in ("odom", "base_link"), ("map", "odom"):
            self._expect(link)
        try:
            believed = se2.compose(self.world_from_map, navigator.pose())
        except RefusalError:
            believed = (math.nan,) * 3
        self.track.append((robot.time, *robot.pose, *believed))

    def _expect(self, link):
        """Waits for a transform, which a node that is lost or has no images does not send."""
        seconds = LONG_WAIT if self._was_heard.get(link) else SHORT_WAIT
        stamp_of, now = self.navigator.stamp_of, self.robot.stamp
        self._was_heard[link] = self._wait(lambda: stamp_of(*link) >= now, seconds)

    def _wait(self, condition, seconds):
        with self._changed:
            return self._changed.wait_for(condition, seconds)

    def _listen(self, kind, topic, hear, qos=RELIABLE):
        def heard(message):
            with self._changed:
                hear(message)
                self._changed.notify()

        self._observer.node.create_subscription(kind, topic, heard, qos)

    def _hear_answer(self, message):
        """It comes for every frame, also from a node that is lost, and only paces the clock."""
        self._answered = header_stamp(message)

    def _hear_command(self, message):
        self.robot.command = np.array([message.linear.x, message.angular.z])
        self._commands += 1
