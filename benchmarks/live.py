"""The ROS nodes in real time: delay, dropped frames, gaps in TF, overload, and two hosts."""

import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from plumbline_slam import System, open_recording
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, compare
from plumbline_slam.io.bag.writer import write_bag
from plumbline_slam.io.ros_messages.frames import FrameEncoder, raw_pictures, serialised
from plumbline_slam.pipeline.stages import STAGE_NAMES
from plumbline_slam.sim.simulation import SimSettings, Simulation
from rig.hosts import Hosts, obstacle
from rig.processes import Processes, node_command, stay_local
from running import fed, new_parser, require
from tables import Table, at_least, at_most, share_of, where

RATE = 30
SEED = 210
RECORDING = "tum_fr1_rpy"
LAYOUTS = {"composed": ("slam",), "four processes": STAGE_NAMES}
OVERLOAD_SECONDS = 40
OVERLOAD_FRAMES = 90  # played to and fro, so that the map stops growing and queues would show


if_composed = where("nodes", "composed")
GAP = {"longest TF gap, ms": at_most(100)}
AT_RATE = Table(
    [
        *("recording", "nodes", "tracked, %", "median delay, ms", "95th percentile, ms", *GAP),
        *("loops", "ATE, m", "offline ATE, m", "offline ms a frame"),
    ],
    {
        "tracked, %": at_least(if_composed(95)),
        "95th percentile, ms": at_most(if_composed(60)),
        **GAP,
    },
)
OVERLOAD = Table(
    [
        *("nodes", "sent, Hz", "poses, Hz", "drops counted"),
        *("95th-percentile delay by quarter, ms", "memory by quarter, MB", *GAP),
    ],
    {"drops counted": share_of(1), **GAP},
)
HOSTS = Table(["recording", "robot to workstation, Mbit/s", "back, Mbit/s", "raw images, Mbit/s"])


class Take:
    """A recording, held ready to send, so that the camera costs as little as a driver would."""

    def __init__(self, name, frames, truth):
        self.name, self.frames, self.truth = name, frames, truth
        frame_encoder = FrameEncoder(raw_pictures)
        self.messages = [
            [(topic, serialised(message)) for topic, message in frame_encoder.messages(frame)]
            for frame in frames
        ]

    def ate(self, poses):
        return f"{compare(poses, self.truth).ate:.4f}"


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
        take.ate(run.trajectory()),
    ]


def overloaded(take, rate, run):
    some = take.frames[:OVERLOAD_FRAMES]
    frames = islice(cycle(some + some[-2:0:-1]), round(rate * OVERLOAD_SECONDS))
    frame_encoder, start, memory = FrameEncoder(raw_pictures), time.monotonic(), []
    for index, frame in enumerate(frames):
        frame = replace(frame, stamp=some[0].stamp + index * NS_PER_SECOND // RATE)
        messages = [
            (topic, serialised(message)) for topic, message in frame_encoder.messages(frame)
        ]
        run.send(frame.stamp, messages, start + index / rate)
        if (index + 1) % round(rate * OVERLOAD_SECONDS / 4) == 0:
            memory.append(run.memory())
    seconds = time.monotonic() - start
    time.sleep(2)
    dropped = sum(run.observer.count(stage, "dropped_frames") for stage in STAGE_NAMES[:2])
    return [
        f"{len(run.sent) / seconds:.0f}",
        f"{len(run.poses) / seconds:.0f}",
        f"{dropped} of {len(run.sent) - len(run.poses)}",
        ", ".join(f"{np.quantile(part, 0.95):.0f}" for part in np.array_split(run.delays(), 4)),
        ", ".join(f"{megabytes:.0f}" for megabytes in memory),
        f"{run.longest_gap():.0f}",
    ]


def measured(layout, measure):
    # Imported late, so that the publisher can read this script's tables where there is no ROS.
    from rig import timed_nodes

    return timed_nodes.measured(LAYOUTS[layout], measure)


def offline(take):
    result = fed(System(), take.frames)
    milliseconds = 1000 * sum(result.stage_seconds.values()) / len(take.frames)
    return milliseconds, take.ate(result.online)


def between_hosts(take):
    with tempfile.TemporaryDirectory() as folder, Processes(folder) as processes:
        bag = Path(folder, "bag")
        write_bag(bag, take.frames, take.truth, compressed=False)
        hosts = Hosts(processes)
        for stage, host in zip(STAGE_NAMES, ["robot"] * 2 + ["workstation"] * 2, strict=True):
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


def parser():
    return new_parser(__doc__, data=True)


def main():
    data = parser().parse_args().data
    require(data, [RECORDING])
    recording = open_recording(data / RECORDING)
    stay_local()
    simulation = Simulation("ring", SEED, SimSettings(rate=RATE))
    ring = Take(f"ring {SEED}", list(simulation.frames()), simulation.ground_truth)
    takes = [ring, Take(recording.name, list(recording.frames()), recording.ground_truth)]
    baselines = {take: offline(take) for take in takes}
    AT_RATE.print(
        [take.name, layout, *measured(layout, partial(at_camera_rate, take)), ate, f"{cost:.1f}"]
        for take, (cost, ate) in baselines.items()
        for layout in LAYOUTS
    )

    # With a core for each of the two stages that see every frame, this would be their limit.
    rate = 2 * round(max(1000 / baselines[ring][0], RATE))
    OVERLOAD.print([name, *measured(name, partial(overloaded, ring, rate))] for name in LAYOUTS)

    if reason := obstacle():
        print(f"No figures for two hosts: {reason}", file=sys.stderr)
    else:
        HOSTS.print([between_hosts(ring)])


if __name__ == "__main__":
    main()
