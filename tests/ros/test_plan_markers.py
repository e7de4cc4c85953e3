"""The floor plan as markers."""

import ros_present  # noqa: F401, I001

from dataclasses import replace

import numpy as np
import pytest
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from plan_scenes import flat_plan, walled_map
from plumbline_slam.ros.entities import Entities
from plumbline_slam.ros.markers import plan_markers
from plumbline_slam.ros.plan_display import PlanDisplay
from rig.observer import LATCHED
from rig.processes import wait_for


def ends_of(marker):
    return np.array([[point.x, point.y, point.z] for point in marker.points]).reshape(-1, 2, 3)


@pytest.mark.parametrize(("floor", "height"), [(-1.2, -1.17), (np.nan, 0.03)])
def test_the_plan_lies_just_above_the_floor(floor, height):
    plan = flat_plan()
    clearing, walls, doors, unseen, *areas = plan_markers(Header(), plan, floor).markers
    assert clearing.action == Marker.DELETEALL
    for marker, ends in ((walls, plan.walls), (doors, plan.doors)):
        np.testing.assert_allclose(ends_of(marker)[..., :2], ends)
    np.testing.assert_allclose(ends_of(unseen), [[[6.6, 6, height], [5.1, 6, height]]])
    assert [(area.id, area.text) for area in areas] == [(0, "20.0m2"), (1, ">12.9m2")]
    place = areas[0].pose.position
    assert (place.x, place.y) == pytest.approx((2.5, 2), abs=0.1)


def test_the_plan_is_drawn_only_for_a_listener_after_a_change_and_a_pause(observer):
    maps = [walled_map(), replace(walled_map(), is_level=False)]

    def await_plans(count, now, state):
        def is_heard():
            display.update(now, state, lambda: maps.pop(0))
            return len(heard) == count

        wait_for(is_heard, "the plan")
        return {marker.ns: marker for marker in heard[-1].markers}

    with Entities(observer.node) as entities:
        display = PlanDisplay(entities, "world")
        display.update(0.0, "first", maps.pop)
        assert len(maps) == 2
        heard = observer.listen(MarkerArray, "floor_plan", LATCHED)
        shown = await_plans(1, 0.0, "first")
        assert (len(ends_of(shown["walls"])), shown["areas"].text) == (4, "20.0m2")
        assert shown["walls"].header.frame_id == "world"
        display.update(1.0, "second", maps.pop)
        display.update(1e4, "first", maps.pop)
        assert len(maps) == 1
        shown = await_plans(2, 1e4, "second")
        assert not shown["walls"].points
        assert "areas" not in shown
