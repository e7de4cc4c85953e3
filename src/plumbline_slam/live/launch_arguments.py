"""Launch arguments that override the parameter file only when they are given.

XML launch files cannot set a parameter conditionally. So they pass such an argument as the text
parameter `launch.NAME`, and the node puts it in the place of `NAME` unless it is empty.
"""

from collections.abc import Mapping
from typing import Any

import yaml

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import Settings, described

PREFIX = "launch."


def with_launch_arguments(values: Mapping[str, Any], group: type[Settings]) -> dict[str, Any]:
    """`values`, with each `launch.NAME` resolved. A setting that is not text is read as YAML."""
    resolved = dict(values)
    for name, field in described(group):
        if text := resolved.pop(PREFIX + name, ""):
            try:
                resolved[name] = text if isinstance(field.default, str) else yaml.safe_load(text)
            except yaml.YAMLError as error:
                raise InputError(f"the launch argument {name}:={text} cannot be read") from error
    return resolved
