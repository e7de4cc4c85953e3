"""`python -m plumbline_slam.ros NODE [--ros-args ...]`."""

import sys

from plumbline_slam.ros.main import main

sys.exit(main(sys.argv[1:]))
