"""The floor plan as markers."""

import ros_present  # noqa: F401, I001

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from plan_scenes import flat_plan, walled_map
from plumbline_slam.maps.floor_plan import FloorPlan
from plumbline_slam.ros.markers import map_markers, plan_markers


def ends_of(marker):
    return np.array([[point.x, point.y, point.z] for point in marker.points]).reshape(-1, 2, 3)


@pytest.mark.parametrize(("floor", "height"), [(-1.2, -1.17), (np.nan, 0.03)])
def test_the_plan_lies_just_above_the_floor(floor, height):
    plan = flat_plan()
    walls, doors, unseen, *areas = plan_markers(Header(), plan, floor)
    for marker, ends in ((walls, plan.walls), (doors, plan.doors)):
        np.testing.assert_allclose(ends_of(marker)[..., :2], ends)
    np.testing.assert_allclose(ends_of(unseen), [[[6.6, 6, height], [5.1, 6, height]]])
    assert [(area.id, area.text) for area in areas] == [(0, "20.0m2"), (1, ">12.9m2")]
    place = areas[0].pose.position
    assert (place.x, place.y) == pytest.approx((2.5, 2), abs=0.1)


def test_an_empty_plan_removes_the_earlier_one():
    assert {marker.action for marker in plan_markers(Header(), FloorPlan(), 0.0)} == {Marker.DELETE}


def test_a_maps_markers_clear_old_areas_and_show_its_room():
    sent = serialize_message(map_markers(Header(frame_id="map"), walled_map()))
    first, *others = deserialize_message(sent, MarkerArray).markers
    shown = {marker.ns: marker for marker in others}
    assert first.action == Marker.DELETEALL
    assert (len(ends_of(shown["walls"])), shown["areas"].text) == (4, "20.0m2")
