"""The command line. Each command's module is imported only when it is run."""

import argparse
import errno
import importlib
import io
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path

from plumbline_slam.cli.terminal import ForgivingStream, printable_lines
from plumbline_slam.core.errors import BAD_INPUT, InputError
from plumbline_slam.core.stopping import INTERRUPTED, Stop
from plumbline_slam.core.tuning import tune_process

BROKEN_PIPE = 141
"""What a shell reports of a program that SIGPIPE has ended."""
_CALIBRATION = (
    "a calibration in any common format: ROS, OpenCV, Kalibr, ORB-SLAM, Open3D, RealSense"
)
_RECORDING = "a bag, a video, a folder of images, or a TUM or ICL-NUIM folder"
_POSE_FLAG = "--initial-pose"
_POSE_WORD = re.compile(r"([-+\N{MINUS SIGN}\d.,;()\[\]\s°]|(?<=[\d.])[eE]|deg)+")


def main(arguments: Sequence[str] | None = None) -> int:
    # Python has no standard error if it was closed at the start.
    with redirect_stderr(ForgivingStream(sys.stderr or io.StringIO())):
        return _status(arguments)


def _status(arguments: Sequence[str] | None) -> int:
    stop = Stop()
    try:
        with stop.listening():
            return _execute(arguments, stop)
    except BaseException as error:
        # Extension modules turn an interrupt into errors of other kinds.
        if isinstance(error, KeyboardInterrupt) or (stop.is_requested and not stop.is_deferred):
            return _end("stopped", INTERRUPTED)
        # The signal has also ended the pipe's reader, or it came because the terminal is gone.
        if stop.is_requested and getattr(error, "errno", None) in (errno.EPIPE, errno.EIO):
            return _end("stopped", INTERRUPTED)
        if isinstance(error, BrokenPipeError):
            return _end("stopped, as the program that read its output has ended", BROKEN_PIPE)
        if isinstance(error, InputError):
            return _end(f"error: {error}", BAD_INPUT)
        if isinstance(error, OSError) and error.strerror:
            return _end(f"error: {_refusal(error)}", BAD_INPUT)
        raise


def _execute(arguments: Sequence[str] | None, stop: Stop) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = _parser().parse_args(_pose_joined(arguments))
        options.stop = stop
        if options.module == "run":
            tune_process(has_few_threads=not (options.view or options.save_view))
        return int(importlib.import_module(f"{__package__}.{options.module}").execute(options))
    finally:
        if sys.stdout is not None:
            sys.stdout.flush()


def _pose_joined(arguments: Sequence[str] | None) -> list[str]:
    """Make one word of the pose's flag and numbers: argparse takes `-1,2,0` for a flag."""
    words: list[str] = []
    for word in sys.argv[1:] if arguments is None else arguments:
        if words and words[-1].partition("=")[0] == _POSE_FLAG and _POSE_WORD.fullmatch(word):
            words[-1] += (" " if "=" in words[-1] else "=") + word
        else:
            words.append(word)
    return words


def _refusal(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"cannot write {error.filename or 'the output'}: {error.strerror}; free some space"
    return f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror)


def _end(sentence: str, status: int) -> int:
    print(f"plumbline: {printable_lines(sentence)}", file=sys.stderr, flush=True)
    if sys.stdout is not None:
        ForgivingStream(sys.stdout).flush()
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="plumbline", description="Indoor visual SLAM that uses the building's own structure."
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, module: str, summary: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a later flag shares it.
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(module=module)
        return added

    run = command("run", "run", "turn a recording into a trajectory, a map and a report")
    _add_recording(run)
    run.add_argument(
        "--mode",
        default="auto",
        help="atlanta (RGB-D), manhattan (one camera and wheel odometry), "
        "wall_floor (one camera, odometry and height), chessboard (one camera and a printed "
        "board), particle (as manhattan, for curved and irregular buildings too), or auto "
        "(default) to choose among the first four by sensors",
    )
    run.add_argument(
        "--out", type=Path, metavar="DIR", help="default: out/NAME, by the input's name"
    )
    run.add_argument("--map", type=Path, metavar="FILE", help="a stored map.npz, to extend")
    run.add_argument(
        "--localize", action="store_true", help="only track in that map, and leave it as it is"
    )
    run.add_argument(
        _POSE_FLAG,
        metavar="X,Y,YAW",
        help="where the base starts in that map, in metres and radians; or X,Y,Z,ROLL,PITCH,YAW",
    )
    run.add_argument(
        "--view",
        action="store_true",
        help="show the images, the structure and the growing map live, in Rerun (the extra `view`)",
    )
    run.add_argument(
        "--save-view", type=Path, metavar="FILE", help="record that view as .rrd; needs no display"
    )

    inspect = command(
        "inspect", "inspect", "say what an input holds, what is wrong with it, and what to run"
    )
    inspect.add_argument(
        "input",
        type=Path,
        nargs="?",
        metavar="INPUT",
        help=f"{_RECORDING}; a calibration file; a map.npz; or none, to listen to the live ROS "
        "graph for --duration seconds (default: 5)",
    )
    _add_reading(inspect)
    inspect.add_argument("--json", action="store_true", help="print JSON, and nothing else")

    play = command("play", "play", "publish a recording as ROS 2 topics, with /clock")
    _add_recording(play)
    play.add_argument("--rate", type=float, default=1.0, help="the speed; 1 is real time")
    play.add_argument("--loop", action="store_true", help="start again at the end")
    play.add_argument("--no-wait", action="store_true", help="start before anyone listens")
    play.add_argument(
        "--ros-args", nargs=argparse.REMAINDER, default=[], help="remappings, as for any node"
    )

    structure = command(
        "structure", "structure", "find photographs' lines and vanishing directions"
    )
    structure.add_argument(
        "images", type=Path, nargs="+", metavar="IMAGE", help="PNG, JPEG or TIFF"
    )
    structure.add_argument(
        "--calib",
        type=Path,
        metavar="FILE",
        help=f"{_CALIBRATION}; default: camera.yaml beside each image",
    )
    structure.add_argument(
        "--out", type=Path, default="out/structure", metavar="DIR", help="default: %(default)s"
    )

    sim = command("sim", "sim", "render a recording of a simulated world, with ground truth")
    sim.add_argument(
        "world",
        metavar="WORLD",
        help="by hand: room, ring, corridor, clutter or tour; on a robot vacuum: flat, block, "
        "building, circle or curve; on a drone: halls or course",
    )
    sim.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    sim.add_argument(
        "--seed", type=int, default=0, metavar="N", help="varies world, path and noise"
    )
    sim.add_argument(
        "--format",
        choices=("bag", "raw-bag", "tum"),
        default="bag",
        help="a ROS 2 bag with compressed (default) or raw images, or a TUM folder",
    )
    _add_settings(sim)

    board = command("board", "board", "write the chessboard mode's board, to print at true size")
    board.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="by extension: .pdf or .svg"
    )
    board.add_argument(
        "--paper",
        choices=("iso", "us"),
        default="iso",
        help="the smallest that holds the board, of A4 to A0 (iso, default) or from Letter up (us)",
    )
    _add_settings(board)

    export = command("export", "export", "write a saved map in another format")
    export.add_argument("map", type=Path, metavar="MAP", help="the map.npz of a run")
    export.add_argument(
        "--to",
        type=Path,
        required=True,
        metavar="FILE",
        help="by extension: the floor plan as .svg, .dxf or .geojson, the 3-D map as .ply, "
        "or the grid for Nav2 as .yaml",
    )

    listing = command("settings", "list_settings", "list the settings, with defaults and meanings")
    listing.add_argument(
        "of",
        nargs="?",
        default="atlanta",
        metavar="OF",
        help="atlanta (default), manhattan, wall_floor, chessboard, particle or sim",
    )
    return parser


def _add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help=_RECORDING)
    _add_reading(parser)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--calib", type=Path, metavar="FILE", help=_CALIBRATION)
    _add_settings(parser)
    add("--start", type=float, default=0.0, metavar="SECONDS", help="skip so much")
    add("--duration", type=float, metavar="SECONDS", help="stop after so much")


def _add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="settings, as YAML")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="one setting, over the file's; `plumbline settings` lists them",
    )
