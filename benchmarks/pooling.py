"""The command line of a benchmark whose seeded runs share a pool of processes."""

import argparse
import os
from pathlib import Path


def pooled_options(description, first_seed):
    """Also gives each process that is started afterwards one thread."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    parser.add_argument("--first-seed", type=int, default=first_seed)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    for name in ("OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ[name] = "1"
    return parser.parse_args()
