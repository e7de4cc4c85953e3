import os
import sys
from functools import partial
from threading import Event

import pytest

from plumbline_slam.live.worker import BACKGROUND_NICENESS, MAX_FRAMES, Worker


def test_frames_that_are_not_yet_due_push_none_out():
    done, faults, has_run = [], [], Event()
    worker = Worker("test", 0.0, lambda: None, faults.append)
    worker.add_frame(partial(done.append, "stale"))
    worker.add_frame(lambda: (done.append("due"), has_run.set()))
    for _ in range(2 * MAX_FRAMES):
        worker.add_frame(partial(done.append, "early"), delay=3600.0)
    worker.start()
    assert has_run.wait(60)
    worker.stop()
    assert (done, worker.dropped, faults) == (["due"], 1, [])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a niceness for each thread")
def test_a_background_worker_lowers_only_its_own_priority():
    ours, theirs = os.nice(0), []
    worker, has_run = Worker("test", 0.0, lambda: None, pytest.fail, is_background=True), Event()
    worker.add_job(lambda: (theirs.append(os.nice(0)), has_run.set()))
    worker.start()
    assert has_run.wait(60)
    worker.stop()
    assert (os.nice(0), theirs) == (ours, [min(ours + BACKGROUND_NICENESS, 19)])
