"""`plumbline run`."""

import argparse
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event

import numpy as np

from plumbline_slam.cli.console import announcing_compilation, say, with_progress
from plumbline_slam.cli.main import INTERRUPTED
from plumbline_slam.cli.outputs import prepare_folder, summarise, write_outputs
from plumbline_slam.cli.overrides import run_settings, typed_values
from plumbline_slam.errors import InputError
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.io.recording import InputSettings, Recording, open_recording
from plumbline_slam.modes import load_mode
from plumbline_slam.pipeline.messages import Message, Pose, Structure
from plumbline_slam.report.overlay import draw_structure
from plumbline_slam.report.page import RunRecord, Sample, write_report
from plumbline_slam.settings import checked, flattened
from plumbline_slam.system import System

SAMPLE_FRAMES = 6


def execute(options: argparse.Namespace) -> int:
    mode = load_mode("atlanta" if options.mode == "auto" else options.mode)
    settings = checked(run_settings(mode), *typed_values(options)).model_dump()
    recording = open_recording(
        options.input,
        InputSettings(**settings["input"]),
        calibration=options.calib,
        start=options.start,
        duration=options.duration,
    )
    if mode.needs_depth and not recording.has_depth:
        raise InputError(
            f"{options.input} has no depth images, which the {mode.name} mode needs: give a "
            "folder with depth.txt, or a bag with a depth topic (input.depth_topic names it)"
        )
    folder = options.out or Path("out") / options.input.resolve().name
    prepare_folder(folder)
    if options.mode == "auto":
        say(f"Mode: {mode.name}, because the recording has depth.")
    notes = list(recording.notes)
    for note in notes:
        say(note)

    sampler = _Sampler(recording.frame_count)
    with announcing_compilation():
        system = System(mode.name, {**settings, "input": {}}, _listener=sampler.hear)
    with _stop_requests() as stop:
        _feed(system, recording, stop)
        result = system.finish()
        truth = recording.ground_truth
        error = None if truth is None else compare(result.trajectory, truth)
        summary = summarise(result, error)
        late_notes = recording.notes[len(notes) :] + _warnings(summary, truth is not None, stop)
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
        "planes: {landmarks}, loops: {loops}".format(**summary)
        + accuracy
    )
    print(f"Report: {(folder / 'report.html').resolve()}")
    return INTERRUPTED if stop.is_set() else 0


def _feed(system: System, recording: Recording, stop: Event) -> None:
    for frame in with_progress(recording.frames(), recording.frame_count):
        if stop.is_set():
            break
        system.feed(frame)


def _warnings(summary: dict[str, object], has_truth: bool, stop: Event) -> list[str]:
    checks = {
        "Stopped early: the results cover the frames up to then.": stop.is_set(),
        "The ground truth does not cover the frames' stamps.": has_truth and "ate" not in summary,
        "No frame could be tracked. Is the depth empty, or in another unit "
        "(input.depth_units_per_metre)?": summary["frames"] and not summary["tracked"],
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


class _Sampler:
    """Draws a few frames, evenly spread over the run."""

    def __init__(self, frame_count: int) -> None:
        self.samples: list[Sample] = []
        self._wanted = set(np.linspace(0, frame_count - 1, SAMPLE_FRAMES).astype(int).tolist())
        self._frames = 0
        self._seen: Structure | None = None

    def hear(self, message: Message) -> None:
        if isinstance(message, Structure):
            self._seen = message if self._frames in self._wanted else None
            self._frames += 1
        elif isinstance(message, Pose) and self._seen is not None:
            image = draw_structure(self._seen, message.map_from_camera)
            self.samples.append(Sample(message.stamp, image))
