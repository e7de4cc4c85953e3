"""A run's start and its memory pay for every library that is loaded."""

import subprocess
import sys

from plumbline_slam.io.folder.writer import write_folder
from turning import turning_robot

SLOW = "ezdxf jinja2 reportlab rerun rosbags scipy.interpolate scipy.ndimage scipy.optimize"
UP_TO_THE_FIRST_FRAME = """
import sys
from plumbline_slam.cli import main, run

run.System = lambda *_, **__: sys.exit(print(*sys.modules))
main.main(["run", *sys.argv[1:]])
"""


def test_opening_a_folder_loads_no_library_that_it_does_not_need(tmp_path):
    frames, _, truth = turning_robot()
    write_folder(tmp_path / "in", frames[:2], truth)
    command = [sys.executable, "-c", UP_TO_THE_FIRST_FRAME, tmp_path / "in", "--out", tmp_path]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "plumbline_slam.modes.atlanta" in loaded
    assert loaded & set(SLOW.split()) == set()
