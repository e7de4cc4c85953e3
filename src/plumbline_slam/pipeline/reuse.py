"""A mode as the runners use it: on a new map, extending a stored one, or localising in it."""

from dataclasses import replace
from functools import partial

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import Settings
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.map_localiser import localiser_for
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.session_mapping import SessionLoopClosing, SessionMapping
from plumbline_slam.pipeline.session_tracking import MappingSession, SessionTracking
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.pipeline.stored_stages import LocalisingTracking


def on_map(
    mode: Mode, stored: Map | None = None, localize: bool = False, preload: bool = False
) -> Mode:
    """The mode, whose stages work on `stored`, or on an empty map.

    Localising is mapping in which tracking sends no keyframes. `localiser_for` explains `preload`.
    """
    if stored is not None:
        _require_same_mode(mode, stored, "the map")

    def tracking(settings: Settings) -> Stage:
        own = partial(mode.tracking, settings)
        localiser = partial(localiser_for, mode, settings, preload=preload)
        if stored is None or not localize:
            return SessionTracking(MappingSession(own, localiser, stored), MappingSession.successor)

        def localising(*_: object) -> Stage:
            if mode.follow_map is not None:
                return mode.follow_map(settings, stored)
            calibrated = mode.localising_tracking
            motion = own() if calibrated is None else calibrated(settings, stored)
            return LocalisingTracking(motion, localiser(stored))

        return SessionTracking(localising(), localising)

    return replace(
        mode.for_localising() if localize else mode,
        tracking=tracking,
        mapping=lambda settings: SessionMapping(partial(mode.mapping, settings), stored, mode.thin),
        loop_closing=lambda settings: SessionLoopClosing(partial(mode.loop_closing, settings)),
    )


def check_map(mode: Mode, stored: Map, source: str) -> None:
    """Refuse now a map that a stage would fail on later, on its thread. Errors name `source`."""
    _require_same_mode(mode, stored, source)
    try:
        localiser_for(mode, mode.settings(), stored)
    except InputError as error:
        raise InputError(f"{source} cannot be used: {error}") from error


def _require_same_mode(mode: Mode, stored: Map, source: str) -> None:
    if stored.mode != mode.name:
        raise InputError(
            f"{source} is of the {stored.mode} mode, and this run has the {mode.name} mode; "
            f"choose {stored.mode}, or make a new map"
        )
    if not len(stored.keyframes):
        raise InputError(f"{source} has no keyframes; make a new map")
