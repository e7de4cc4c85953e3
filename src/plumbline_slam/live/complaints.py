"""Diagnostic warnings about the sensor messages. Each names the topic and the remedy."""

from collections.abc import Iterator, Mapping

from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.live.body import Body
from plumbline_slam.live.meters import PATIENCE
from plumbline_slam.live.sensor_synchronizer import SensorSynchronizer

MAX_LEAD = 0.25
"""Seconds by which the stamps of messages that arrive together may differ, besides a period."""
MAX_ODOMETRY_LEAD = 1.0
"""Seconds by which odometry stamps may differ from the images'; a camera often has more latency."""
MIN_IMAGES = 5
"""Number of images needed before their stamps are checked."""
MAX_CLOCK_LAG = 5.0
"""Seconds between an image's stamp and the node's clock that no delay explains."""
RIVAL = "rival"
"""Key of the only warning that is an error: another node gives the odometry frame a TF parent."""

Complaint = tuple[str, str]
"""A key that is constant while the problem lasts, and the text."""


def sensor_complaints(
    synchronizer: SensorSynchronizer, topics: Mapping[str, str], clock: int, now: float
) -> Iterator[Complaint]:
    """`topics` has the full name of each input, and `clock` is the node's time."""
    yield from _silences(synchronizer, topics, now)
    if synchronizer.camera is None and synchronizer.camera_fault:
        cure = "calibrate it, or name a file with the parameter `calibration`"
        yield "calibration", f"{topics['camera_info']}: {synchronizer.camera_fault}; {cure}"
    if synchronizer.mode.needs_odometry and now - synchronizer.listening_since > PATIENCE:
        yield from _missing_motion(synchronizer, topics)
    if now - synchronizer.listening_since > PATIENCE and synchronizer.body.odometry_stamps():
        yield from _misplaced_frames(synchronizer, topics, now)
    images = synchronizer.streams["image"]
    if images.is_silent(now) or images.count < MIN_IMAGES:
        return
    if len(set(images.stamps)) == 1:
        yield "stamps", f"all images on {topics['image']} have one stamp; each needs its own"
        return
    lag = (clock - images.stamps[-1]) / NS_PER_SECOND - (now - images.last)
    if clock and abs(lag) > MAX_CLOCK_LAG:
        text = (
            f"the stamps on {topics['image']} are {abs(lag):.1f} s from this node's clock, so "
            "nothing can use map -> odom; for a bag, play it with a clock and set use_sim_time"
        )
        yield "clock", text
    yield from _depth_stamps(synchronizer, topics, now)
    yield from _odometry_stamps(synchronizer, topics)
    if not synchronizer.mode.needs_odometry:
        yield from _unused_motion(synchronizer, topics)


def _silences(
    synchronizer: SensorSynchronizer, topics: Mapping[str, str], now: float
) -> Iterator[Complaint]:
    needs_depth = synchronizer.mode.needs_depth
    needed = {"image": True, "depth": needs_depth, "camera_info": synchronizer.camera is None}
    for name, is_needed in needed.items():
        stream = synchronizer.streams[name]
        if is_needed and stream.is_silent(now):
            cure = "" if stream.count else f"; start its publisher, or remap `{name}`"
            if cure and "aligned_depth_to_" in topics[name]:
                cure += " (realsense-ros sends it only with align_depth.enable:=true)"
            yield name, f"no message on {topics[name]} for {now - stream.last:.0f} s{cure}"


def _depth_stamps(
    synchronizer: SensorSynchronizer, topics: Mapping[str, str], now: float
) -> Iterator[Complaint]:
    images, depths = synchronizer.streams["image"], synchronizer.streams["depth"]
    if depths.count < MIN_IMAGES or depths.is_silent(now):
        return
    lead = depths.lead_over(images)
    if abs(lead) > MAX_LEAD + depths.period() / NS_PER_SECOND:
        yield "depth stamps", _apart(topics["depth"], lead, topics["image"])
    elif synchronizer.paired.count >= MIN_IMAGES and not synchronizer.paired.quantile(0.9):
        gap = min(abs(depth - image) for depth in depths.stamps for image in images.stamps)
        text = (
            f"the stamps on {topics['depth']} and {topics['image']} are {gap / NS_PER_SECOND:.3f} "
            "s apart, so the images get no depth; stamp both alike, or raise input.max_depth_gap"
        )
        yield "depth stamps", text


def _missing_motion(
    synchronizer: SensorSynchronizer, topics: Mapping[str, str]
) -> Iterator[Complaint]:
    """Warnings about missing inputs that keep a mode that needs odometry from starting."""
    body, stamps = synchronizer.body, synchronizer.streams["image"].stamps
    waits = (
        f"the {synchronizer.mode.name} mode waits for it, while atlanta needs only a depth camera"
    )
    if not body.odometry_stamps():
        yield (
            "odom",
            _no_odometry(synchronizer, topics, "start its publisher, or remap `odom`")
            + f"; {waits}",
        )
    # Only an image names the camera's frame.
    if stamps and body.base_from_camera(stamps[-1]) is None:
        cure = "publish this mounting, or set input.mounting"
        yield "mounting", f"{_no_mounting(body, topics)}; {cure}; {waits}"


def _unused_motion(
    synchronizer: SensorSynchronizer, topics: Mapping[str, str]
) -> Iterator[Complaint]:
    """Warnings for odometry without a mounting, or the reverse, in a mode that can do without."""
    body, stamp = synchronizer.body, synchronizer.streams["image"].stamps[-1]
    is_mounted = body.base_from_camera(stamp) is not None
    if not body.odometry_stamps():
        if synchronizer.settings.input.use_odometry and (
            is_mounted or "odom" in synchronizer.advertised
        ):
            cure = "remap `odom`, or set input.use_odometry to false if there is none"
            yield "odom", _no_odometry(synchronizer, topics, cure)
    elif not is_mounted:
        text = (
            f"{_no_mounting(body, topics)}, so the odometry is unused and no map -> odom is "
            "sent; publish one, or set input.mounting"
        )
        yield "mounting", text


def _odometry_stamps(
    synchronizer: SensorSynchronizer, topics: Mapping[str, str]
) -> Iterator[Complaint]:
    newest, stamp = synchronizer.body.odometry_stamps(), synchronizer.streams["image"].stamps[-1]
    if not newest or synchronizer.body.base_from_camera(stamp) is None:
        return
    # The delay may be one of arrival too, or only of the stamps.
    allowed = MAX_ODOMETRY_LEAD + abs(synchronizer.settings.input.odometry_delay)
    if abs(lead := (newest[0] - stamp) / NS_PER_SECOND) > allowed:
        source = topics["odom"] if synchronizer.streams["odom"].count else topics["tf"]
        yield "odom", _apart(f"{source} (odometry)", lead, topics["image"])


def _misplaced_frames(
    synchronizer: SensorSynchronizer, topics: Mapping[str, str], now: float
) -> Iterator[Complaint]:
    """Warnings where the TF tree breaks the chain of REP 105: map, odometry, base."""
    body, top = synchronizer.body, synchronizer.settings.map_frame
    if child := body.stranded_frame:
        text = (
            f"{topics['odom']} gives the pose of '{child}', and no transform leads from there to "
            f"the base '{body.base_frame}'; publish one, or leave base_frame empty"
        )
        yield "base", text
    if not synchronizer.settings.transform_period:
        return
    if body.odom_frame == top:
        text = (
            f"the odometry is in the map's own frame '{top}', so no map -> odom is sent; set "
            "map_frame to another name"
        )
        yield "odom frame", text
    elif parent := synchronizer.parents.parent_of(body.odom_frame, now):
        text = (
            f"TF already hangs '{body.odom_frame}' on '{parent}', and a frame can have one "
            "parent, so no map -> odom is sent; stop that publisher (ZED's wrapper: "
            "publish_map_tf:=false), or set transform_period to 0"
        )
        yield RIVAL, text


def _no_odometry(synchronizer: SensorSynchronizer, topics: Mapping[str, str], cure: str) -> str:
    if synchronizer.streams["odom"].count:
        return f"no message on {topics['odom']} holds a usable pose; mend its publisher"
    return (
        f"no odometry on {topics['odom']}, nor from '{synchronizer.body.odom_frame}' to "
        f"'{synchronizer.body.base_frame}' on {topics['tf']}; {cure}"
    )


def _no_mounting(body: Body, topics: Mapping[str, str]) -> str:
    return (
        f"no transform on {topics['tf_static']} leads from '{body.base_frame}' to the camera's "
        f"frame '{body.camera_frame}'"
    )


def _apart(topic: str, lead: float, other: str) -> str:
    return (
        f"the latest stamps on {topic} are {abs(lead):.2f} s {'later' if lead > 0 else 'earlier'} "
        f"than those on {other}; both must keep coming, stamped by one clock"
    )
