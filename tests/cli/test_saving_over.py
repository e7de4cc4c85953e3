"""A real failure part-way through saving over a map, in a child process."""

import shutil
import signal
from pathlib import Path

import pytest

from capped import run_capped
from plumbline_slam import load_map

STORED = Path(__file__).parents[1] / "maps" / "atlanta_v4.npz"
IMPORTS = """
import os, signal
from plumbline_slam import load_map
from plumbline_slam.cli.outputs import write_map
"""
FAILURES = {
    "full": "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))",
    "full, with no hard links": """
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
os.link = lambda *_: os.stat("")""",
    "killed": "os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)",
}


@pytest.mark.parametrize("failure", FAILURES)
def test_the_old_map_still_opens_under_its_own_name(tmp_path, failure):
    path = Path(shutil.copy(STORED, tmp_path / "map.npz"))
    code = f"{FAILURES[failure]}\nwrite_map(Path(sys.argv[1]), load_map(sys.argv[1]))"
    done = run_capped(code, path, imports=IMPORTS)
    if failure == "killed":
        assert done.returncode == -signal.SIGKILL
    else:
        assert f"InputError: cannot write {path}: File too large" in done.stderr
        assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == STORED.read_bytes()
    assert len(load_map(path).keyframes)
