"""Warnings about lost frames, and the pace of those that waited for the start."""

from threading import Semaphore

import pytest

from plumbline_slam.live.catch_up import CatchUp
from plumbline_slam.live.frame_loss import SPAN, InputLosses, LossMeter
from plumbline_slam.live.sensor_synchronizer import SensorSynchronizer
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.live.worker import Worker
from plumbline_slam.modes import load_mode

TOPICS = {name: f"/{name}" for name in ("image", "depth", "camera_info")}


def test_only_recent_losses_of_over_three_in_a_hundred_count():
    meter = LossMeter()
    assert meter.share(0.0, 50, 50) == 0  # They were lost before the first reading.
    assert meter.share(1.0, 52, 78) == 0
    assert meter.share(4.0, 53, 167) == 0
    assert meter.share(5.0, 65, 185) == pytest.approx(0.1)
    assert meter.share(5.0 + SPAN, 65, 335) == 0
    assert meter.share(6.0 + SPAN, 70, 0) == 0  # The totals have started again.


def warnings_after(images, infos, skipped, refused=0):
    synchronizer = SensorSynchronizer(NodeSettings(), load_mode("atlanta"), False, 0.0)
    synchronizer.advertised, losses = set(TOPICS), InputLosses("the cure")
    none_yet = {name: count and 0 for name, count in skipped.items()}
    assert not list(losses.warnings(synchronizer, TOPICS, none_yet, 0.0))
    for name, count in (("image", images), ("depth", images), ("camera_info", infos)):
        synchronizer.streams[name].count = count
    synchronizer.gate.dropped["image"] = refused
    return [text for _, text in losses.warnings(synchronizer, TOPICS, skipped, 2.0)]


def test_sequence_numbers_tell_of_each_streams_losses():
    assert warnings_after(60, 60, {"image": 0, "depth": 20}) == [
        "25% of the messages on /depth are lost on the way; the cure"
    ]


def test_images_that_are_thinned_on_purpose_are_not_lost():
    assert not warnings_after(20, 60, {"image": 0, "depth": 0})


@pytest.mark.parametrize(("images", "share"), [(45, "25%"), (0, "100%")])
def test_without_numbers_the_camera_info_tells(images, share):
    (text,) = warnings_after(images, 60, {"image": None, "depth": None})
    assert text.startswith(f"{share} of the messages on /image are lost")
    assert text.endswith("/camera_info; the cure")


def test_images_with_repeated_stamps_are_reported():
    (text,) = warnings_after(60, 60, {"image": 0, "depth": 0}, refused=30)
    assert text.startswith("50% of the messages on /image are dropped, since their stamps")


def test_each_answer_of_tracking_releases_one_waiting_frame_until_none_is_left():
    worker, done = Worker("structure", 0.1, lambda: None, pytest.fail), Semaphore(0)
    catch_up = CatchUp(worker)
    worker.start()
    try:
        # Unanswered, the other two would be due in 4.5 and 5 s.
        catch_up.queue([done.release] * 3, [0, 9 * 10**9, 10 * 10**9])
        for _ in range(3):
            assert done.acquire(timeout=3)
            assert not done.acquire(timeout=0.05)
            catch_up.hear_answer()
        catch_up.queue([done.release], [11 * 10**9])
        assert done.acquire(timeout=3)
    finally:
        worker.stop()
    assert worker.dropped == 0
