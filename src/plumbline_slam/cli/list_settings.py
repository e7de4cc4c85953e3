"""`plumbline settings`: every setting as a line of YAML, which `--config` reads."""

import argparse
import json
import textwrap

from plumbline_slam.cli.overrides import run_settings
from plumbline_slam.core.settings import described
from plumbline_slam.modes import load_mode
from plumbline_slam.sim.settings import SimSettings


def execute(options: argparse.Namespace) -> int:
    group = SimSettings if options.of == "sim" else run_settings(load_mode(options.of))
    for name, field in described(group):
        meaning = " ".join((field.description or "").split())
        print(textwrap.fill(meaning, 100, initial_indent="# ", subsequent_indent="# "))
        print(f"{name}: {json.dumps(field.default)}\n")
    return 0
