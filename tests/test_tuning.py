"""The limit on OpenCV's threads."""

import os
import subprocess
import sys

import pytest

# An OpenCV that has started its threads is as deaf to the variable as one built with TBB.
PROGRAM = """
import cv2
from plumbline_slam.core.tuning import tune_process

cv2.setNumThreads(5)
tune_process()
print(cv2.getNumThreads())
"""


@pytest.mark.parametrize(("asked", "threads"), [(None, 1), ("3", 3), ("0", 5)])
def test_opencv_is_limited_also_where_it_ignores_the_variable(asked, threads):
    environment = {**os.environ, "OPENCV_FOR_THREADS_NUM": asked}
    environment = {name: value for name, value in environment.items() if value is not None}
    assert int(subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment)) == threads
