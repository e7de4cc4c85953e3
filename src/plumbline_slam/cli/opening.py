"""From the arguments of `plumbline run` to a mode, its settings, and a recording that feeds it."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from plumbline_slam.cli.console import say
from plumbline_slam.cli.mode_choice import AUTO, BOARD_MODE, can_feed, check_mode, choose_mode
from plumbline_slam.cli.overrides import input_settings, typed_values
from plumbline_slam.io.bag.files import bag_files
from plumbline_slam.io.folder.reader import is_dataset_folder
from plumbline_slam.io.recording import InputSettings, NoCalibrationError, Recording, open_recording
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes import load_mode
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.reuse import check_map


class Run(NamedTuple):
    mode: Mode
    settings: dict[str, Any]
    recording: Recording
    notes: list[str]
    inputs: InputSettings
    """What the recording was opened with."""


def opener(
    options: argparse.Namespace, path: Path, is_cut: bool = True
) -> Callable[..., Recording]:
    """`open_recording` with the user's flags. With `is_cut`, `--duration` is among them."""
    duration = options.duration if is_cut else None
    return partial(
        open_recording, path, calibration=options.calib, start=options.start, duration=duration
    )


def is_bare(path: Path) -> bool:
    """Whether a recording is a video or plain images, which seldom come with a calibration."""
    return not (is_dataset_folder(path) or bag_files(path))


def open_run(options: argparse.Namespace, folder: Path, stored: Map | None = None) -> Run:
    """A calibration that has to be made from the board is saved in `folder`."""
    overrides = typed_values(options)
    mode = None if options.mode == AUTO else load_mode(options.mode)
    if stored is not None:
        mode = mode or load_mode(stored.mode)
        check_map(mode, stored, str(options.map))
        if options.mode == AUTO:
            say(f"Mode: {mode.name}, because the map is of that mode.")
    inputs = asked = input_settings(*overrides)
    from_depth = str(overrides.values.get("start", "")).lower() == "depth"
    if mode is not None and not (mode.needs_depth or from_depth):
        inputs = inputs.model_copy(update={"use_depth": False})
    board, path = overrides.section("board"), options.input
    has_board, opened = bool(board.values), opener(options, path)
    try:
        recording = opened(inputs)
    except NoCalibrationError:
        if not (mode.name == BOARD_MODE if mode else has_board or is_bare(path)):
            raise
        # Imported late: it loads SciPy's optimisers, which is slow.
        from plumbline_slam.cli.self_calibration import calibrate_from_board

        made = calibrate_from_board(path, inputs, overrides.for_mode(BOARD_MODE).board, folder)
        recording = opened(inputs, calibration=made)
    if mode is None:
        mode, reason = choose_mode(recording, inputs, has_board)
        say(f"Mode: {mode.name}, because {reason}.")
        if has_board and mode.name != BOARD_MODE:
            # Depth comes first. The board is left unused, but a misspelt name is still refused.
            board.for_mode(BOARD_MODE)
            overrides = overrides.without("board")
    elif not can_feed(recording, mode, inputs):
        # With its depth, so that the message can name the modes that use it.
        check_mode(mode, recording if inputs is asked else opened(asked), asked)
    settings, notes = overrides.for_mode(mode.name).model_dump(), [*recording.notes]
    has_scale = from_depth or options.localize or "board.square" in board.values
    if mode.name == BOARD_MODE and not has_scale:
        notes.append(
            f"The board's squares are taken to be {settings['board']['square']:g} m wide, and "
            "every length follows from that. For another size, --set board.square=METRES."
        )
    return Run(mode, settings, recording, notes, inputs)
