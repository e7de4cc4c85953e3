"""The kernels' cache: where it is kept, when it is stale, and that it changes no result."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import os
from plumbline_slam.core.kernels import kernel, when_compiling

@kernel
def twice(x):
    return 2 * x

@kernel
def unused(x):
    return x

assert not os.access(os.path.dirname(__file__), os.W_OK)
with when_compiling(lambda: print("announced")):
    print(twice(21), "loaded" if twice.stats.cache_hits else "compiled")
"""
# Root ignores modes, so it gives up its capabilities. Another user could not reach root's Python.
UNPRIVILEGED = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []


@pytest.fixture
def start(tmp_path):
    """Runs the program from a read-only folder, with a home of the mode given."""
    installed, home = tmp_path / "installed", tmp_path / "home"
    installed.mkdir()
    (installed / "program.py").write_text(PROGRAM)
    installed.chmod(0o555)
    home.mkdir()
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}

    def started(home_mode, **variables):
        home.chmod(home_mode)
        command = [*UNPRIVILEGED, sys.executable, installed / "program.py"]
        environment = inherited | {"HOME": str(home)} | variables
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout.split(), done.stderr

    return started


@pytest.mark.slow
def test_a_read_only_install_compiles_once(start):
    assert start(0o755) == (["announced", "42", "compiled"], "")
    assert start(0o755) == (["42", "loaded"], "")


@pytest.mark.slow
def test_with_a_read_only_home_too_it_runs_and_names_a_cure_that_works(start, tmp_path):
    words, said = start(0o555)
    assert words == ["42", "compiled"]
    assert said.count("every start compiles them again") == said.count("NUMBA_CACHE_DIR") == 1
    cured = start(0o555, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert cured == (["announced", "42", "compiled"], "")
    assert list((tmp_path / "cache").rglob("program.twice*.nbc"))


@pytest.mark.slow
def test_a_change_to_an_imported_kernel_or_constant_reaches_a_cached_kernel(tmp_path):
    start = "from plumbline_slam.core.kernels import kernel\n"
    (tmp_path / "middle.py").write_text(f"{start}from far import f\n@kernel\ndef g(): return f()")
    (tmp_path / "near.py").write_text(
        f"{start}from middle import g\nfrom values import C\n@kernel\ndef h(): return g() + C\n"
        "print(h(), len(h.stats.cache_hits))"
    )

    def run(far, constant):
        (tmp_path / "far.py").write_text(f"{start}@kernel\ndef f(): return {far}")
        (tmp_path / "values.py").write_text(f"C = {constant}")
        return subprocess.check_output([sys.executable, "-B", tmp_path / "near.py"], text=True)

    assert [run(1, 10), run(1, 10), run(2, 10), run(2, 20)] == [
        "11 0\n",
        "11 1\n",
        "12 0\n",
        "22 0\n",
    ]


@pytest.mark.slow
def test_a_kernel_that_calls_others_gives_the_same_bits_compiled_and_cached(tmp_path):
    program = """
import numpy as np
from plumbline_slam.vehicle.line_pairs import PAIR
from plumbline_slam.vehicle.view_fit import _refine

random, pairs, states = np.random.default_rng(0), np.zeros(200, PAIR), np.zeros((1, 5))
for name in PAIR.names:
    is_real = pairs[name].dtype.kind == "f"
    pairs[name] = random.normal(size=pairs[name].shape) if is_real else np.arange(200)
_refine(pairs, states, 0.0, 0.5, np.eye(5))
print(len(_refine.stats.cache_hits), *states[0].tolist())
"""
    command, cache = [sys.executable, "-c", program], {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, cached = (
        subprocess.check_output(command, env=os.environ | cache, text=True).split() for _ in "12"
    )
    assert (compiled[0], cached[0]) == ("0", "1")
    assert compiled[1:] == cached[1:]
    assert all(0 < abs(float(value)) < 1 for value in cached[1:])


def test_help_loads_no_library():
    program = (
        "import atexit, sys; from plumbline_slam.cli.main import main;"
        "atexit.register(lambda: print(*sys.modules)); main(['--help'])"
    )
    words = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {"usage:", "argparse"} <= set(words)
    assert {"cv2", "numba", "numpy", "pydantic", "rerun", "scipy", "yaml"}.isdisjoint(words)
