"""The ROS nodes in real time: delay, dropped frames, gaps in TF, overload, and two hosts."""

import argparse
import gc
import tempfile
import time
from dataclasses import replace
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from tf2_msgs.msg import TFMessage

from measures import print_table
from plumbline_slam import System, open_recording
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, compare
from plumbline_slam.io.bag_writer import write_bag
from plumbline_slam.io.frame_messages import Narrator, raw_pictures, serialised
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.sim.simulation import SimSettings, Simulation
from rig.hosts import Hosts, obstacle
from rig.observer import Observer, trajectory
from rig.processes import Processes, node_command, stay_local

RATE = 30
SEED = 210
STAGES = ("structure", "tracking", "mapping", "loop_closing")
LAYOUTS = {"composed": ("slam",), "four processes": STAGES}
OVERLOAD_SECONDS = 40
OVERLOAD_FRAMES = 90  # played to and fro, so that the map stops growing and queues would show


class Take:
    """A recording, held ready to send, so that the camera costs as little as a driver would."""

    def __init__(self, name, frames, truth):
        self.name, self.frames, self.truth = name, frames, truth
        narrator = Narrator(raw_pictures)
        self.messages = [
            [(topic, serialised(message)) for topic, message in narrator.messages(frame)]
            for frame in frames
        ]

    def ate(self, poses):
        return f"{compare(poses, self.truth).ate:.4f}"


class Run:
    """The nodes, a camera and a listener."""

    def __init__(self, processes, observer, executables):
        self.observer = observer
        self.children = [processes.start(name, node_command(name)) for name in executables]
        self.poses = observer.listen(PoseWithCovarianceStamped, "pose")
        self.transforms = observer.listen(TFMessage, "tf")
        for child in self.children:
            child.wait_for_log("running")
        self.outlets = observer.sensors(["image", "depth", "camera_info"])
        time.sleep(2)
        self.sent = {}

    def send(self, stamp, messages, due):
        time.sleep(max(due - time.monotonic(), 0))
        self.sent[stamp] = time.monotonic()
        for topic, data in messages:
            self.outlets[topic].publish(data)

    def delays(self):
        """Milliseconds from just before an image was sent until its pose was heard."""
        sent = [self.sent[header_stamp(pose)] for pose in self.poses]
        return 1000 * (np.array(self.poses.times) - sent)

    def longest_gap(self):
        pairs = zip(self.transforms.times, self.transforms, strict=False)
        times = [when for when, message in pairs if message.transforms[0].child_frame_id == "odom"]
        return 1000 * np.diff([when for when in times if when > min(self.sent.values())]).max()

    def memory(self):
        return sum(child.memory() for child in self.children)


def at_camera_rate(take, run):
    start = time.monotonic()
    for index, (frame, messages) in enumerate(zip(take.frames, take.messages, strict=True)):
        run.send(frame.stamp, messages, start + index / RATE)
    time.sleep(3)
    delays, count = run.delays(), run.observer.count
    return [
        f"{100 * count('tracking', 'tracked') / len(take.frames):.1f}",
        f"{np.median(delays):.0f}",
        f"{np.quantile(delays, 0.95):.0f}",
        f"{run.longest_gap():.0f}",
        count("mapping", "loops"),
        take.ate(trajectory(run.poses)),
    ]


def overloaded(take, rate, run):
    some = take.frames[:OVERLOAD_FRAMES]
    frames = islice(cycle(some + some[-2:0:-1]), round(rate * OVERLOAD_SECONDS))
    narrator, start, memory = Narrator(raw_pictures), time.monotonic(), []
    for index, frame in enumerate(frames):
        frame = replace(frame, stamp=some[0].stamp + index * NS_PER_SECOND // RATE)
        messages = [(topic, serialised(message)) for topic, message in narrator.messages(frame)]
        run.send(frame.stamp, messages, start + index / rate)
        if (index + 1) % round(rate * OVERLOAD_SECONDS / 4) == 0:
            memory.append(run.memory())
    seconds = time.monotonic() - start
    time.sleep(2)
    dropped = sum(run.observer.count(stage, "dropped_frames") for stage in STAGES[:2])
    return [
        f"{len(run.sent) / seconds:.0f}",
        f"{len(run.poses) / seconds:.0f}",
        f"{dropped} of {len(run.sent) - len(run.poses)}",
        ", ".join(f"{np.quantile(part, 0.95):.0f}" for part in np.array_split(run.delays(), 4)),
        ", ".join(f"{megabytes:.0f}" for megabytes in memory),
        f"{run.longest_gap():.0f}",
    ]


def measured(layout, measure):
    # A collection would halt the camera and the listener, and pass for the nodes' delay.
    gc.collect()
    gc.disable()
    with tempfile.TemporaryDirectory() as folder, Processes(folder) as processes:  # noqa: SIM117
        with Observer() as observer:
            return measure(Run(processes, observer, LAYOUTS[layout]))


def offline(take):
    system = System()
    for frame in take.frames:
        system.feed(frame)
    result = system.finish()
    milliseconds = 1000 * sum(result.stage_seconds.values()) / len(take.frames)
    return milliseconds, take.ate(result.online)


def between_hosts(take):
    with tempfile.TemporaryDirectory() as folder, Processes(folder) as processes:
        bag = Path(folder, "bag")
        write_bag(bag, take.frames, take.truth, compressed=False)
        hosts = Hosts(processes)
        for stage, host in zip(STAGES, ["robot"] * 2 + ["workstation"] * 2, strict=True):
            hosts.start(host, stage, node_command(stage))
        player = hosts.start(
            "robot", "play", node_command("play", "--ros-args", "-p", f"bag:={bag}")
        )
        player.wait_for_log("playing")
        before = np.array(hosts.traffic())
        player.wait()
        sent = (hosts.traffic() - before) * RATE / len(take.frames) * 8e-6
    images = sum(len(data) for _, data in take.messages[0]) * RATE * 8e-6
    return [take.name, f"{sent[0]:.2f}", f"{sent[1]:.2f}", f"{images:.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    recording = open_recording(parser.parse_args().data / "tum_fr1_rpy")
    stay_local()
    simulation = Simulation("ring", SEED, SimSettings(rate=RATE))
    ring = Take(f"ring {SEED}", list(simulation.frames()), simulation.ground_truth)
    takes = [ring, Take(recording.name, list(recording.frames()), recording.ground_truth)]
    baselines = {take: offline(take) for take in takes}

    header = ["recording", "nodes", "tracked, %", "median delay, ms", "95th percentile, ms"]
    header += ["longest TF gap, ms", "loops", "ATE, m", "offline ATE, m", "offline ms a frame"]
    rows = (
        [take.name, layout, *measured(layout, partial(at_camera_rate, take)), ate, f"{cost:.1f}"]
        for take, (cost, ate) in baselines.items()
        for layout in LAYOUTS
    )
    print_table(header, rows)

    # With a core for each of the two stages that see every frame, this would be their limit.
    rate = 2 * round(max(1000 / baselines[ring][0], RATE))
    header = [
        "nodes",
        "sent, Hz",
        "poses, Hz",
        "drops counted",
        "95th-percentile delay by quarter, ms",
    ]
    header += ["memory by quarter, MB", "longest TF gap, ms"]
    print_table(
        header, ([name, *measured(name, partial(overloaded, ring, rate))] for name in LAYOUTS)
    )

    if reason := obstacle():
        print(f"No figures for two hosts: {reason}")
    else:
        header = ["recording", "robot to workstation, Mbit/s", "back, Mbit/s", "raw images, Mbit/s"]
        print_table(header, [between_hosts(ring)])


if __name__ == "__main__":
    main()
