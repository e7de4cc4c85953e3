"""Diagnostic warnings about the sensor messages. Each names the topic and the remedy."""

from collections.abc import Iterator, Mapping

from plumbline_slam.geometry.trajectory import NS_PER_SECOND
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
"""Key of the warnings that are errors: another node gives a TF parent to the odometry's frame, or
with `publish_odom_tf` to the base."""

Problem = tuple[str, str]
"""A key that is constant while the problem lasts, and the text."""


class SensorChecks:
    """Checks of the messages that a synchroniser has received so far."""

    def __init__(self, synchronizer: SensorSynchronizer, topics: Mapping[str, str]) -> None:
        """`topics` has the full name of each input."""
        self._synchronizer, self._topics = synchronizer, topics
        self._body, self._streams = synchronizer.body, synchronizer.streams
        self._settings, self._mode = synchronizer.settings, synchronizer.mode
        self._images = self._streams["image"]

    def warnings(self, clock: int, now: float) -> Iterator[Problem]:
        """`clock` is the node's time in nanoseconds, and `now` the steady clock's in seconds."""
        synchronizer, topics, images = self._synchronizer, self._topics, self._images
        yield from self._silences(now)
        if synchronizer.camera is None and synchronizer.camera_fault:
            cure = "calibrate it, or name a file with the parameter `calibration`"
            yield "calibration", f"{topics['camera_info']}: {synchronizer.camera_fault}; {cure}"
        if now - synchronizer.listening_since > PATIENCE:
            if self._mode.needs_odometry:
                yield from self._missing_motion()
            if self._body.odometry_stamps() or self._settings.publish_odom_tf:
                yield from self._misplaced_frames(now)
            if self._settings.publish_odom_tf:
                yield from self._contested_base(now)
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
        yield from self._depth_stamps(now)
        yield from self._odometry_stamps()
        if not self._mode.needs_odometry:
            yield from self._unused_motion()

    def _silences(self, now: float) -> Iterator[Problem]:
        needs_info = self._synchronizer.camera is None
        needed = {"image": True, "depth": self._mode.needs_depth, "camera_info": needs_info}
        for name, is_needed in needed.items():
            stream, topic = self._streams[name], self._topics[name]
            if is_needed and stream.is_silent(now):
                cure = "" if stream.count else f"; start its publisher, or remap `{name}`"
                if cure and "aligned_depth_to_" in topic:
                    cure += " (realsense-ros sends it only with align_depth.enable:=true)"
                yield name, f"no message on {topic} for {now - stream.last:.0f} s{cure}"

    def _depth_stamps(self, now: float) -> Iterator[Problem]:
        images, depths, paired = self._images, self._streams["depth"], self._synchronizer.paired
        if depths.count < MIN_IMAGES or depths.is_silent(now):
            return
        lead = depths.lead_over(images)
        if abs(lead) > MAX_LEAD + depths.period() / NS_PER_SECOND:
            yield "depth stamps", self._apart(self._topics["depth"], lead)
        elif paired.count >= MIN_IMAGES and not paired.quantile(0.9):
            gap = min(abs(depth - image) for depth in depths.stamps for image in images.stamps)
            text = (
                f"the stamps on {self._topics['depth']} and {self._topics['image']} are "
                f"{gap / NS_PER_SECOND:.3f} s apart, so the images get no depth; stamp both "
                "alike, or raise input.max_depth_gap"
            )
            yield "depth stamps", text

    def _missing_motion(self) -> Iterator[Problem]:
        """Warnings about missing inputs that keep a mode that needs odometry from starting."""
        waits = f"the {self._mode.name} mode waits for it, while atlanta needs only a depth camera"
        if not self._body.odometry_stamps():
            yield "odom", f"{self._no_odometry('start its publisher, or remap `odom`')}; {waits}"
        # Only an image names the camera's frame.
        if self._images.stamps and not self._is_mounted():
            cure = "publish this mounting, or set input.mounting"
            yield "mounting", f"{self._no_mounting()}; {cure}; {waits}"

    def _unused_motion(self) -> Iterator[Problem]:
        """Warnings for odometry without a mounting, or the reverse, in a mode that needs none."""
        if not self._body.odometry_stamps():
            is_expected = self._is_mounted() or "odom" in self._synchronizer.advertised
            is_expected &= not self._settings.publish_odom_tf
            if self._settings.input.use_odometry and is_expected:
                cure = (
                    "remap `odom`; if there is none, set publish_odom_tf to true, or "
                    "input.use_odometry to false"
                )
                yield "odom", self._no_odometry(cure)
        elif not self._is_mounted():
            text = (
                f"{self._no_mounting()}, so the odometry is unused and no map -> odom is "
                "sent; publish one, or set input.mounting"
            )
            yield "mounting", text

    def _odometry_stamps(self) -> Iterator[Problem]:
        if not ((newest := self._body.odometry_stamps()) and self._is_mounted()):
            return
        # The delay may be one of arrival too, or only of the stamps.
        allowed = MAX_ODOMETRY_LEAD + abs(self._settings.input.odometry_delay)
        if abs(lead := (newest[0] - self._images.stamps[-1]) / NS_PER_SECOND) > allowed:
            source = self._topics["odom" if self._streams["odom"].count else "tf"]
            yield "odom", self._apart(f"{source} (odometry)", lead)

    def _misplaced_frames(self, now: float) -> Iterator[Problem]:
        """Warnings where the TF tree breaks the chain of REP 105: map, odometry, base."""
        body, top = self._body, self._settings.map_frame
        if child := body.stranded_frame:
            text = (
                f"{self._topics['odom']} gives the pose of '{child}', and no transform leads from "
                f"there to the base '{body.base_frame}'; publish one, or leave base_frame empty"
            )
            yield "base", text
        if not self._settings.transform_period:
            return
        if body.odom_frame == top:
            text = (
                f"the odometry is in the map's own frame '{top}', so no map -> odom is sent; set "
                "map_frame to another name"
            )
            yield "odom frame", text
        elif parent := self._synchronizer.parents.parent_of(body.odom_frame, now):
            text = (
                f"TF already hangs '{body.odom_frame}' on '{parent}', and a frame can have one "
                "parent, so no map -> odom is sent; stop that publisher (ZED's wrapper: "
                "publish_map_tf:=false), or set transform_period to 0"
            )
            yield RIVAL, text

    def _contested_base(self, now: float) -> Iterator[Problem]:
        body, parents = self._body, self._synchronizer.parents
        is_mounted = bool(self._images.stamps) and self._is_mounted()
        top = parents.static_top(
            body.base_frame if is_mounted else body.camera_frame, body.odom_frame
        )
        if parent := parents.parent_of(top, now):
            text = (
                f"TF already hangs '{top}' on '{parent}', and a frame can have one parent, so the "
                "visual odometry is not sent there; stop that publisher, or set publish_odom_tf to "
                "false"
            )
            yield RIVAL, text

    def _is_mounted(self) -> bool:
        return self._body.base_from_camera(self._images.stamps[-1]) is not None

    def _no_odometry(self, cure: str) -> str:
        if self._streams["odom"].count:
            return f"no message on {self._topics['odom']} holds a usable pose; mend its publisher"
        return (
            f"no odometry on {self._topics['odom']}, nor from '{self._body.odom_frame}' to "
            f"'{self._body.base_frame}' on {self._topics['tf']}; {cure}"
        )

    def _no_mounting(self) -> str:
        return (
            f"no transform on {self._topics['tf_static']} leads from '{self._body.base_frame}' "
            f"to the camera's frame '{self._body.camera_frame}'"
        )

    def _apart(self, topic: str, lead: float) -> str:
        way = "later" if lead > 0 else "earlier"
        return (
            f"the latest stamps on {topic} are {abs(lead):.2f} s {way} than those on "
            f"{self._topics['image']}; both must keep coming, stamped by one clock"
        )
