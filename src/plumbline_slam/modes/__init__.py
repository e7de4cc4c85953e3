"""The modes. Each is a package here, with its four stages, its settings and a `MODE`."""

import importlib
import pkgutil
from functools import cache

from plumbline_slam.core.errors import InputError
from plumbline_slam.pipeline.input_checks import with_input_checks
from plumbline_slam.pipeline.mode import Mode


def mode_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if module.ispkg]


@cache
def load_mode(name: str) -> Mode:
    if name not in (names := mode_names()):
        raise InputError(f"unknown mode '{name}'; choose from: {', '.join(names)}")
    return with_input_checks(importlib.import_module(f"{__name__}.{name}").MODE)
