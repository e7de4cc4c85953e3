"""Process-wide library settings, applied only in a process that Plumbline owns."""

import ctypes
import os
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
"""glibc's numbers for these options."""
KEPT_BYTES, LARGEST_REUSED_BYTES = 64 << 20, 16 << 20
"""Bytes of freed memory kept for the next frame, and the largest array taken from the heap."""


def tune_process(has_few_threads: bool = False) -> None:
    """Limit library threads and tune malloc. Call it before NumPy and OpenCV are imported.

    Few threads can share one heap, and so reuse the memory that loading the kernels has freed.
    """
    # Beside the stages and the reader, library threads would only spin. The user's choice stands.
    for name in ("OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(name, "1")
    # Otherwise each frame's images go back to the system, and their pages fault in again.
    if platform.libc_ver()[0] == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(_TRIM_THRESHOLD, KEPT_BYTES)
        set_option(_MMAP_THRESHOLD, LARGEST_REUSED_BYTES)
        if has_few_threads:
            set_option(_ARENA_MAX, 1)
    import cv2

    # An OpenCV that was built with TBB, as Ubuntu's is, ignores the variable. 0 asks for no limit.
    threads = os.environ["OPENCV_FOR_THREADS_NUM"]
    if threads.isdecimal() and int(threads):
        cv2.setNumThreads(int(threads))
