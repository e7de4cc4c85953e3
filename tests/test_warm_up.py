"""A kernel that is first used in mid-run holds up the poses, for seconds if it must be compiled."""

import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import sys
from numba.extending import is_jitted
from plumbline_slam import System, open_recording

def loaded():
    modules = [each for name, each in sys.modules.items() if name.startswith("plumbline_slam.")]
    kernels = {each for module in modules for each in vars(module).values() if is_jitted(each)}
    return {(each.__name__, types) for each in kernels for types in each.signatures}

mode, bag = sys.argv[1:]
frames = list(open_recording(bag).frames())
system = System(mode, {"board.square": 0.04} if mode == "chessboard" else {})
before = loaded()
for frame in frames:
    system.feed(frame)
print(*sorted(name for name, _ in loaded() - before))
"""


@pytest.fixture
def room_bag():
    return Path(__file__).resolve().parents[1] / "rosbags" / "room"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "bag"),
    [
        ("atlanta", "room_bag"),
        ("chessboard", "tour_bag"),
        ("manhattan", "flat_bag"),
        ("particle", "flat_bag"),
        ("wall_floor", "halls_bag"),
    ],
)
def test_a_run_loads_no_kernel_after_the_warm_up(mode, bag, request):
    command = [sys.executable, "-c", PROGRAM, mode, request.getfixturevalue(bag)]
    assert subprocess.check_output(command, text=True).split() == []
