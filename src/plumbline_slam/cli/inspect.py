"""`plumbline inspect`."""

import argparse
import json
import math
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from plumbline_slam.cli.console import say
from plumbline_slam.cli.inspect_text import as_text
from plumbline_slam.cli.inspection import inspect_recording, word
from plumbline_slam.cli.overrides import input_settings, typed_values
from plumbline_slam.cli.terminal import command_line
from plumbline_slam.core.errors import InputError
from plumbline_slam.diagnosis.descriptions import Values, describe_camera, describe_map, strict
from plumbline_slam.io.bag.files import bag_files
from plumbline_slam.io.calibration.camera_info import UnsizedCamera
from plumbline_slam.io.calibration.file import describe_calibration
from plumbline_slam.io.folder.reader import is_dataset_folder
from plumbline_slam.io.video.reader import is_video
from plumbline_slam.map.file.format import load_map
from plumbline_slam.ros.process import run_with_ros

KEYS = "input kind format streams camera mounting frames findings modes mode problem map notes next"
LISTENING, MAX_LISTENING = 5.0, 600.0
"""Seconds for which the live graph is recorded: by default, and at most."""
CALIBRATION_SUFFIXES = (".yaml", ".yml", ".json", ".xml", ".ini", ".txt")
KINDS = "a bag, a video, a folder of images or of a dataset, a calibration file or a map.npz"


def execute(options: argparse.Namespace) -> int:
    found = _live(options) if options.input is None else _stored(options, options.input)
    lists: Values = {key: [] for key in ("streams", "findings", "modes", "notes")}
    values = strict(dict.fromkeys(KEYS.split()) | lists | found)
    values["next"] = values["next"] and command_line(values["next"])
    print(json.dumps(values, indent=1, allow_nan=False) if options.json else as_text(values))
    return 0


def _stored(options: argparse.Namespace, path: Path) -> Values:
    settings = input_settings(*typed_values(options))
    if not path.exists():
        raise InputError(f"{path} does not exist; give {KINDS}")
    is_played = is_dataset_folder(path) or bag_files(path) or is_video(path)
    if not is_played and (path / "map.npz").is_file():
        path /= "map.npz"
    if is_played or path.is_dir():
        found = inspect_recording(options, path)
    elif path.suffix.lower() == ".npz" or (path.is_file() and zipfile.is_zipfile(path)):
        found = _map(path)
    else:
        found = _calibration(path, settings.image_geometry == "rectified")
    return {"input": str(path), **found}


def _map(path: Path) -> Values:
    slam_map = load_map(path)
    using = command_line(["plumbline", "run", "RECORDING", "--map", word(path)])
    return {
        "kind": "map",
        "map": describe_map(slam_map),
        "mode": slam_map.mode,
        "notes": [f"to extend it: {using}; with --localize, only the pose is found in it"],
        "next": ["plumbline", "export", word(path), "--to", "grid.yaml"],
    }


def _calibration(path: Path, is_rectified: bool) -> Values:
    try:
        found = describe_calibration(path, rectified=is_rectified)
    except InputError as error:
        if path.suffix.lower() in CALIBRATION_SUFFIXES:
            raise
        raise InputError(f"{path} is nothing that can be inspected; give {KINDS}") from error
    using = command_line(["plumbline", "run", "RECORDING", "--calib", word(path)])
    notes = [*found.notes, f"to use it: {using}"]
    if isinstance(found.camera, UnsizedCamera):
        notes.insert(0, "it gives no image size, and takes the images'; the one shown is a guess")
    if units := found.depth_units_per_metre:
        notes.append(f"it gives {units:g} depth units to a metre (input.depth_units_per_metre)")
    camera = describe_camera(found.camera)
    return {"kind": "calibration", "format": found.format, "camera": camera, "notes": notes}


def _live(options: argparse.Namespace) -> Values:
    """The graph is recorded for a moment, and that recording is inspected like any other."""
    seconds = LISTENING if options.duration is None else options.duration
    if not (math.isfinite(seconds) and 0 < seconds <= MAX_LISTENING) or options.start:
        raise InputError(
            f"to inspect the live graph, give no --start, and a --duration above 0 and up to "
            f"{MAX_LISTENING:g} seconds"
        )
    input_settings(*typed_values(options))
    heard = []

    def listen(_: object) -> None:
        from plumbline_slam.ros.graph_recorder import record_graph

        say(f"Listening to the ROS graph for {seconds:g} s. Turns of the robot show the most.")
        heard.append(record_graph(bag, seconds))

    with TemporaryDirectory(prefix="plumbline-") as folder:
        bag = Path(folder, "the ROS graph")
        try:
            run_with_ros([], listen, takes_images=True)
        except InputError as error:
            raise InputError(f"with no INPUT the live ROS graph is inspected: {error}") from error
        if not heard:
            raise KeyboardInterrupt
        # ROS leaves the signals ignored as it ends.
        with options.stop.listening():
            return inspect_recording(options, bag, heard[0])
