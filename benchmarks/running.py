"""What the scripts share: their command line, pools of processes, and timed runs of a program."""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

PLUMBLINE = Path(sys.executable).with_name("plumbline")
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def new_parser(description, *, data=False, first_seed=None, pooled=False):
    flags = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if data:
        flags.add_argument("data", type=Path, help="the folder of public recordings")
    if first_seed is not None:
        flags.add_argument("--first-seed", type=positive, default=first_seed)
    if pooled:
        flags.add_argument("--workers", type=positive, default=os.cpu_count())
    return flags


def require(data, names):
    """Stops now, and not after an hour, if a recording is missing."""
    if missing := sorted({name for name in names if not (data / name).is_dir()}):
        sys.exit(f"{data} lacks {', '.join(missing)}; see docs/benchmarks.md")


def new_pool(workers, **options):
    """Each of its processes has one thread."""
    os.environ.update(ONE_THREAD)
    return multiprocessing.get_context("spawn").Pool(workers, **options)


def fed(system, frames):
    """The result of a whole run."""
    for frame in frames:
        system.feed(frame)
    return system.finish()


def as_flags(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]


def seconds_for(command):
    """From the start of a process to its end. If it fails, so does the benchmark."""
    start = time.perf_counter()
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    if finished.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{finished.stderr[-2000:]}")
    return time.perf_counter() - start


def summary_of(command, folder):
    """Of a run whose command the output folder completes, with the whole process's seconds."""
    seconds = seconds_for([*command, folder])
    return json.loads((folder / "summary.json").read_text()) | {"process_seconds": seconds}
