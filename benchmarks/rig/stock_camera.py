"""Starting `rig.driver`'s processes, with no DDS profile unless they are given one."""

import json
import signal
import sys
from dataclasses import replace

import cv2
import numpy as np

from plumbline_slam.io.ros_messages.frames import FrameEncoder, raw_pictures, serialised
from rig.processes import PATIENCE, PROFILE_VARIABLE, search_path


def write_messages(folder, frames, size):
    """Scales the frames and serialises them, so that sending costs as little as in a driver."""
    encoder = FrameEncoder(raw_pictures)
    folder.mkdir()
    for index, frame in enumerate(each for each in frames if each.depth is not None):
        scales = np.divide(size, (frame.camera.width, frame.camera.height))
        scaled = replace(
            frame,
            camera=frame.camera.resized(*size, *scales),
            image=cv2.cvtColor(cv2.resize(frame.image, size), cv2.COLOR_BGR2RGB),
            depth=cv2.resize(frame.depth, size, interpolation=cv2.INTER_NEAREST_EXACT),
        )
        messages = dict(encoder.messages(scaled))
        messages["image"].encoding = "rgb8"
        for topic, message in messages.items():
            (folder / f"{index:05}.{topic}").write_bytes(serialised(message))


def start(processes, job, *arguments, profile=None):
    command = [sys.executable, "-m", "rig.driver", job, *map(str, arguments)]
    return processes.start(job, command, PYTHONPATH=search_path(), **{PROFILE_VARIABLE: profile})


def play(driver):
    driver.send_signal(signal.SIGUSR1)


def stamps_of(child):
    """Lets a driver play to its end, or ends a count. Gives what was sent or received."""
    play(child)
    assert child.wait(5 * PATIENCE) == 0, child.log
    return json.loads(child.log.splitlines()[-1])
