"""The computer, and the libraries on which the times depend."""

import os
import platform
import re
from pathlib import Path

import cv2
import numba
import numpy as np

from running import new_parser
from tables import Table

LIBRARIES = {"NumPy": np, "OpenCV": cv2, "Numba": numba}
TABLE = Table(["processor", "cores", "Python", *LIBRARIES])


def processor():
    info = Path("/proc/cpuinfo")
    name = info.exists() and re.search(r"model name\s*:\s*(.+)", info.read_text())
    return name[1] if name else platform.machine()


def parser():
    return new_parser(__doc__)


def main():
    parser().parse_args()
    versions = (library.__version__ for library in LIBRARIES.values())
    TABLE.print([[processor(), os.cpu_count(), platform.python_version(), *versions]])


if __name__ == "__main__":
    main()
