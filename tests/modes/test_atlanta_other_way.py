"""The `atlanta` mode against a stored map's surfaces, where no stored view matches."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import other_way
import revisits
from plumbline_slam import load_map
from plumbline_slam.frontend.rgbd.surface import measure_surface
from plumbline_slam.geometry import se3
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.modes.atlanta.stored_surface import KEYFRAMES_PER_QUERY, StoredSurface
from plumbline_slam.modes.atlanta.stored_views import StoredViews
from plumbline_slam.modes.atlanta.surface_locator import match_shape
from plumbline_slam.modes.atlanta.surface_match import match_surface
from plumbline_slam.modes.atlanta.surface_samples import Samples
from plumbline_slam.place.measurement import PoseMeasurement, offset
from plumbline_slam.place.shape import Verdict
from revisits import Known
from scenes import CORRIDOR, camera_at, derivative, pose_error, view_of

RVIZ = np.diag([0.5, 0.5, 0.1, 0.05, 0.05, 0.26]) ** 2
DEAD_END = np.vstack([CORRIDOR, [1, 0, 0, -3.0]])
NOISE = 0.002
BACKWARDS = camera_at(yaw=np.pi)


def mapped_forwards(planes, textured=False):
    """Along x, from a start at which the camera looks about."""
    poses = [camera_at(x) for x in range(-9 if planes is CORRIDOR else -2, 3)]
    poses += [camera_at(-1.0, yaw=yaw, pitch=0.2) for yaw in (2.5, -2.5) if planes is DEAD_END]
    views = [
        view_of(planes, pose, noise=NOISE, textured=textured, seed=k)
        for k, pose in enumerate(poses, 1)
    ]
    return StoredSurface(np.array(poses), views.__getitem__)


@pytest.fixture(scope="module")
def dead_end():
    return mapped_forwards(DEAD_END)


def seen(planes, pose=BACKWARDS, textured=False):
    return view_of(planes, pose, noise=NOISE, textured=textured)


def matched(stored, view, guess, covariance=RVIZ):
    surface = measure_surface(view.inverse_depth, view.camera)
    return match_shape(stored, view, surface, PoseMeasurement(guess, covariance))


@pytest.mark.parametrize(
    ("x", "y", "degrees"), [(0.5, 0, 15), (-0.5, 0, -15), (0, 0.5, -15), (-0.4, -0.4, 15)]
)
def test_a_rough_guess_that_faces_the_other_way_is_put_right(dead_end, x, y, degrees):
    match = matched(dead_end, seen(DEAD_END), camera_at(x, y, yaw=np.radians(180 + degrees)))
    assert match.verdict is Verdict.AGREES
    assert (pose_error(match.fix.map_from_camera, BACKWARDS) < (0.01, 0.3)).all()
    assert match.fix.sigmas[0] < 0.06


def test_a_bare_corridor_leaves_its_axis_to_the_guess():
    fix = matched(mapped_forwards(CORRIDOR), seen(CORRIDOR), camera_at(0.3, 0.3, yaw=3.0)).fix
    error = offset(BACKWARDS, fix.map_from_camera)
    np.testing.assert_allclose(error, [0.3, 0, 0, 0, 0, 0], atol=0.01)
    np.testing.assert_allclose(fix.observed, np.diag([0, 1, 1, 1, 1, 1]), atol=0.02)
    assert fix.covariance[0, 0] > 100


def test_patterns_give_the_position_along_a_corridor_and_tell_a_look_alike():
    stored, guess = mapped_forwards(CORRIDOR, textured=True), camera_at(0.4, 0.3, yaw=3.0)
    match = matched(stored, seen(CORRIDOR, textured=True), guess)
    assert match.is_alike
    assert np.trace(match.fix.observed) == pytest.approx(6)
    assert (pose_error(match.fix.map_from_camera, BACKWARDS) < (0.04, 0.3)).all()
    twin = matched(stored, seen(CORRIDOR, camera_at(40.0, yaw=np.pi), textured=True), guess)
    assert (twin.verdict, twin.is_alike) == (Verdict.AGREES, False)
    assert np.trace(twin.fix.observed) == pytest.approx(5)


def test_a_person_is_left_out_of_the_fit(dead_end):
    view = seen(DEAD_END)
    view.inverse_depth[:, 190:270] = 1 / 1.2
    match = matched(dead_end, view, camera_at(0.02, 0.02, yaw=np.pi), 0.02**2 * np.eye(6))
    assert match.verdict is Verdict.CONFLICTS
    assert (pose_error(match.fix.map_from_camera, BACKWARDS) < (0.01, 0.3)).all()


def test_an_open_corridor_cannot_be_seen_through_a_dead_end(dead_end):
    match = matched(dead_end, seen(CORRIDOR), camera_at(-1.8, yaw=np.pi))
    assert match.verdict is Verdict.IMPOSSIBLE


@pytest.mark.parametrize(
    ("guess", "covariance"), [(camera_at(y=30.0), RVIZ), (BACKWARDS, 25 * RVIZ)]
)
def test_an_unmapped_place_and_a_vague_guess_decide_nothing(dead_end, guess, covariance):
    match = matched(dead_end, seen(DEAD_END), guess, covariance)
    assert (match.verdict, match.fix) == (Verdict.UNDECIDED, None)


def test_a_view_without_depth_decides_nothing(dead_end):
    view = seen(DEAD_END)
    match = matched(dead_end, replace(view, inverse_depth=0 * view.inverse_depth), BACKWARDS)
    assert (match.verdict, match.fix) == (Verdict.UNDECIDED, None)


def test_only_the_keyframes_near_by_are_read_and_a_few_at_a_time():
    view, read = seen(CORRIDOR), []
    poses = np.array([camera_at(0.2 * k - 0.1, pitch=0.0) for k in range(2000)])
    stored = StoredSurface(poses, lambda keyframe: read.append(keyframe) or view)
    assert not stored.extend_to(camera_at(pitch=0.0))
    assert len(read) == KEYFRAMES_PER_QUERY
    assert stored.extend_to(camera_at(pitch=0.0))
    assert sorted(read) == list(range(31))


def test_the_jacobian_and_the_inertia_are_those_of_a_small_motion():
    view = seen(DEAD_END)
    samples = Samples.of(view, measure_surface(view.inverse_depth, view.camera), 0.0)
    motions = derivative(lambda step: se3.apply(se3.from_vector(step), samples.points), 6)
    along_normals = np.einsum("ni,nik->nk", samples.normals, motions)
    np.testing.assert_allclose(samples.jacobian(samples.normals), along_normals, atol=1e-6)
    inertia = np.einsum("nij,nik->jk", motions, motions) / len(motions)
    np.testing.assert_allclose(samples.inertia, inertia, atol=1e-6)


@pytest.mark.parametrize("version", [1, 3, 4])
def test_a_map_of_any_format_has_surfaces(version):
    stored = load_map(Path(__file__).parents[1] / "maps" / f"atlanta_v{version}.npz")
    views = StoredViews(sessions_of(stored)[0])
    true, view, surface = views.poses[-1], views.view(-1), StoredSurface(views.poses, views.view)
    assert surface.extend_to(true)
    samples = Samples.of(view, measure_surface(view.inverse_depth, view.camera), 0.0)
    guess = true @ se3.from_vector(np.array([0.0, 0.0, 0.2, 0.0, 0.0, 0.0]))
    match = match_surface(surface, samples, PoseMeasurement(guess, RVIZ))
    assert match.fit.shared > 0.9
    assert match.rank >= 3
    assert np.abs(match.observed @ offset(true, match.map_from_camera)).max() < 0.02


@pytest.mark.slow
def test_a_lap_the_other_way_round_is_localised_and_extends_the_map():
    settings = revisits.SMALL | {"rate": 4, "duration": 20, "odometry": True}
    known = Known.mapped("atlanta", revisits.simulated("ring", 3, **settings))
    visit = other_way.turned_round("ring", 3, **settings)[:50]
    close, good, worst = map(float, other_way.lap_cells(known, visit, *other_way.ROUGH))
    assert close >= 95
    assert good >= 60
    assert worst < 0.1
    loops, worst = other_way.extension_cells(known, visit)
    assert loops >= 3
    assert float(worst) < 0.05
    # Midway, since a flipped guess at the start looks out of the map, where nothing can refute it.
    flipped = other_way.guess_at(known, visit[25:], degrees=180.0)
    trial, is_good = other_way.followed(known, visit[25:45], flipped)
    assert not (is_good & trial.is_off).any()
    assert not trial.is_off[-1]
