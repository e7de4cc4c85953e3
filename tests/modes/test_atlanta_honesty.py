"""Where the `atlanta` mode cannot know its pose, its state or its covariance says so."""

from dataclasses import replace

import numpy as np
import pytest

import revisits
from plumbline_slam import Frame, System, TrackingState, open_recording
from plumbline_slam.backend.edges import NO_EDGES, Edges
from plumbline_slam.frontend.rgbd.calibration import DEPTH_ZOOM, FOCAL
from plumbline_slam.geometry import se3
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.modes.atlanta.loop_closing import LoopClosing
from plumbline_slam.modes.atlanta.messages import Keyframe, KeyframePoses, LoopQuery
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.stored_views import StoredViews
from plumbline_slam.pipeline.adrift import LOST_COVARIANCE
from scenes import ROOM, camera_at, mapped, view_of

PERIOD = 100_000_000


def restamped(frames):
    return [replace(frame, stamp=k * PERIOD) for k, frame in enumerate(frames)]


def worst_good(result, truth):
    """The largest error of a GOOD online pose in metres, and in sigmas of those over 0.3 m."""
    poses = truth[0] @ se3.invert(result.online.poses[0]) @ result.online.poses
    errors = np.linalg.norm(poses[:, :3, 3] - truth[:, :3, 3], axis=1)
    errors[result.states != TrackingState.GOOD] = 0.0
    return errors.max(), (errors / result.position_sigmas)[errors > 0.3].max(initial=0.0)


@pytest.fixture(scope="module")
def corridor():
    visit = revisits.simulated("corridor", 5, rate=5, **revisits.SMALL)
    return list(visit.frames()), visit.truth.poses


@pytest.mark.slow
@pytest.mark.parametrize("pace", [0.5, 2.0])
def test_a_change_of_pace_in_a_blank_corridor_is_within_the_covariance(corridor, pace):
    frames, truth = corridor
    order = [*range(30), *np.arange(30, 100, pace).astype(int), *range(100, len(frames))]
    metres, sigmas = worst_good(mapped(restamped([frames[k] for k in order])), truth[order])
    assert metres > 3
    assert sigmas < 3


def test_so_is_an_error_of_the_depths_scale(corridor):
    frames, truth = corridor
    result = mapped([replace(frame, depth=0.98 * frame.depth) for frame in frames[:25]])
    travel = np.linalg.norm(truth[24, :3, 3] - truth[0, :3, 3])
    assert 0.02 * travel < 5 * result.position_sigmas[-1]


@pytest.mark.slow
def test_and_a_wrong_focal_length_while_it_is_being_found(public_data):
    frames = list(open_recording(public_data / "icsl_corridor").frames())[:140]
    truth = mapped(frames).trajectory.poses
    result = mapped([replace(frame, camera=frame.camera.refocused(0.85)) for frame in frames])
    assert worst_good(result, truth)[1] < 5


def test_after_a_blind_spell_another_bare_corner_is_not_taken_for_the_first():
    view = view_of(ROOM, camera_at(1.5, yaw=0.6, pitch=0.4), noise=0.001, textured=False)
    corner = Frame(0, view.camera, view.image, 1 / view.inverse_depth)
    blind = replace(corner, depth=None)
    result = mapped(restamped([corner] * 5 + [blind] * 20 + [corner] * 5))
    assert (result.states[:5] == TrackingState.GOOD).all()
    assert TrackingState.GOOD not in result.states[5:]


@pytest.mark.parametrize(("second", "loops"), [(0, 0), (50, 1)], ids=["a twin", "another place"])
def test_a_loss_is_not_mended_while_two_places_fit(room, second, loops):
    """The second keyframe is 30 m from the first. The third has the first's view, after a loss."""
    closer, said = LoopClosing(AtlantaSettings()), []
    for k, (x, source) in enumerate([(0, 0), (30, second), (20, 0)]):
        heard = []
        System(_listener=heard.append).feed(room[1][source])
        step = se3.from_vector(np.array([x - 30 * (k == 2), 0, 0, 0, 0, 0.0]))
        information = np.linalg.inv(LOST_COVARIANCE) if k == 2 else 1e6 * np.eye(6)
        edges = Edges.single(k - 1, k, step, information) if k else NO_EDGES
        keyframe = replace(next(m for m in heard if isinstance(m, Keyframe)), id=k, edges=edges)
        pose = se3.from_vector(np.array([x, 0, 0, 0, 0, 0.0]))
        said += closer.handle(LoopQuery(k, 0, keyframe, KeyframePoses(np.array([k]), pose[None])))
    assert len(said) == loops


def test_a_stored_calibration_is_only_for_the_sensor_that_it_was_found_of(room):
    stored = sessions_of(mapped(room[1][:2]).map)[0]
    views = StoredViews(stored)
    corrected = views.view(0)
    views.calibration[[FOCAL, DEPTH_ZOOM]] = 0.1, 0.02

    def taken(**changes):
        camera = replace(corrected.camera, **changes)
        view = replace(corrected, camera=camera, calibration=0 * corrected.calibration)
        return views.calibration_for(view)[[FOCAL, DEPTH_ZOOM]].tolist()

    assert taken(fx=corrected.camera.fx / np.exp(0.1)) == [0.1, 0.02]
    assert taken() == [0.0, 0.02]
    assert taken(cx=corrected.camera.cx + 3) == taken(fx=400.0) == [0.0, 0.0]
