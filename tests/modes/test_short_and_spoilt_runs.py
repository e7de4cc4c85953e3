"""`atlanta` and `chessboard` on very short runs and absurd frames; the campaign's own rule."""

from dataclasses import replace

import numpy as np
import pytest

from faults import CASES, Run, judged
from plumbline_slam import InputError, System, TrackingState, load_map, save_map
from plumbline_slam.pipeline.messages import NO_KEYFRAME

BY_DEPTH = {"atlanta": {}, "chessboard": {"start": "depth"}}
ABSURD = np.array([np.inf, -np.inf, np.nan, -1.0, 1e38, 1e-38, 0.0], np.float32)


@pytest.mark.parametrize("count", [0, 1, 3])
@pytest.mark.parametrize("mode", BY_DEPTH)
def test_a_map_of_a_few_keyframes_opens_and_can_be_used(room, tmp_path, mode, count):
    system, frames = System(mode, BY_DEPTH[mode]), iter(room[1])
    while (NO_KEYFRAME if system.pose is None else system.pose.keyframe) < count - 1:
        system.feed(next(frames))
    save_map(tmp_path / "map.npz", system.finish().map)
    stored = load_map(tmp_path / "map.npz")
    assert len(stored.keyframes) == count
    for localize in (False, True):
        if not count:
            with pytest.raises(InputError, match="has no keyframes"):
                System(mode, BY_DEPTH[mode], map=stored, localize=localize)
            continue
        system = System(mode, BY_DEPTH[mode], map=stored, localize=localize)
        poses = list(filter(None, map(system.feed, room[1][:7])))
        assert not Run(poses, system.finish()).has_nan
        assert poses or mode == "chessboard", "only one camera needs to travel for a fix"


@pytest.mark.parametrize("mode", BY_DEPTH)
def test_absurd_depths_white_images_and_a_gap_of_years_give_finite_results(room, mode):
    rng, frames = np.random.default_rng(0), []
    for k, frame in enumerate(room[1][:16]):
        is_spoilt = rng.random(frame.depth.shape) < (1.0 if k in (5, 6) else 0.2)
        depth = np.where(is_spoilt, rng.choice(ABSURD, frame.depth.shape), frame.depth)
        image = np.full_like(frame.image, 255) if k in (6, 7, 11) else frame.image
        frames.append(
            replace(frame, stamp=frame.stamp + k // 11 * 10**17, image=image, depth=depth)
        )
    run = Run.of(replace(CASES[mode], settings=BY_DEPTH[mode]), frames)
    assert not run.has_nan
    assert run.states[6] == TrackingState.COASTING
    assert run.states[-1] != TrackingState.COASTING
    assert run.result.position_sigmas.max() < 200


@pytest.mark.parametrize("mode", BY_DEPTH)
def test_the_working_image_has_a_largest_width(mode):
    with pytest.raises(InputError, match=r"max_width.*4096"):
        System(mode, {"structure.max_width": 4097})


def test_a_pose_is_confidently_wrong_if_it_is_good_far_off_and_outside_its_covariance(room):
    simulation, frames = room
    clean = Run.of(CASES["atlanta"], frames[:8])
    span = frames[2].stamp, frames[4].stamp

    def verdict(metres, **changes):
        shift = np.zeros((4, 4))
        shift[0, 3] = metres
        moved = [
            replace(pose, map_from_camera=pose.map_from_camera + shift, **changes)
            for pose in clean.poses[3:6]
        ]
        run = replace(clean, poses=[*clean.poses[:3], *moved, *clean.poses[6:]])
        found = judged(run, clean, simulation.ground_truth, span)
        return found.is_wrong.sum(), round(found.resumes, 3), run.has_nan

    assert verdict(0.3) == (3, 0.2, False)
    assert verdict(0.2) == (0, 0.0, False)
    assert verdict(0.3, covariance=0.2**2 * np.eye(6)) == (0, 0.0, False)
    assert verdict(0.3, state=TrackingState.COASTING) == (0, 0.2, False)
    assert verdict(np.nan)[2]
