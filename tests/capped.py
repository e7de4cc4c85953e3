"""Running code in a child process that has little memory and time, to test refusals at limits."""

import os
import subprocess
import sys

MEGABYTES, CPU_SECONDS = 400, 10
HANG_SECONDS = 300  # only for a child that waits; CPU time is what is capped, since CI is shared

_CHILD = """
import re, resource, sys, time
from pathlib import Path
from plumbline_slam import InputError
from plumbline_slam.cli.main import main
{imports}
used = int(re.search(r"VmData:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) * 2**10
resource.setrlimit(resource.RLIMIT_DATA, (used + {megabytes} * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 1 + {seconds},) * 2)
"""
_REFUSALS = """
for call in sys.argv[1:]:
    try:
        exec(call)
    except InputError as error:
        print(" ".join(str(error).split()))
    else:
        sys.exit(f"not refused: {call}")
"""


def run_capped(code, *arguments, imports="", megabytes=MEGABYTES, seconds=CPU_SECONDS):
    """The caps count from the end of `imports`. The code finds `arguments` in sys.argv[1:]."""
    child = _CHILD.format(imports=imports, megabytes=megabytes, seconds=seconds) + code
    return subprocess.run(
        [sys.executable, "-c", child, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=HANG_SECONDS,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"},
        check=False,
    )


def refusals(*calls, **caps):
    """The message of the `InputError` that each statement raises. One child runs them all."""
    done = run_capped(_REFUSALS, *calls, **caps)
    assert done.returncode == 0, (done.returncode, done.stdout, done.stderr)
    return done.stdout.splitlines()


def refused_command(*arguments, **caps):
    """What `plumbline ARGUMENTS` says as it exits for bad input."""
    done = run_capped("sys.exit(main(sys.argv[1:]))", *arguments, **caps)
    assert done.returncode == 2, (done.returncode, done.stderr)
    assert "Traceback" not in done.stderr
    return done.stderr
