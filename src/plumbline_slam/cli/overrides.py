"""Settings from `--config` and `--set`."""

import argparse
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import create_model

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import read_yaml
from plumbline_slam.core.files.documents import yaml_documents
from plumbline_slam.core.files.values import shown
from plumbline_slam.core.settings import Settings, checked, entries
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.modes import load_mode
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


class Overrides(NamedTuple):
    """The user's settings, not yet checked."""

    values: dict[str, Any]
    """By dotted name."""
    source: str
    """Where they came from, for error messages."""

    def section(self, name: str) -> "Overrides":
        return self.where(lambda key: key.startswith(f"{name}."))

    def without(self, section: str) -> "Overrides":
        return self.where(lambda key: not key.startswith(f"{section}."))

    def where(self, is_kept: Callable[[str], bool]) -> "Overrides":
        return self._replace(values={k: v for k, v in self.values.items() if is_kept(k)})

    def for_mode(self, name: str) -> Any:
        return checked(run_settings(load_mode(name)), *self)


def input_settings(values: dict[str, Any], source: str) -> InputSettings:
    """The recording's settings among `values`, which can be checked before the mode is known."""
    return checked(_RecordingSettings, *Overrides(values, source).section("input")).input


def typed_values(options: argparse.Namespace) -> Overrides:
    values = _file_values(options.config) if options.config else {}
    sources = [str(options.config)] * bool(options.config) + ["--set"] * bool(options.set)
    return Overrides(values | _assigned(options.set), " or ".join(sources))


def own_values(options: argparse.Namespace, names: Collection[str], section: str) -> Overrides:
    """As `typed_values`, but only `names` and `section` of a file, so that `run`'s serves too."""
    meant = {*names, *_assigned(options.set)}
    return typed_values(options).where(lambda key: key in meant or key.split(".")[0] == section)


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
