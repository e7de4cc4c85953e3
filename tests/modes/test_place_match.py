from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.place_match import verified_edge
from plumbline_slam.modes.atlanta.view_match import PreparedView
from scenes import CORRIDOR, ROOM, camera_at, view_of

POSES = camera_at(), camera_at(0.1, 0.05, yaw=0.05)
TRUTH = se3.invert(POSES[0]) @ POSES[1]


def is_same_place(old, new, expected):
    edge = verified_edge((0, 1), PreparedView(old), PreparedView(new), np.eye(4), expected)
    return edge is not None


def views(scene, textured):
    return [view_of(scene, p, noise=0.001, textured=textured, seed=k) for k, p in enumerate(POSES)]


@pytest.mark.parametrize(
    ("scene", "textured", "anywhere", "where_expected"),
    [(ROOM, True, True, True), (ROOM, False, False, True), (CORRIDOR, False, False, False)],
    ids=["painted room", "blank room", "blank corridor"],
)
def test_what_it_takes_to_be_the_same_place(scene, textured, anywhere, where_expected):
    pair = views(scene, textured)
    assert is_same_place(*pair, expected=np.eye(4)) == anywhere
    assert is_same_place(*pair, expected=TRUTH) == where_expected


def test_the_same_shape_painted_otherwise_is_another_place():
    (old, new), blank = views(ROOM, True), views(ROOM, False)[0]
    repainted = replace(new, image=new.image[::-1].copy())
    for pair in ((old, repainted), (blank, new), (new, blank)):
        assert not is_same_place(*pair, expected=TRUTH)
