from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam.modes.atlanta.place_match import PlaceMatch
from scenes import CORRIDOR, ROOM, camera_at, view_of


def views(scene, textured):
    poses = camera_at(), camera_at(0.1, 0.05, yaw=0.05)
    return [view_of(scene, p, noise=0.001, textured=textured, seed=k) for k, p in enumerate(poses)]


@pytest.mark.parametrize(
    ("scene", "textured", "anywhere", "where_expected"),
    [(ROOM, True, True, True), (ROOM, False, False, True), (CORRIDOR, False, False, False)],
    ids=["painted room", "blank room", "blank corridor"],
)
def test_what_it_takes_to_be_the_same_place(scene, textured, anywhere, where_expected):
    match = PlaceMatch(*views(scene, textured), np.eye(4))
    assert match.is_same_place(is_expected=False) == anywhere
    assert match.is_same_place(is_expected=True) == where_expected


def test_the_same_shape_painted_otherwise_is_another_place():
    (old, new), blank = views(ROOM, True), views(ROOM, False)[0]
    repainted = replace(new, image=new.image[::-1].copy())
    for pair in ((old, repainted), (blank, new), (new, blank)):
        assert not PlaceMatch(*pair, np.eye(4)).is_same_place(is_expected=True)
