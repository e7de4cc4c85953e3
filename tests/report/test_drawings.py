"""What the page draws, read back from its canvases."""

from dataclasses import replace

import numpy as np
import pytest

from report import runs
from report.pixels import cloud_pixels, drawn, where

PLAN, SCENE = "#plan canvas", "#scene canvas"
PHONE = {
    "viewport": {"width": 390, "height": 800},
    "device_scale_factor": 2,
    "has_touch": True,
    "is_mobile": True,
}


def centre_of(page, selector):
    page.locator(selector).scroll_into_view_if_needed()
    box = page.locator(selector).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(page, selector, dx, dy):
    x, y = centre_of(page, selector)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + dx, y + dy, steps=2)
    page.mouse.up()


def marks(page, selector=SCENE):
    """On screen: the room run's start, its weak stretch and its coasting end."""
    image = drawn(page, selector)
    return np.array([where(page, image, c).mean(axis=0) for c in ("start", "weak", "coasting")])


def span(points):
    return np.linalg.norm(points[2] - points[0])


@pytest.mark.parametrize("zoomed", [False, True])
def test_the_plan_is_to_scale_and_not_mirrored(open_report, zoomed):
    page = open_report(runs.room_run())
    if zoomed:
        page.click("#plan [data-action=out]")
    image, bar = drawn(page, PLAN), page.locator(".scale-bar")
    scale = bar.bounding_box()["width"] / float(bar.inner_text().removesuffix(" m"))
    start = where(page, image, "start").mean(axis=0)
    extents = {
        "free": [0, 0, 6, 4],
        "occupied": [4.8, 0.8, 5.2, 1.2],
        "wall": [0, 4, 4, 4],
        "good": [1.1, 1, 4, 2.5],
        "weak": [2.5, 1, 2.8, 1],
        "coasting": [4, 2.5, 4, 3],
        "truth": [0.8, 1.2, 3.8, 3.2],
        "loop": [2, 1, 4, 2],
    }
    for colour, extent in extents.items():
        metres = (where(page, image, colour, min_alpha=120) - start) * [1, -1] / scale + 1
        assert [*metres.min(axis=0), *metres.max(axis=0)] == pytest.approx(extent, abs=0.08), colour


def test_dragging_moves_the_plan_with_the_pointer(open_report):
    page = open_report(runs.room_run())
    before = marks(page, PLAN)
    drag(page, PLAN, 30, -20)
    assert marks(page, PLAN) - before == pytest.approx(np.tile([30, -20], (3, 1)), abs=0.5)


def test_the_scene_shows_a_left_turn_as_a_left_turn(open_report):
    page = open_report(runs.room_run())
    start, weak, end = marks(page) * [1, -1]
    assert np.linalg.det([weak - start, end - weak]) > 1000
    image = drawn(page, SCENE)
    assert len(cloud_pixels(image)) > 10_000
    assert min(len(where(page, image, colour)) for colour in ("wall", "level", "truth")) > 50


def test_the_scene_has_z_up_and_the_cloud_in_its_place(open_report):
    slam_map = runs.map_with([[5, 6, 8]], is_level=False)
    page = open_report(runs.run_through([[5, 6, 7]], map=slam_map))
    image = drawn(page, SCENE)
    start = where(page, image, "start").mean(axis=0)
    row, column = np.argwhere(image[..., 3])[0]
    assert column == pytest.approx(start[0], abs=2)
    assert row < start[1] - 100


def test_near_points_hide_far_ones(open_report):
    sheet = np.mgrid[0:1:170j, 0:1:170j, 0:1].reshape(3, -1).T
    # The lower sheet is black and comes last, so it would win without a depth test.
    points = np.vstack([sheet + np.array([0, 0, 0.02]), sheet])
    shades = np.repeat(np.array([255, 0], dtype=np.uint8), len(sheet))
    page = open_report(runs.run_through([], map=runs.map_with(points, point_shades=shades)))
    assert np.mean(cloud_pixels(drawn(page, SCENE)) > 128) > 0.9
    drag(page, SCENE, 0, -230)
    assert np.mean(cloud_pixels(drawn(page, SCENE)) < 128) > 0.9


def test_mouse_and_keys_turn_the_scene_alike_and_reset_undoes_it(open_report):
    page = open_report(runs.room_run())
    first = marks(page)
    drag(page, SCENE, 60, 20)
    dragged = marks(page)
    assert np.abs(dragged - first).max() > 20
    page.mouse.move(*centre_of(page, SCENE))
    assert marks(page) == pytest.approx(dragged), "it went on turning after the button was let go"
    page.click("#scene [data-action=reset]")
    assert marks(page) == pytest.approx(first, abs=0.5)
    for key in ("ArrowRight", "ArrowRight", "ArrowRight", "ArrowDown"):
        page.press(SCENE, key)
    assert marks(page) == pytest.approx(dragged, abs=0.5)


def test_the_wheel_zooms_the_scene_only_once_it_is_clicked(open_report):
    page = open_report(runs.room_run())
    first = span(marks(page))
    page.mouse.move(*centre_of(page, SCENE))
    page.mouse.wheel(0, -200)
    assert span(marks(page)) == pytest.approx(first)
    page.click(SCENE)
    page.mouse.wheel(0, -200)
    assert span(marks(page)) == pytest.approx(1.4 * first, rel=0.02)
    page.press(SCENE, "-")
    assert span(marks(page)) == pytest.approx(first, rel=0.02)


def test_one_finger_turns_the_scene_and_two_zoom_it(open_report):
    page = open_report(runs.room_run(), PHONE)
    x, y = centre_of(page, SCENE)
    device = page.context.new_cdp_session(page)

    def swipe(start, end):
        for kind, offsets in (("touchStart", start), ("touchMove", end), ("touchEnd", [])):
            fingers = [{"x": x + dx, "y": y + dy, "id": i} for i, (dx, dy) in enumerate(offsets)]
            device.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

    first = marks(page)
    swipe([(0, 0)], [(40, 70)])
    turned = marks(page)
    assert np.abs(turned - first).max() > 10
    swipe([(-60, 0), (60, 0)], [(-90, 0), (90, 0)])
    assert span(marks(page)) == pytest.approx(1.5 * span(turned), rel=0.03)


def test_charts_show_each_peak_and_band_at_its_time(open_report):
    page = open_report(replace(runs.room_run(), map=runs.map_with()))
    for chart, peak_time in (("position", 2.5), ("rotation", 7.5), ("sigma", 9.5)):
        image = drawn(page, f"#{chart}-chart")
        line = where(page, image, "series", min_alpha=120)
        left, right = line[:, 0].min(), where(page, image, "coasting", min_alpha=60)[:, 0].max()
        seconds_per_pixel = 10 / (right - left)
        peak = line[line[:, 1].argmin(), 0]
        assert (peak - left) * seconds_per_pixel == pytest.approx(peak_time, abs=0.05), chart
        band = (where(page, image, "weak", min_alpha=60)[:, 0] - left) * seconds_per_pixel
        assert [band.min(), band.max()] == pytest.approx([3.1, 3.6], abs=0.05), chart


def test_line_landmarks_are_drawn_where_they_are_and_the_words_fit(open_report):
    lines = np.array([[[0, 3, 2.5], [4, 3, 2.5]], [[4, 1, 0], [4, 1, 2]]], float)
    slam_map = runs.map_with(lines=lines, floor_height=0.0)
    sample = runs.room_run().samples
    page = open_report(runs.run_through([[0, 0, 0.1], [1, 0, 0.1]], map=slam_map, samples=sample))
    image, bar = drawn(page, PLAN), page.locator(".scale-bar")
    scale = bar.bounding_box()["width"] / float(bar.inner_text().removesuffix(" m"))
    start = where(page, image, "start").mean(axis=0)
    for name, middle in (("horizontal", [2, 3]), ("vertical", [4, 1])):
        pixels = where(page, image, name, min_alpha=100)
        assert (pixels.mean(axis=0) - start) / scale * [1, -1] == pytest.approx(middle, abs=0.05)
        assert len(where(page, drawn(page, SCENE), name)) > 30
        assert f"{name} line" in page.inner_text("#scene .legend")
    words = page.inner_text("main")
    assert "as far as each was seen: 2." in words
    assert not any(unfit in words for unfit in ("points", "planes", "left out"))
