"""`plumbline run`."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from plumbline_slam.cli.console import announcing_compilation, say, with_progress
from plumbline_slam.cli.opening import Run, open_run
from plumbline_slam.cli.outputs import REPORT, UNJOINED, summarise, write_outputs
from plumbline_slam.cli.targets import prepare_folder
from plumbline_slam.cli.viewing import check_viewing, viewing
from plumbline_slam.core.errors import InputError, printable
from plumbline_slam.core.settings import flattened
from plumbline_slam.core.stopping import INTERRUPTED, Stop
from plumbline_slam.diagnosis.checker import Checker, checker_for
from plumbline_slam.diagnosis.findings import Finding
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, compare
from plumbline_slam.map.file.format import load_map
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.initial_pose import InitialPose
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.report.page import RunRecord
from plumbline_slam.report.sampler import Sampler
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.system import Result, System

if TYPE_CHECKING:
    from plumbline_slam.report.view.live_view import LiveView

WARNING = "Warning: "
MIN_UPRIGHTNESS = 0.4
"""Minimum mean cosine between the images' up direction and the map's z."""
ON_ITS_SIDE = (
    "Either the camera mostly looked straight down, or the map lies on its side. If the board "
    "stood or hung, the grid needs --set board.placement=upright."
)
NOT_LEVEL = (
    "Which way is up could not be told, so the map may not be level and its grid may be wrong. "
    "Show the camera more of the floor and the walls, or give its mounting."
)


def execute(options: argparse.Namespace) -> int:
    folder = options.out or Path("out") / options.input.resolve().name
    if options.localize and options.map is None:
        raise InputError("--localize needs a stored map; add --map FILE")
    if options.initial_pose is not None:
        if options.map is None:
            raise InputError("--initial-pose needs a stored map; add --map FILE")
        InitialPose.of(options.initial_pose)  # Refused before the recording is opened.
    check_viewing(options)
    stored = None if options.map is None else load_map(options.map)
    run = open_run(options, folder, stored)
    prepare_folder(folder)
    for note in run.notes:
        say(note)
    with viewing(options, run.recording.name, stored) as view:
        result, record, stamps = _track(options, run, stored, view)
        if options.localize and not len(result.trajectory):
            if options.stop.is_requested:
                raise KeyboardInterrupt
            raise InputError(
                f"not localised: no frame was found in {options.map}, so nothing is written; "
                "check that the map is of this place, or give a longer recording"
            )
        write_outputs(folder, options, run, stored, result, record, stamps)
        if view is not None:
            view.show_result(result)
    print(_headline(record))
    print(printable(f"Report: {(folder / REPORT).resolve()}"))
    return INTERRUPTED if options.stop.is_requested else 0


def _track(
    options: argparse.Namespace, run: Run, stored: Map | None, view: "LiveView | None"
) -> tuple[Result, RunRecord, list[int]]:
    """Run the system, and tell the user what was noticed. Also gives every frame's stamp."""
    recording, known = run.recording, len(run.recording.notes)
    sampler = Sampler(recording.frame_count)
    checker = checker_for(options.input, recording, run.inputs)

    def hear(message: Message) -> None:
        sampler.hear(message)
        if view is not None:
            view.hear(message)

    with announcing_compilation():
        settings = {**run.settings, "input": {}}
        system = System(
            run.mode.name,
            settings,
            map=stored,
            localize=options.localize,
            initial_pose=options.initial_pose,
            _listener=hear,
        )
        checker.warm_up()
    options.stop.defer()
    fed = _feed(system, run, checker, options.stop, view)
    faults = _silent_faults(checker, fed.told)
    result = system.finish()

    truth = recording.ground_truth
    error = None if truth is None else compare(result.trajectory, truth)
    summary = summarise(result, error)
    warnings = _warnings(run.mode, result, summary, fed, truth is not None, stored is None)
    warnings += _whereabouts(options, result, stored)
    if result.unjoined:
        warnings.append("What is not tied to the map is saved apart, in the unjoined*.npz files.")
    late_notes = [*recording.notes[known:], *result.notes, *warnings]
    for note in late_notes:
        say(note)
    record = RunRecord(
        name=recording.name,
        summary=summary,
        trajectory=result.trajectory,
        states=result.states,
        position_sigmas=result.position_sigmas,
        map=result.map,
        error=error,
        samples=sampler.samples,
        notes=faults + run.notes + late_notes,
        settings=flattened(run.settings),
    )
    return result, record, fed.stamps


def _headline(record: RunRecord) -> str:
    accuracy = "" if record.error is None else f", ATE {record.error.ate:.4f} m"
    return (
        "Tracked {tracked} of {frames} frames at {ms_per_frame:.1f} ms each; "
        "landmarks: {landmarks}, loops: {loops}".format(**record.summary)
        + accuracy
    )


@dataclass
class _Fed:
    stamps: list[int] = field(default_factory=list)
    """Stamps of all frames, including the skipped ones."""
    skipped: int = 0
    """Frames that came before the odometry that the mode needs."""
    is_cut_short: bool = False
    told: list[Finding] = field(default_factory=list)
    """The faults reported during the run."""


def _feed(system: System, run: Run, checker: Checker, stop: Stop, view: "LiveView | None") -> _Fed:
    fed = _Fed()
    frames = _checked_frames(run, checker, stop, fed)
    if view is None:
        system.feed_all(frames)
        return fed
    # The view looks at the map between frames, so none is read ahead.
    for frame in frames:
        system.feed(frame)
        view.show(frame, system.map)
    return fed


def _checked_frames(run: Run, checker: Checker, stop: Stop, fed: _Fed) -> Iterator[Frame]:
    """The frames that the mode can use. `fed` records the rest, and what the checks find."""
    recording, has_started = run.recording, False
    for frame in with_progress(recording.frames(), recording.frame_count):
        if stop.is_requested and (has_started or fed.skipped):
            fed.is_cut_short = True
            return
        fed.stamps.append(frame.stamp)
        if run.mode.needs_odometry and not has_started and frame.odom_from_camera is None:
            fed.skipped += 1
        else:
            yield frame
            has_started = True
        for fault in checker.add(frame):
            say(WARNING + fault.advice)
            fed.told.append(fault)


def _silent_faults(checker: Checker, told: list[Finding]) -> list[str]:
    """The final fault warnings. New ones are printed, and disproved ones are retracted."""
    findings, warned = checker.findings(), {each.check for each in told}
    for each in findings:
        if each.is_fault and each.advice not in (early.advice for early in told):
            say(WARNING + each.advice)
        elif not each.is_fault and each.check in warned:
            say(f"The later frames do not bear out that warning. {each.text}")
    return [WARNING + each.advice for each in findings if each.is_fault]


def _warnings(
    mode: Mode,
    result: Result,
    summary: dict[str, object],
    fed: _Fed,
    has_truth: bool,
    is_new_map: bool,
) -> list[str]:
    suspicion = (
        "Is the depth empty, or in another unit (input.depth_units_per_metre)?"
        if mode.needs_depth
        else "Are the images blank, or is the calibration or the mounting wrong?"
    )
    early = result.frames - len(result.trajectory)
    checks = {
        f"Frames before the first sight of the board have no pose: {early}.": early and is_new_map,
        ON_ITS_SIDE: is_new_map and _is_on_its_side(result),
        NOT_LEVEL: is_new_map
        and mode.needs_depth
        and summary["tracked"]
        and not result.map.is_level,
        f"Frames before the first odometry have no pose: {fed.skipped}.": fed.skipped,
        "Stopped early: the results cover the frames up to then.": fed.is_cut_short,
        "The ground truth does not cover the frames' stamps.": has_truth
        and len(result.trajectory)
        and "ate" not in summary,
        f"No frame could be tracked. {suspicion}": len(result.trajectory)
        and not summary["tracked"],
    }
    return [text for text, applies in checks.items() if applies]


def _whereabouts(options: argparse.Namespace, result: Result, stored: Map | None) -> list[str]:
    """Notes on how the run was localised in, or joined to, the stored map."""
    if stored is None:
        return []
    if options.localize:
        lost = result.frames - len(result.trajectory)
        text = f"Frames that were not localised in {options.map} have no pose: {lost}."
        return [text] if lost else []
    if not result.is_joined:
        return [
            f"Not localised: the run reached no place that {options.map} knows. The results are of "
            f"this run alone, in a frame of its own, and its map is {UNJOINED}."
        ]
    if result.torn_at is not None:
        seconds = (result.torn_at - int(result.online.stamps[0])) / NS_PER_SECOND
        return [
            f"{seconds:.0f} s after its first fix, the camera was found far from where it should "
            "have been, as if carried. So that stretch is not added; to add it, give its parts "
            "one by one with --start and --duration."
        ]
    if len(result.map.keyframes) == len(stored.keyframes):
        return [f"The run saw no place that {options.map} lacks, so the map has not grown."]
    return []


def _is_on_its_side(result: Result) -> bool:
    """Whether the top of the images hardly points up in a map that the board has levelled."""
    has_board = "map_from_board" in result.map.mode_arrays
    return has_board and -result.trajectory.poses[:, 2, 1].mean() < MIN_UPRIGHTNESS
