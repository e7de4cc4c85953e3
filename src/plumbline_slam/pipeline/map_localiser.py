"""A mode's localiser for a map of any number of sessions."""

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import Settings
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.localiser import Localiser
from plumbline_slam.pipeline.mode import Mode


def localiser_for(mode: Mode, settings: Settings, stored: Map) -> Localiser:
    if mode.locate is None:
        raise InputError(f"the {mode.name} mode cannot use a stored map")
    return Localiser(*mode.locate(settings, stored), stored.grid)
