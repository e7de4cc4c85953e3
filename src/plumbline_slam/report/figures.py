"""The numbers of a run, formatted as text."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from plumbline_slam.geometry.trajectory import TrajectoryError
from plumbline_slam.report.packing import finite_rows
from plumbline_slam.report.record import RunRecord

NO_VALUE = "\N{EN DASH}"


@dataclass(frozen=True)
class Figure:
    """A labelled number, with a line of small print."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class StageTime:
    """A bar of the chart of time per stage."""

    name: str
    milliseconds: float
    percent: float
    """Percentage of the sum over the stages."""


def number(value: float | None, decimals: int = 0, unit: str = "") -> str:
    """`1,234.5 ms`, or a dash for a value that is missing or not finite."""
    if value is None or not math.isfinite(value):
        return NO_VALUE
    return f"{value:,.{decimals}f}{unit}"


def length(metres: float) -> str:
    """In millimetres below one metre."""
    return number(metres * 1000, 1, " mm") if metres < 1 else number(metres, 2, " m")


def angle(radians: float) -> str:
    """In degrees."""
    return number(math.degrees(radians), 2, "°")


def setting_text(value: Any) -> str:
    """A setting as one would write it in a YAML file."""
    if value is None or isinstance(value, bool | list | tuple):
        return json.dumps(value, default=str, ensure_ascii=False)
    return str(value)


def headline(run: RunRecord) -> list[Figure]:
    """The figures at the top of the page."""
    get = run.summary.get
    finite = finite_rows(run.trajectory.positions)
    steps = np.linalg.norm(np.diff(run.trajectory.positions[finite], axis=0), axis=1)
    travelled = float(steps[~run.resumes[finite][1:]].sum())
    return [
        Figure("Frames tracked", number(get("tracked")), f"of {number(get('frames'))}"),
        Figure("ATE", length(run.error.ate), "rigid alignment")
        if run.error
        else Figure("ATE", NO_VALUE, "no ground truth" if len(run.trajectory) else "no poses"),
        Figure("Path", number(travelled, 1, " m"), f"in {number(run.duration, 1, ' s')}"),
        Figure("Loops closed", number(get("loops"))),
        Figure("Landmarks", number(get("landmarks"))),
        Figure("Keyframes", number(get("keyframes"))),
        Figure(
            "Time per frame",
            number(get("ms_per_frame"), 1, " ms"),
            f"CPU {number(get('cpu_ms_per_frame'), 1, ' ms')}",
        ),
        Figure("Peak memory", number(get("peak_rss_mb"), 0, " MB")),
    ]


def error_figures(error: TrajectoryError) -> list[Figure]:
    """The figures above the error charts."""
    return [
        Figure("ATE (RMSE)", length(error.ate)),
        Figure("Largest position error", length(error.position.max())),
        Figure("Mean rotation error", angle(error.rotation.mean())),
        Figure("Largest rotation error", angle(error.rotation.max())),
    ]


def stage_times(run: RunRecord) -> list[StageTime]:
    """The stages in the summary's order."""
    stages = run.summary.get("stage_ms_per_frame", {})
    total = sum(stages.values()) or 1.0
    return [
        StageTime(name.replace("_", " "), milliseconds, 100 * milliseconds / total)
        for name, milliseconds in stages.items()
    ]
