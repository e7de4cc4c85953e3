"""A mode on a stored map."""

from dataclasses import replace
from functools import partial

from plumbline_slam.errors import InputError
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.pipeline.localiser import Localiser
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.stages import Stages
from plumbline_slam.pipeline.stored_stages import LocalisingTracking, StoredMapping
from plumbline_slam.settings import Settings


def on_map(mode: Mode, stored: Map, localize: bool, source: str = "the map") -> Mode:
    """The same mode, whose stages localise in `stored` or extend it. Errors name `source`."""
    if stored.mode != mode.name:
        raise InputError(
            f"{source} is of the {stored.mode} mode, and this run has the {mode.name} mode; "
            f"choose {stored.mode}, or make a new map"
        )
    if not len(stored.keyframes):
        raise InputError(f"{source} has no keyframes; make a new map")
    return replace(mode, build=partial(_localising, mode, stored))


def _localising(mode: Mode, stored: Map, settings: Settings) -> Stages:
    own, mapping = mode.build(settings), StoredMapping(stored)
    if mode.follow_map is not None:
        return Stages(*mode.follow_map(settings, stored), mapping, mapping)
    assert mode.locate is not None
    tracking = LocalisingTracking(own.tracking, Localiser(*mode.locate(settings, stored)))
    return Stages(own.structure, tracking, mapping, mapping)
