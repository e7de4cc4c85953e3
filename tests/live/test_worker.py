from functools import partial
from threading import Event

from plumbline_slam.live.worker import MAX_FRAMES, Worker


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
