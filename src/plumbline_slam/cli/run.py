"""`plumbline run`."""

import argparse
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Any

from plumbline_slam.cli.console import announcing_compilation, say, with_progress
from plumbline_slam.cli.main import INTERRUPTED
from plumbline_slam.cli.mode_choice import AUTO, check_mode, choose_mode
from plumbline_slam.cli.outputs import prepare_folder, summarise, write_outputs
from plumbline_slam.cli.overrides import input_settings, run_settings, typed_values
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.io.recording import Recording, open_recording
from plumbline_slam.modes import load_mode
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.report.page import RunRecord, write_report
from plumbline_slam.report.sampler import Sampler
from plumbline_slam.settings import checked, flattened
from plumbline_slam.system import System


def execute(options: argparse.Namespace) -> int:
    mode, settings, recording = _opened(options)
    folder = options.out or Path("out") / options.input.resolve().name
    prepare_folder(folder)
    notes = list(recording.notes)
    for note in notes:
        say(note)

    sampler = Sampler(recording.frame_count)
    with announcing_compilation():
        system = System(mode.name, {**settings, "input": {}}, _listener=sampler.hear)
    with _stop_requests() as stop:
        skipped = _feed(system, mode, recording, stop)
        result = system.finish()
        truth = recording.ground_truth
        error = None if truth is None else compare(result.trajectory, truth)
        summary = summarise(result, error)
        warnings = _warnings(mode, summary, skipped, truth is not None, stop)
        late_notes = recording.notes[len(notes) :] + warnings
        for note in late_notes:
            say(note)
        write_outputs(folder, result, summary, settings)
        record = RunRecord(
            name=recording.name,
            summary=summary,
            trajectory=result.trajectory,
            states=result.states,
            position_sigmas=result.position_sigmas,
            map=result.map,
            error=error,
            samples=sampler.samples,
            notes=notes + late_notes,
            settings=flattened(settings),
        )
        write_report(folder / "report.html", record)
    accuracy = "" if error is None else f", ATE {error.ate:.4f} m"
    print(
        "Tracked {tracked} of {frames} frames at {ms_per_frame:.1f} ms each; "
        "landmarks: {landmarks}, loops: {loops}".format(**summary)
        + accuracy
    )
    print(f"Report: {(folder / 'report.html').resolve()}")
    return INTERRUPTED if stop.is_set() else 0


def _opened(options: argparse.Namespace) -> tuple[Mode, dict[str, Any], Recording]:
    """The mode, all settings, and a recording that can feed the mode."""
    values, source = typed_values(options)
    mode = None if options.mode == AUTO else load_mode(options.mode)
    inputs = input_settings(values, source)
    if mode is not None and not mode.needs_depth:
        inputs = inputs.model_copy(update={"use_depth": False})
    recording = open_recording(
        options.input,
        inputs,
        calibration=options.calib,
        start=options.start,
        duration=options.duration,
    )
    if mode is None:
        mode, reason = choose_mode(recording, inputs)
        say(f"Mode: {mode.name}, because {reason}.")
    else:
        check_mode(mode, recording, inputs)
    return mode, checked(run_settings(mode), values, source).model_dump(), recording


def _feed(system: System, mode: Mode, recording: Recording, stop: Event) -> int:
    """Returns how many frames were skipped for coming before the odometry that the mode needs."""
    skipped = 0
    for frame in with_progress(recording.frames(), recording.frame_count):
        if stop.is_set():
            break
        if mode.needs_odometry and system.pose is None and frame.odom_from_camera is None:
            skipped += 1
        else:
            system.feed(frame)
    return skipped


def _warnings(
    mode: Mode, summary: dict[str, object], skipped: int, has_truth: bool, stop: Event
) -> list[str]:
    suspicion = (
        "Is the depth empty, or in another unit (input.depth_units_per_metre)?"
        if mode.needs_depth
        else "Are the images blank, or is the calibration or the mounting wrong?"
    )
    checks = {
        f"Frames before the first odometry have no pose: {skipped}.": skipped,
        "Stopped early: the results cover the frames up to then.": stop.is_set(),
        "The ground truth does not cover the frames' stamps.": has_truth and "ate" not in summary,
        f"No frame could be tracked. {suspicion}": summary["frames"] and not summary["tracked"],
    }
    return [text for text, applies in checks.items() if applies]


@contextmanager
def _stop_requests() -> Iterator[Event]:
    """Turn Ctrl-C and SIGTERM into a request, so that what was mapped is still written."""
    stop = Event()
    numbers = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
