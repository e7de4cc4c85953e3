"""A mode's localiser for a map of any number of sessions."""

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import Settings
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.localiser import Localiser
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.place.locator import KeyframeLocator


def localiser_for(mode: Mode, settings: Settings, stored: Map, preload: bool = False) -> Localiser:
    """`preload`: whether to index the map now, so that no live frame waits for that."""
    if mode.locate is None:
        raise InputError(f"the {mode.name} mode cannot use a stored map")
    locator, criteria = mode.locate(settings, stored)
    if preload and isinstance(locator, KeyframeLocator):
        locator.preload()
    return Localiser(locator, criteria, stored.grid)
