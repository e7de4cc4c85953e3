"""Settings from `--config` and `--set`."""

import argparse
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import create_model

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import read_yaml
from plumbline_slam.core.files.documents import yaml_documents
from plumbline_slam.core.files.values import shown
from plumbline_slam.core.settings import Settings, checked, entries
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.pipeline.mode import Mode

ROS_PREFIX = "/**.ros__parameters."
"""A parameter file for all nodes serves too."""


class _RecordingSettings(Settings):
    input: InputSettings = InputSettings()


def run_settings(mode: Mode) -> type[Settings]:
    """All that `run` takes: the mode's settings, and the recording's under `input`."""
    return create_model(
        "RunSettings", __base__=mode.settings, input=(InputSettings, InputSettings())
    )


def input_settings(values: Mapping[str, Any], source: str) -> InputSettings:
    """The recording's settings among `values`, which can be checked before the mode is known."""
    own = {key: value for key, value in values.items() if key.startswith("input.")}
    return checked(_RecordingSettings, own, source).input


def typed_values(options: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """The user's settings under dotted names, and where they came from, for error messages."""
    values = _file_values(options.config) if options.config else {}
    values |= _assigned(options.set)
    sources = [str(options.config)] * bool(options.config) + ["--set"] * bool(options.set)
    return values, " or ".join(sources)


def own_values(
    options: argparse.Namespace, names: Collection[str], section: str
) -> tuple[dict[str, Any], str]:
    """As `typed_values`, but only `names` and `section` of a file, so that `run`'s serves too."""
    values, source = typed_values(options)
    meant = {*names, *_assigned(options.set)}
    own = {k: v for k, v in values.items() if k in meant or k.partition(".")[0] == section}
    return own, source


def _assigned(assignments: Iterable[str]) -> dict[str, Any]:
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write it as KEY=VALUE")
        values[key.strip().lower()] = _value(text.strip())
    return values


def _file_values(path: Path) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for written, value in entries(read_yaml(path)):
        key = f"{written.lower()}.".removeprefix(ROS_PREFIX).removesuffix(".")
        if key in values and values[key] != value:
            raise InputError(
                f"{path}: {shown(key)} is given twice, with different values; remove one"
            )
        if key:
            values[key] = value
    return values


def _value(text: str) -> Any:
    """Lists are YAML. All else stays text until its setting's type is known."""
    if not text.startswith("["):
        return text
    try:
        (value,) = yaml_documents(text, "--set")
    except ValueError as error:
        raise InputError(f"--set: {shown(text)} is not a list such as [0.1, 0, 0.4]") from error
    return value
