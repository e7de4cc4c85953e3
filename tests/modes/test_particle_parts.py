"""The particle filter's parts, against constructed truth."""

import math

import numpy as np
import pytest

import sighted
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.landmarks.half_lines import HalfLines
from plumbline_slam.modes.particle import birth, constraints, groups, half_line, proposal
from plumbline_slam.modes.particle.landmarks import Landmarks, measure
from plumbline_slam.modes.particle.lineage import Lineage
from plumbline_slam.modes.particle.loop_closing import SEEDS, TILT_SIGMA
from plumbline_slam.vehicle.view_fit import Seen, fit_view, known_lines

SIGMA, HEIGHT = 1e-3, 0.4
SLANTED = np.array([[3.0, 1.0, 1.5], [3.4, 0.2, 0.9]])
UPRIGHT = np.array([[3.0, 1.0, 0.0], [3.0, 1.0, 1.8]])


def level(degrees):
    way = math.cos(math.radians(degrees)), math.sin(math.radians(degrees)), 0.0
    return np.array([3.0, 1.0, 1.8]) + np.outer([0.0, 1.0], way)


def view(x, y=0.0, yaw=0.0):
    return half_line.view_of(np.array([x, y, yaw, 0.0, 0.0]), HEIGHT)


def rays(points, seen_from):
    return se3.unit((points - seen_from[1]) @ np.array(seen_from[0]).T)


def sighting(points, seen_from, slot=0):
    ends = rays(points, seen_from)
    along = se3.unit(np.cross(np.cross(*ends), ends[0]))
    return np.array([(slot, slot, ends, along, 0.0)], half_line.OBSERVATION)


def born(points, first, second, spread=birth.UNSCENTED, noise=(0.0, 0.0)):
    lines = np.zeros(1, half_line.HALF_LINE)
    ends = se3.unit(rays(points, second) + noise[0]), se3.unit(rays(points, first) + noise[1])
    birth.bear(lines[0], np.array([(0, 0, *ends)], birth.BIRTH)[0], second, first, SIGMA, spread)
    return lines


def followed(points):
    lines, scratch = born(points, view(0.0), view(0.1, -0.05)), np.empty((4, 5))
    for k in range(2, 10):
        seen_from = view(0.1 * k, -0.05 * k, 0.02 * k)
        half_line.update(lines[0], sighting(points, seen_from)[0], seen_from, SIGMA, 3, scratch)
        half_line.rewind(lines[0])
    lines["hits"] = 9
    return lines


def placed(line, points, seen_from):
    ways = se3.unit(points - seen_from[1])
    inverse_depths = [half_line.meeting(line, seen_from[1], tuple(way))[1] for way in ways]
    return seen_from[1] + ways / np.array(inverse_depths)[:, None]


def believing(azimuth):
    everyone = np.zeros(1, groups.GROUPS)
    for _ in range(10):
        groups.join(everyone[0], azimuth, 1e-5, 1.0, 0.5)
    return everyone


@pytest.mark.parametrize("seed", range(5))
def test_the_jacobian_matches_finite_differences(seed):
    rng, lines = np.random.default_rng(seed), followed(SLANTED)
    lines["state"] += rng.normal(0, 0.02, 5)
    seen_from, slopes = half_line.view_of(rng.normal(0, 0.3, 5), HEIGHT), np.empty((3, 5))
    seen = sighting(SLANTED, seen_from)[0]
    half_line.linearise(lines[0], seen, seen_from, slopes)
    for k, step in enumerate(1e-6 * np.eye(5)):
        more, less = (
            half_line.misses(lines[0], lines["state"][0] + way * step, seen, seen_from)
            for way in (1, -1)
        )
        np.testing.assert_allclose(slopes[:, k], np.subtract(more, less) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("spread", [birth.UNSCENTED, birth.LINEARISED])
def test_two_views_place_a_line_with_an_honest_covariance(spread):
    first, second, rng = view(0.0), view(0.3, -0.5), np.random.default_rng(1)
    exact = born(SLANTED, first, second, spread)
    np.testing.assert_allclose(placed(exact[0], SLANTED, second), SLANTED, atol=0.01)
    states = [
        born(SLANTED, first, second, spread, rng.normal(0, SIGMA, (2, 2, 3)))["state"][0]
        for _ in range(400)
    ]
    sigmas = np.sqrt(exact["covariance"][0].diagonal())
    np.testing.assert_allclose(np.std(states, axis=0)[3:], sigmas[3:], rtol=0.15)


def test_without_a_baseline_the_prior_stands():
    line = born(SLANTED, view(0.0), view(0.0, 0.0, 0.2))[0]
    assert line["state"][3:] == pytest.approx([birth.PRIOR_INVERSE_DEPTH, 0.0], abs=1e-9)
    sigmas = np.sqrt(line["covariance"].diagonal()[3:])
    assert sigmas == pytest.approx([birth.PRIOR_SIGMA, birth.SLOPE_SIGMA])


def test_the_small_filter_converges_and_its_process_noise_is_mostly_in_depth():
    lines, last, slopes = followed(SLANTED), view(0.9, -0.45, 0.18), np.empty((3, 5))
    np.testing.assert_allclose(placed(lines[0], SLANTED, last), SLANTED, atol=0.005)
    before = lines["free_covariance"][0].copy()
    half_line.add_process_noise(lines[0], last[1], SIGMA, (0.0, 0.05, 0.0), np.empty(5))
    half_line.linearise(lines[0], sighting(SLANTED, last)[0], last, slopes)
    added = lines["free_covariance"][0] - before
    assert math.sqrt(added[3, 3]) == pytest.approx(0.05 * lines["state"][0, 3], rel=0.3)
    assert np.sqrt((slopes @ added @ slopes.T).diagonal()[:2]).max() < 0.05 * SIGMA


@pytest.mark.parametrize(
    ("points", "tie"),
    [
        (UPRIGHT, half_line.UPRIGHT),
        (level(20), half_line.LEVEL),
        (level(-70), half_line.LEVEL),
        (level(35), half_line.FREE),
        (SLANTED, half_line.FREE),
    ],
)
def test_a_line_is_held_only_to_what_it_fits(points, tie):
    lines = followed(points)
    constraints.constrain(believing(math.radians(20))[0], lines[0], 0.5, np.empty((4, 5)))
    assert lines["tie"][0] == tie
    assert np.linalg.matrix_rank(lines["covariance"][0], 1e-12) == (3 if tie else 5)


def test_holding_the_backup_equals_rewinding_and_replaying():
    """The paper fixes the direction of the old backup, and replays the later measurements."""
    points, scratch, rng = level(20), np.empty((4, 5)), np.random.default_rng(2)
    ours, replayed = followed(points), followed(points)
    constraints.constrain(believing(math.radians(20.2))[0], replayed[0], 0.5, scratch)
    way = se3.unit(_direction(replayed[0]))
    replayed["free_state"], replayed["free_covariance"] = replayed["state"], replayed["covariance"]
    ours["state"] = replayed["state"]
    for k in range(10, 15):
        seen = sighting(points + rng.normal(0, 0.003, (2, 3)), view(0.1 * k))[0]
        for lines in (ours, replayed):
            half_line.update(lines[0], seen, view(0.1 * k), SIGMA, 3, scratch)
    half_line.rewind(ours[0])
    constraints._hold(ours[0], tuple(way), half_line.LEVEL, scratch)
    assert math.degrees(math.atan2(way[1], way[0])) % 90 == pytest.approx(20.2, abs=0.05)
    np.testing.assert_allclose(ours["state"], replayed["free_state"], atol=1e-7)
    np.testing.assert_allclose(ours["covariance"], replayed["free_covariance"], atol=1e-10)


def _direction(line):
    _, off, lean, inverse_depths, slope = line["state"]
    return (inverse_depths * np.array([0, 1, lean]) - slope * np.array([1, 0, off])) @ line["basis"]


def test_lines_along_a_curve_make_no_believed_group():
    everyone, rng = np.zeros(1, groups.GROUPS), np.random.default_rng(3)
    for azimuth in np.radians(np.arange(0.0, 300.0, 1.5)):
        group = groups.join(everyone[0], azimuth, math.radians(0.4) ** 2, 1.0, rng.random())
        assert not groups.is_accepted(everyone[0], group)
    assert everyone["state"][0, groups.TWIST] == 0


@pytest.mark.parametrize(("is_blind", "mended"), [(True, -7.0), (False, 0.0)])
def test_a_turned_group_is_a_slip_only_after_blind_steps(is_blind, mended):
    everyone, variances = believing(0.0), np.array([1e-6, 1e-8])
    groups.drift(everyone, np.zeros((1, 2)), variances, is_blind)
    groups.drift(everyone, np.array([[2.0, 0.0]]), variances, False)
    for _ in range(5):
        groups.join(everyone[0], math.radians(7.0), 1e-5, 1.0, 0.5)
    expected = 0.0, 2 * math.radians(mended), math.radians(mended)
    np.testing.assert_allclose(everyone["state"][0, groups.SHIFT_X :], expected, atol=1e-3)


def test_the_proposal_finds_the_pose_and_each_particle_its_own_segments():
    points = [UPRIGHT + np.array([x, y, 0]) for x in (0, 1.5) for y in (0, -0.6, -1.4, -2)]
    lines = np.array([np.repeat(followed(each), 2) for each in points])
    truth = view(1.03, -0.48, 0.01)
    seen = [sighting(each, truth, k) for k, each in enumerate(points)]
    decoy = sighting(points[-1] + np.array([0, 0.3, 0]), truth, len(points) - 1)
    lines[-1, 1] = followed(points[-1] + np.array([0, 0.3, 0]))[0]
    poses, motion = np.tile([1.0, -0.5, 0.0, 0.0, 0.0], (2, 1)), np.zeros(1, proposal.MOTION)
    motion["sigma"], sigmas = 1.0, np.array([0.03, 0.03, 0.01, 0.001, 0.001])
    observations = np.concatenate([*seen, decoy])
    found, taken, _ = proposal.propose(
        poses, HEIGHT, sigmas, motion, lines, observations, 4 * SIGMA, np.zeros((2, 5))
    )
    np.testing.assert_allclose(poses[:, :3], [[1.03, -0.48, 0.01]] * 2, atol=0.006)
    assert (taken[:, -2:] > 0).tolist() == [[True, False], [False, True]]
    assert (np.linalg.eigvalsh(found["covariance"]) <= 1).all()


def test_a_landmark_that_is_missed_in_view_is_pruned_by_that_particle_alone():
    held, slot = Landmarks(2), np.array([0])
    held.lines[0], poses = born(UPRIGHT, view(0.0), view(0.1)), np.zeros((2, 5))
    for _ in range(2):
        taken = np.array([[3], [0]], np.int8)
        seen = sighting(UPRIGHT, view(0.0))
        measure(held.lines, poses, HEIGHT, slot, seen, taken, SIGMA, (0.0, 0.0, 0.0))
    assert held.existence(np.array([0.7, 0.3]))[:2].tolist() == [0.7, 0.0]


def test_resampling_copies_no_landmark_until_it_is_claimed():
    held = Landmarks(3)
    held.lines["hits"] = [10, 11, 12]
    before = held.lines.copy()
    held.inherit(np.array([2, 2, 0]))
    held.inherit(np.array([2, 0, 1]))
    np.testing.assert_array_equal(held.lines, before)
    held.claim(np.array([5]))
    assert held.lines["hits"][4:6].tolist() == [[10, 11, 12], [10, 12, 12]]
    assert [held.of(p, np.array([4]))["hits"][0] for p in range(3)] == [10, 12, 12]


def test_only_the_path_of_a_common_ancestor_is_shared():
    lineage = Lineage()
    for step, parents in enumerate(([0, 1, 1], [1, 2, 0])):
        lineage.add(10.0 * step + np.arange(3.0)[:, None])
        lineage.inherit(np.array(parents))
        assert lineage.take_shared() == []
    lineage.inherit(np.array([0, 0, 1]))
    assert (np.ravel(lineage.take_shared()).tolist(), len(lineage)) == ([1.0], 1)


@pytest.mark.parametrize("seed", range(4))
def test_a_place_is_matched_from_aside_and_another_place_is_not(seed):
    rng, step = np.random.default_rng(seed), (0.4, -0.2, 0.15)
    patches = np.broadcast_to(np.linspace(200, 50, 11).astype(np.uint8)[:, None], (11, 11))

    def seen(lines, pose):
        ids = sorted(sighted.rays_seen(lines, pose, rng))
        points = se3.apply(se2.lifted(se2.invert(pose)), lines[ids].reshape(-1, 3))
        points = (points - (0, 0, sighted.HEIGHT)).reshape(-1, 2, 3).astype(np.float32)
        inverse_depths = 1 / np.linalg.norm(points, axis=2)
        looks = np.tile(patches, (len(ids), 1, 1))
        ends = points * inverse_depths[..., None]
        return HalfLines(np.add(ids, 1), ends, inverse_depths, 0.03 * inverse_depths, looks)

    def fitted(old, new):
        new = Seen(new.ends.astype(float), new.patches, 0.004, TILT_SIGMA)
        return fit_view(known_lines(old, np.eye(3)), new, np.zeros(3), seeds=SEEDS)

    lines, start = sighted.ring_lines(rng), (1.0, 0.0, 0.0)
    match = fitted(seen(lines, start), seen(lines, se2.compose(start, step)))
    np.testing.assert_allclose([*match.shift[:2], match.yaw], step, atol=0.01)
    other = fitted(seen(lines, start), seen(sighted.ring_lines(rng), start))
    assert other.score < 0.6 * match.score


@pytest.mark.slow
def test_on_simulated_sightings_the_filter_is_near_and_knows_how_near():
    runs = [sighted.walk(seed, steps=200) for seed in range(81, 87)]
    assert np.mean([np.hypot(*run.errors[-1, :2]) for run in runs]) < 0.45
    assert 1.0 < np.mean([run.nees(run.covariances)[20:] for run in runs]) < 9.0


def test_collapsed_weights_spread_the_particles():
    lit, dark = (sighted.walk(89, steps=46, dark=range(start, 50)) for start in (50, 40))
    assert (lit.particles.has_collapsed, dark.particles.has_collapsed) == (False, True)
    assert dark.spreads[-1, 2, 2] > 10 * lit.spreads[-1, 2, 2]
    assert np.isfinite(dark.covariances).all()
    assert np.abs(dark.estimates[-1] - lit.estimates[-1]).max() < 0.03
