"""The stages are the parallelism; BLAS's and OpenCV's own threads would only spin beside them."""

import os


def keep_libraries_to_one_thread() -> None:
    """For a process that is ours, before it imports them. The user's own choice stands."""
    for name in ("OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(name, "1")
