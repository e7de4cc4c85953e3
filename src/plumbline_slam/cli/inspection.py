"""What a recording holds, which modes it can feed, and the command that maps it."""

import argparse
import json
from contextlib import suppress
from pathlib import Path

from plumbline_slam.cli import mode_choice
from plumbline_slam.cli.console import announcing_compilation
from plumbline_slam.cli.mode_choice import BOARD_MODE
from plumbline_slam.cli.opening import is_bare, opener
from plumbline_slam.cli.overrides import Overrides, input_settings, typed_values
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import flattened
from plumbline_slam.diagnosis import descriptions
from plumbline_slam.diagnosis.checker import checker_for
from plumbline_slam.diagnosis.descriptions import Values
from plumbline_slam.diagnosis.findings import Finding
from plumbline_slam.diagnosis.streams import Graph, Stream, streams_of
from plumbline_slam.io.calibration.file import read_calibration
from plumbline_slam.io.recording import InputSettings, NoCalibrationError, Recording
from plumbline_slam.io.ros_messages.topic_names import best_transports
from plumbline_slam.modes import load_mode, mode_names
from plumbline_slam.sensors.frame_checks import MIN_IMAGE_SIDE, check_frame

FEW_FRAMES = 10
"""Number of frames below which a recording is noted as too short to map."""
NODE_INPUTS = {
    "image": "image",
    "depth": "depth",
    "camera_info": "camera_info",
    "depth_camera_info": "depth_camera_info",
    "odometry": "odom",
    "range": "range",
    "scan": "scan",
    "tf": "tf",
    "tf_static": "tf_static",
}
"""The nodes' name for the topic of each role."""
IF_A_BOARD = "if the images show a printed board"


def word(path: Path) -> str:
    """A path as a command-line argument that is not taken for a flag."""
    return f"./{path}" if str(path).startswith("-") else str(path)


def inspect_recording(
    options: argparse.Namespace, path: Path, graph: Graph | None = None
) -> Values:
    """`graph` is given if `path` is a bag that was just recorded from the live one."""
    overrides = typed_values(options)
    settings, notes = input_settings(*overrides), list(graph.notes if graph else [])
    recording, problem = _opened(options, path, settings, graph is not None)
    try:
        streams = streams_of(path, settings, notes)
    except InputError as error:
        raise problem or error from None
    streams += graph.unheard if graph else []
    found: Values = {
        "kind": "live" if graph else "recording",
        "streams": descriptions.describe_streams(streams),
        "problem": problem and str(problem).replace(str(path), path.name if graph else str(path)),
    }
    mode, flags = None, []
    if recording is None:
        found |= _unplayable(options, streams, isinstance(problem, NoCalibrationError))
    else:
        findings = _check(path, recording, settings, found)
        flags = [part for each in findings for part in each.arguments]
        notes += recording.notes
        found["modes"] = [_fitness(name, recording, settings, problem) for name in mode_names()]
        has_board = bool(overrides.section("board").values)
        mode = mode_choice.choose_mode(recording, settings, has_board)[0].name
    chosen = _mode_for(overrides, mode, found["modes"])
    if recording is None:
        found["next"] = _way_out(options, path, streams, problem)
    elif graph:
        cures = {key: value for each in findings for key, value in each.cure.items()}
        cured = overrides._replace(values=overrides.values | cures)
        found |= {"mode": chosen, "next": _node_command(options, chosen, streams, cured)}
    else:
        # Depth that cannot be read would stop `auto`.
        flags += ["--set", "input.use_depth=false"] if problem else []
        flags += ["--mode", chosen] if chosen != mode else []
        found |= {"mode": chosen, "next": _command("run", options, flags)}
    return found | {"notes": list(dict.fromkeys(notes))}


def _opened(
    options: argparse.Namespace, path: Path, settings: InputSettings, is_live: bool
) -> tuple[Recording | None, InputError | None]:
    """The recording and any error. Retried without depth, as the monocular modes read it."""
    opened = opener(options, path, is_cut=not is_live)
    problems: list[InputError] = []
    for each in (settings, settings.model_copy(update={"use_depth": False})):
        try:
            recording = opened(each)
            known, first = len(recording.notes), next(recording.frames(), None)
            # Notes from reading that one frame do not describe the recording.
            del recording.notes[known:]
            if first is None:
                raise InputError(f"none of the images of {recording.name} in that time is whole")
            check_frame(first, None)
        except InputError as error:
            problems.append(error)
        else:
            return recording, next(iter(problems), None)
    return None, problems[-1]


def _check(
    path: Path, recording: Recording, settings: InputSettings, found: Values
) -> list[Finding]:
    """Play as much as the checker looks at, and add what that shows to `found`."""
    checker, mounting = checker_for(path, recording, settings, is_brief=False), None
    with announcing_compilation():
        for frame in recording.frames():
            checker.add(frame)
            mounting = frame.base_from_camera if mounting is None else mounting
            if checker.is_done:
                break
        findings = checker.findings()
    if checker.is_done:
        recording.notes.append(f"only the first {checker.seconds:.0f} s were played and checked")
    if recording.frame_count < FEW_FRAMES:
        recording.notes.append(f"too few frames for a map: {recording.frame_count}")
    found["camera"] = descriptions.describe_camera(recording.camera)
    found["mounting"] = None if mounting is None else descriptions.describe_mounting(mounting)
    found["frames"] = {"count": recording.frame_count, "seconds_checked": checker.seconds}
    found["findings"] = [descriptions.describe_finding(each) for each in findings]
    return findings


def _fitness(
    name: str, recording: Recording, settings: InputSettings, depth_problem: InputError | None
) -> Values:
    mode = load_mode(name)
    lacks = [f"{what}; {cure}" for what, cure in mode_choice.lacks(mode, recording, settings)]
    if mode.needs_depth and depth_problem:
        lacks = ["no depth that can be used"]
    remark = IF_A_BOARD if name == BOARD_MODE else None
    if name == "wall_floor" and not lacks and not mode_choice.has_altimeter(recording):
        remark = "with the height from the odometry and the mounting"
    return {"name": name, "can_feed": not lacks, "lacks": lacks, "remark": remark}


def _unplayable(
    options: argparse.Namespace, streams: list[Stream], lacks_calibration: bool
) -> Values:
    cameras = [each.camera for each in sorted(streams, key=lambda s: s.role != "camera_info")]
    camera = next(filter(None, cameras), None)
    if options.calib:
        camera = read_calibration(options.calib)
    sizes = [each.size for each in streams if each.role == "image" and each.size]
    lack = "no calibration" if lacks_calibration else "no frames that can be played"
    modes = [{"name": n, "can_feed": False, "lacks": [lack], "remark": None} for n in mode_names()]
    if lacks_calibration and options.input and sizes and min(sizes[0]) >= MIN_IMAGE_SIDE:
        board = next(each for each in modes if each["name"] == BOARD_MODE)
        board.update(can_feed=True, lacks=[], remark=f"{IF_A_BOARD}, to calibrate from")
    return {"camera": camera and descriptions.describe_camera(camera), "modes": modes}


def _mode_for(overrides: Overrides, auto: str | None, modes: list[Values]) -> str:
    """The mode that `auto` takes, unless the settings are another's. Misspelt ones are refused."""
    overrides.section("board").for_mode(BOARD_MODE)
    others = overrides.without("board")
    ranked = sorted(modes, key=lambda each: (each["name"] != auto, not each["can_feed"]))
    for name in (str(each["name"]) for each in ranked if each["can_feed"] or auto is None):
        with suppress(InputError):
            others.for_mode(name)
            return name
    others.for_mode(ranked[0]["name"])
    return str(ranked[0]["name"])


def _way_out(
    options: argparse.Namespace, path: Path, streams: list[Stream], problem: InputError | None
) -> list[str] | None:
    """For what cannot be played as it is, a command that gets further, if there is one."""
    cameras = best_transports([each.name for each in streams if each.is_colour])
    if len(cameras) > 1 and not any(each.role == "image" for each in streams):
        return _command("inspect", options, ["--set", f"input.image_topic={cameras[0]}"])
    if is_bare(path) and isinstance(problem, NoCalibrationError):
        return _command("run", options, [])
    return None


def _command(name: str, options: argparse.Namespace, added: list[str]) -> list[str]:
    """A command with the user's own flags, except the settings that `added` overrides."""
    words = ["plumbline", name, *([word(options.input)] if options.input else [])]
    for flag, path in (("--calib", options.calib), ("--config", options.config)):
        words += [flag, word(path)] if path else []
    words += ["--start", repr(options.start)] if options.start else []
    words += ["--duration", repr(options.duration)] if options.duration else []
    replaced = {each.partition("=")[0] for each in added}
    for assignment in options.set:
        words += [] if assignment.partition("=")[0].strip() in replaced else ["--set", assignment]
    return words + added


def _node_command(
    options: argparse.Namespace, mode: str, streams: list[Stream], overrides: Overrides
) -> list[str]:
    words = ["ros2", "run", "plumbline_slam", "slam", "--ros-args", "-p", f"mode:={mode}"]
    topics = {NODE_INPUTS[s.role]: s.name for s in reversed(streams) if s.role in NODE_INPUTS}
    for name in filter(topics.__contains__, NODE_INPUTS.values()):
        words += [] if topics[name] == f"/{name}" else ["-r", f"{name}:={topics[name]}"]
    if any(each.name == "/clock" and each.type.endswith("/Clock") for each in streams):
        words += ["-p", "use_sim_time:=true"]
    if options.calib:
        words += ["-p", f"calibration:={json.dumps(str(options.calib.resolve()))}"]
    overrides = overrides if mode == BOARD_MODE else overrides.without("board")
    typed = overrides.values
    if isinstance(typed.get("input.mounting"), str):
        typed["input.mounting"] = json.loads(typed["input.mounting"])
    # ROS reads each value as YAML, and a list must be of one type.
    parsed = flattened(overrides.for_mode(mode).model_dump())
    for key in filter(lambda key: parsed.get(key, ()) != (), typed):
        words += ["-p", f"{key}:={json.dumps(parsed[key], separators=(',', ':'))}"]
    return words
