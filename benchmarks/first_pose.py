"""`plumbline` with these arguments, ended as soon as it has a frame's pose. speed.py times it."""

import os
import sys

from plumbline_slam.cli.main import main
from plumbline_slam.pipeline.history import PoseHistory

if __name__ == "__main__":
    # Every pose of a run goes into its history, and none of the kernels' warm-up does.
    PoseHistory.add = lambda *_: os._exit(0)
    main(sys.argv[1:])
    sys.exit("the run ended without a pose")
