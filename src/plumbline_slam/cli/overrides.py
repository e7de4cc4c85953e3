"""Settings from `--config` and `--set`."""

import argparse
from collections.abc import Mapping
from typing import Any

import yaml
from pydantic import create_model

from plumbline_slam.errors import InputError
from plumbline_slam.files import read_yaml
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.settings import Settings, checked, flattened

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
    in_file = flattened(read_yaml(options.config)) if options.config else {}
    values = {key.removeprefix(ROS_PREFIX): value for key, value in in_file.items()}
    for assignment in options.set:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write it as KEY=VALUE")
        values[key.strip()] = _value(text.strip())
    sources = [str(options.config)] * bool(options.config) + ["--set"] * bool(options.set)
    return values, " or ".join(sources)


def _value(text: str) -> Any:
    """Lists are YAML. All else stays text until its setting's type is known."""
    if not text.startswith("["):
        return text
    try:
        return yaml.safe_load(text)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"--set: {text} is not a list such as [0.1, 0, 0.4]") from error
