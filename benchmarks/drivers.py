"""A camera driver with no DDS profile: how many of its frames get a pose, and how soon."""

import gc
import os
import tempfile
import time
from pathlib import Path
from threading import Timer

import numpy as np

from plumbline_slam import open_recording
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.pipeline.stages import STAGE_NAMES
from plumbline_slam.ros.dds_profile import SHARED_MEMORY, UDP
from plumbline_slam.sim.simulation import SimSettings, Simulation
from rig import stock_camera
from rig.processes import PROFILE_VARIABLE, ROOT, Processes, node_command, stay_local
from running import new_parser, require
from tables import Table, at_least, at_most

DESK, TURNS, RING = "tum_fr1_desk", "tum_fr1_rpy", "simulated ring"
VGA, WIDE, HD = (640, 480), (848, 480), (1280, 720)
QOS = {"reliable": "system_default", "best effort": "sensor_data"}
LAYOUTS = {"composed": ("slam",), "four processes": STAGE_NAMES}
RUNS = (
    (DESK, VGA, "reliable", "composed"),
    (DESK, VGA, "best effort", "four processes"),
    (DESK, WIDE, "best effort", "composed"),
    (DESK, HD, "best effort", "composed"),
    (DESK, HD, "reliable", "four processes"),
    (TURNS, VGA, "reliable", "composed"),
    (RING, VGA, "reliable", "composed"),
)
RATE, BARE_FRAMES = 30, 90
RETURN = 60  # frames that are played backwards at the end, so that a last loop closes in time
SAVE_PERIOD = 5.0
START = 2.0  # seconds; a hand-held camera's first images wait, in case a mounting comes
SMALL_BUFFER = 212992  # net.core.rmem_max on Ubuntu 24.04

NODES = Table(
    [
        *("recording", "size", "driver", "nodes", "frames with a pose, %", "median delay, ms"),
        *("95th percentile, ms", "after the start: 95th, longest, ms", "loops"),
    ],
    {"frames with a pose, %": at_least(97), "95th percentile, ms": at_most(50)},
)
BARE = Table(
    [
        *("size", "driver", "shared memory, %", f"UDP, {SMALL_BUFFER} bytes, %", "UDP, %"),
        "shared memory, driver with the profile, %",
    ]
)


def with_nodes(messages, qos, layout):
    """The map is saved on a timer, and once optimised and saved on request."""
    # Imported late, so that the publisher can read this script's tables where there is no ROS.
    from geometry_msgs.msg import PoseWithCovarianceStamped

    from rig.observer import Observer

    count = len(list(messages.glob("*.image"))) + RETURN
    settings = "--ros-args", "-p", f"save_period:={SAVE_PERIOD}", "-p", "save_at_shutdown:=false"
    with tempfile.TemporaryDirectory() as home, Processes(home) as processes, Observer() as user:
        poses = user.listen(PoseWithCovarianceStamped, "pose")
        for node in [processes.start(name, node_command(name, *settings)) for name in layout]:
            node.wait_for_log("running")
        driver = stock_camera.start(processes, "publish", messages, qos, count)
        driver.wait_for_log("ready")
        save = Timer(0.8 * count / RATE, user.call, ["slam/save_map"])
        save.start()
        sent = stock_camera.stamps_of(driver)
        save.join()
        loops = user.count("mapping", "loops")
    stamps = np.array([header_stamp(pose) for pose in poses])
    delays = 1e3 * (np.array(poses.times) + time.time() - time.monotonic()) - stamps / 1e6
    return [
        f"{100 * len(stamps) / len(sent):.1f}",
        *(f"{each:.0f}" for each in np.quantile(delays, [0.5, 0.95])),
        "{:.0f}, {:.0f}".format(*np.quantile(delays[stamps > sent[0] + START * 1e9], [0.95, 1])),
        loops,
    ]


def bare(messages, qos, profile, drivers_profile=None):
    with tempfile.TemporaryDirectory() as home, Processes(home) as processes:
        counter = stock_camera.start(processes, "count", qos, profile=profile)
        driver = stock_camera.start(
            processes, "publish", messages, qos, BARE_FRAMES, profile=drivers_profile
        )
        driver.wait_for_log("ready")
        sent = stock_camera.stamps_of(driver)
        return f"{100 * len(stock_camera.stamps_of(counter)) / len(sent):.0f}"


def bare_rows(messages, folder):
    shared, udp = (ROOT / "config" / name for name in (SHARED_MEMORY, UDP))
    # Asking for a small buffer is the same as being capped at it.
    small = folder / "small.xml"
    small.write_text(udp.read_text().replace("BufferSize>33554432<", f"BufferSize>{SMALL_BUFFER}<"))
    for size in (VGA, HD):
        for name, qos in QOS.items():
            cases = (shared,), (small,), (udp,), (shared, shared)
            yield [label(size), name, *(bare(messages(DESK, size), qos, *each) for each in cases)]


def frames_of(name, data, duration):
    if name == RING:
        return Simulation(
            "ring", 210, SimSettings(width=320, height=240, rate=RATE, speed=2.0)
        ).frames()
    return open_recording(data / name, duration=duration).frames()


def label(size):
    return "{}x{}".format(*size)


def parser():
    flags = new_parser(__doc__, data=True)
    flags.add_argument("--bare", action="store_true", help="a subscriber that only counts")
    return flags


def main():
    options = parser().parse_args()
    require(options.data, [DESK, TURNS])
    stay_local()
    del os.environ[PROFILE_VARIABLE]
    # A collection would halt the listener, and pass for the nodes' delay.
    gc.disable()
    with tempfile.TemporaryDirectory() as folder:

        def messages(name, size):
            if not (path := Path(folder, f"{name} {label(size)}")).exists():
                duration = BARE_FRAMES / RATE if options.bare else None
                stock_camera.write_messages(path, frames_of(name, options.data, duration), size)
            return path

        if options.bare:
            BARE.print(bare_rows(messages, Path(folder)))
        else:
            NODES.print(
                [
                    name,
                    label(size),
                    qos,
                    nodes,
                    *with_nodes(messages(name, size), QOS[qos], LAYOUTS[nodes]),
                ]
                for name, size, qos, nodes in RUNS
            )


if __name__ == "__main__":
    main()
