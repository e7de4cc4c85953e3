"""What the page says, in a browser."""

from dataclasses import replace

import numpy as np
import pytest

from plan_scenes import walled_map
from plumbline_slam.core.arrays import rows_of
from plumbline_slam.geometry.trajectory import TrajectoryError
from plumbline_slam.map.slam_map import OCCUPIED, UNKNOWN, OccupancyGrid
from plumbline_slam.report.packing import photo_uri
from plumbline_slam.report.page import Sample
from report import runs
from report.pixels import cloud_pixels, decoded, drawn, where


def figures(page, part):
    texts = [text.split("\n") for text in page.locator(f"{part} .figures div").all_inner_texts()]
    return {label: " ".join(" ".join(rest).split()) for label, *rest in texts}


def rows(page, part):
    return [row.split() for row in page.locator(f"{part} tbody tr").all_inner_texts()]


def test_the_figures_are_those_of_the_run(open_report):
    page = open_report(runs.room_run())
    assert figures(page, "header") == {
        "Frames tracked": "1,201 of 1,234",
        "ATE": "5.0 mm rigid alignment",  # sqrt((100 * 3^2 + 40^2) / 101)
        "Path": "5.0 m in 10.0 s",
        "Loops closed": "3",
        "Landmarks": "17",
        "Keyframes": "42",
        "Time per frame": "12.3 ms CPU 19.9 ms",
        "Peak memory": "321 MB",
    }
    assert figures(page, "#error") == {
        "ATE (RMSE)": "5.0 mm",
        "Largest position error": "40.0 mm",
        "Mean rotation error": "0.21°",
        "Largest rotation error": "1.21°",
    }
    assert "no scale" in page.inner_text("#error")
    assert rows(page, "#tracking") == [
        ["weak", "3.10", "s", "3.60", "s", "6", "40.0", "mm"],
        ["coasting", "9.10", "s", "10.00", "s", "10", "1.50", "m"],
    ]


def test_stage_bars_are_as_long_as_their_times(open_report):
    page = open_report(runs.room_run())
    assert rows(page, "#stages")[-1] == ["loop", "closing", "0.50", "ms"]
    widths = np.array([bar.bounding_box()["width"] for bar in page.locator(".bar div").all()])
    assert widths / widths[0] == pytest.approx([1, 0.6, 0.3, 0.1], abs=0.01)


def test_settings_are_folded_until_asked_for(open_report):
    page = open_report(runs.room_run())
    assert not page.is_visible("#settings table")
    page.click("#settings summary")
    assert rows(page, "#settings") == [
        ["structure.world", "atlanta"],
        ["loops.enabled", "true"],
        ["depth.max_range", "4.5"],
    ]


def test_a_sample_keeps_its_colours_shape_and_time(open_report):
    red = np.full((720, 1280, 3), (0, 0, 255), dtype=np.uint8)
    sample = Sample(runs.FIRST_STAMP + 2_500_000_000, photo_uri(red))
    page = open_report(runs.run_through([[0, 0, 0]], samples=[sample]))
    image = page.locator("#samples img")
    assert image.evaluate("image => [image.naturalWidth, image.naturalHeight]") == [640, 360]
    assert decoded(image.get_attribute("src"))[9, 9] == pytest.approx([0, 0, 255], abs=3)
    assert page.inner_text("#samples figcaption") == "2.50 s"


def test_markup_in_any_text_is_shown_as_text(open_report):
    text = "</title></script><script>window.ran = 1</script><img src=x> {{ 7 * 7 }} \"'& Küche"
    summary = {**runs.SUMMARY, "mode": text, "stage_ms_per_frame": {text: 1.0}}
    run = runs.run_through([], name=text, notes=[text], settings={text: text}, summary=summary)
    page = open_report(run)
    assert page.evaluate("window.ran") is None
    assert page.locator("img").count() == 0
    for place in (
        "title",
        "h1",
        "header p",
        ".notes",
        "#stages th",
        "#settings th",
        "td:only-of-type",
    ):
        assert text in page.text_content(place)


def test_a_run_with_no_poses_says_what_is_missing(open_report):
    page = open_report(runs.run_through([], summary={"ms_per_frame": np.nan}))
    assert "no error to measure" in page.inner_text("#error")
    assert "No frame has a pose" in page.inner_text("#tracking")
    assert "no walls" in page.inner_text("#floor")
    assert "no sample frames" in page.inner_text("#samples")
    assert "nan" not in page.inner_text("body").lower()
    assert not drawn(page, "#plan canvas").any()


@pytest.mark.parametrize("cell", [UNKNOWN, OCCUPIED])
def test_one_pose_one_point_and_one_cell_are_drawn(open_report, cell):
    grid = OccupancyGrid(np.full((1, 1), cell, dtype=np.int8), 0.2, np.array([7.0, 8.0]))
    slam_map = runs.map_with([[7.3, 8, 9]], grid=grid, is_level=False)
    page = open_report(runs.run_through([[7, 8, 9]], map=slam_map, position_sigmas=np.zeros(1)))
    plan, scene = drawn(page, "#plan canvas"), drawn(page, "#scene canvas")
    assert len(where(page, plan, "start"))
    assert bool(len(where(page, plan, "occupied"))) == (cell == OCCUPIED)
    assert len(where(page, scene, "start"))
    assert drawn(page, "#sigma-chart").any()
    assert "not level" in page.inner_text("#plan")
    assert "good at every pose" in page.inner_text("#tracking")


def test_values_that_are_not_finite_are_left_out(open_report):
    run = runs.room_run()
    run.trajectory.poses[5] = run.map.points[0] = run.map.planes.corners[1] = np.nan
    run.position_sigmas[[0, 32, 95]] = np.nan, np.nan, np.inf
    page = open_report(run)
    assert figures(page, "header")["Path"].startswith("5.0 m")
    assert [row[6] for row in rows(page, "#tracking")] == ["40.0", "\N{EN DASH}"]
    assert len(cloud_pixels(drawn(page, "#scene canvas"))) > 10_000


def test_a_hundred_thousand_poses_make_a_small_page(open_report, tmp_path):
    page = open_report(runs.long_run())
    assert (tmp_path / "report.html").stat().st_size < 1_500_000
    assert "60,000 of 200,000 points" in page.inner_text("#scene")
    assert "the longest 30 of" in page.inner_text("#tracking")
    assert len(rows(page, "#tracking")) == 30
    assert len(where(page, drawn(page, "#plan canvas"), "coasting")) > 100


def test_a_phone_needs_no_sideways_scrolling(open_report):
    word = "a_long_name_" * 12
    run = replace(runs.room_run(), map=walled_map(), name=word, notes=[word], settings={word: word})
    page = open_report(run, {"viewport": {"width": 320, "height": 640}})
    page.click("#settings summary")
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert page.locator("#plan canvas").bounding_box()["width"] > 260


def test_a_run_that_was_lost_for_a_while_shows_no_way_across_the_gap(open_report):
    whole = runs.run_through([[x / 10, 0, 1] for x in range(100)])
    kept = np.r_[10:30, 70:100]
    found = rows_of(whole.trajectory, kept)
    run = replace(
        whole,
        summary={"frames": 100},
        trajectory=found,
        states=whole.states[kept],
        position_sigmas=whole.position_sigmas[kept],
        error=TrajectoryError(found, np.full(50, 0.01), np.full(50, 0.01)),
        samples=[Sample(runs.FIRST_STAMP, photo_uri(np.zeros((8, 8, 3), np.uint8)), is_lost=True)],
    )
    page = open_report(run)
    assert "not localised: 50." in page.inner_text("#tracking")
    assert page.inner_text("#samples figcaption") == "-1.00 s, not localised"
    assert figures(page, "header")["Path"].startswith("4.8 m")
    for canvas, colour in [
        ("#plan canvas", "good"),
        ("#plan canvas", "truth"),
        ("#sigma-chart", "series"),
        ("#position-chart", "series"),
    ]:
        columns = np.unique(where(page, drawn(page, canvas), colour, min_alpha=60)[:, 0])
        assert np.diff(columns).max() / np.ptp(columns) == pytest.approx(4.1 / 8.9, abs=0.03)


def test_a_run_that_never_localised_still_shows_the_map(open_report):
    page = open_report(runs.run_through([], map=runs.room_map(), summary={"frames": 100}))
    assert figures(page, "header")["ATE"].endswith("no poses")
    assert len(where(page, drawn(page, "#plan canvas"), "wall"))
    assert len(cloud_pixels(drawn(page, "#scene canvas"))) > 10_000


def test_the_floor_plan_is_shown_with_its_rooms_measures(open_report):
    page = open_report(runs.run_through([[2, 2, 1]], map=walled_map()))
    assert page.locator("#floor img").evaluate("image => image.naturalWidth") > 600
    (row,) = rows(page, "#floor")
    assert row[:4] == ["Room", "1", "20.0", "m²"]
    assert sorted(float(length.strip(",")) for length in row[4:]) == [4, 4, 5, 5]
