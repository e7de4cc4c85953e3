"""Finding the camera and the odometry among the published topics, by the bag reader's rules."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from plumbline_slam.core.errors import InputError
from plumbline_slam.io.bag.storage import IMAGE_TYPES, INFO_TYPE
from plumbline_slam.io.bag.topics import ODOMETRY_TYPE, AmbiguousTopicsError, TopicFinder, listed
from plumbline_slam.io.ros_messages import topic_names as names
from plumbline_slam.live.camera_drivers import ANY_CAMERA, DRIVERS, NO_SEARCH
from plumbline_slam.live.sensor_checks import Problem
from plumbline_slam.live.settings import NodeSettings

SEARCHED_TYPES = (*IMAGE_TYPES, INFO_TYPE, ODOMETRY_TYPE)
SETTLING = 0.75
"""Seconds without a new topic or a first message, after which a driver has shown all it has."""
SLOW_SETTLING = 3.0
"""The same while a topic is still silent, or while there is infrared but no colour."""
OWN_OUTPUTS = ("annotated_image", "visual_odom")
ROBOT_TOPICS = ("tf", "tf_static", *OWN_OUTPUTS)
"""A namespace that has one of these is a robot's."""
DRIVE_TOPICS = ("odom", "cmd_vel")
"""So is one that has one of these and a camera; without a camera it may be a controller's."""


class Samples:
    """One message of each topic, which `TopicFinder` reads as it does a bag."""

    def __init__(self, types: Mapping[str, str], messages: Mapping[str, Any]) -> None:
        self._messages = messages
        self.types = {topic: kind for topic, kind in types.items() if topic in messages}
        self.counts = dict.fromkeys(self.types, 1)
        self.static_topics: set[str] = set()

    def topics_of(self, *types: str) -> list[str]:
        return sorted(topic for topic, kind in self.types.items() if kind in types)

    def messages(self, topic: str) -> Iterator[Any]:
        yield self._messages[topic]


class TopicSearch:
    """Call `look` often, and `hear` with a message of each `wanted` topic.

    What is found stays, until the documented name of the image or the odometry is published.
    """

    def __init__(
        self, settings: NodeSettings, needs_depth: bool, namespace: str, topics: Mapping[str, str]
    ) -> None:
        """`topics` has the full name of each input and of `OWN_OUTPUTS`, as set or remapped."""
        self._outputs = {topics[name] for name in OWN_OUTPUTS}
        topics = {name: topic for name, topic in topics.items() if name not in OWN_OUTPUTS}
        self._settings, self._needs_depth = settings, needs_depth
        self._namespace, self._topics = namespace.rstrip("/"), topics
        self._given = {name for name in topics if topics[name] != f"{self._namespace}/{name}"}
        self._driver = DRIVERS.get(settings.camera)
        self._in_use: set[str] = set()
        """The inputs that have had a publisher. No other sensor stands in for one that dies."""
        self._candidates: dict[str, str] = {}
        self._samples: dict[str, Any] = {}
        self._changed_at = -math.inf
        self._has_found_simulator = False
        self.not_before = -math.inf
        """Steady-clock time by which DDS will have discovered the running publishers."""
        self._camera: dict[str, str] = {}
        self._odometry = ""
        self._missing: set[str] = set()
        """The camera's inputs that are being looked for."""
        self.problem = ""
        """Why the camera is not found, if more can be said than that nothing is published."""
        self.is_busy = False
        """Whether there are candidates, and the choice waits for the graph to settle."""

    @property
    def found(self) -> dict[str, str]:
        """The topics to hear in the place of the documented names, by input."""
        topics = {name: names.stream_name(topic) for name, topic in self._camera.items()}
        return topics | ({"odom": self._odometry} if self._odometry else {})

    @property
    def wanted(self) -> dict[str, str]:
        """The type of each topic of which a message is needed."""
        return {t: kind for t, kind in self._candidates.items() if t not in self._samples}

    @property
    def withheld(self) -> set[str]:
        """The inputs not to hear under their documented names, since a driver was asked for."""
        return self._missing if self._driver else set()

    @property
    def is_simulated(self) -> bool:
        return self._driver.is_simulator if self._driver else self._has_found_simulator

    def explained(self, problems: Iterable[Problem]) -> Iterator[Problem]:
        """`problems`, with the search's own in the place of those of the inputs that it lacks."""
        if self.problem:
            yield f"search {self.problem}", self.problem
        has_more_to_say = self.problem or self.is_busy or "image" in self.withheld
        yield from (each for each in problems if not (has_more_to_say and each[0] in self._missing))

    def hear(self, topic: str, message: Any, now: float) -> None:
        if topic in self.wanted:
            self._samples[topic], self._changed_at = message, now

    def look(self, graph: Mapping[str, str], has_odometry: bool, now: float) -> None:
        """`graph` has every topic, with its type if it is of `SEARCHED_TYPES` and published."""
        if self._settings.camera == NO_SEARCH:
            return
        graph = {topic: kind for topic, kind in graph.items() if topic not in self._outputs}
        published = {names.stream_name(topic) for topic, kind in graph.items() if kind}
        self._in_use |= {n for n, t in self._topics.items() if names.stream_name(t) in published}
        self._find_missing(set() if self._driver else self._in_use)
        if "odom" in self._in_use:
            self._odometry = ""
        may_have_odometry = self._settings.input.use_odometry and not self._settings.publish_odom_tf
        lacks_odometry = may_have_odometry and not (
            has_odometry or self._odometry or "odom" in self._in_use | self._given
        )
        own = self._own_topics(graph)
        candidates = self._camera_topics(own) if self._missing else {}
        if lacks_odometry:
            candidates |= {topic: kind for topic, kind in own.items() if kind == ODOMETRY_TYPE}
        if candidates.keys() - self._candidates.keys():
            self._changed_at = now
        self._candidates = candidates
        self._samples = {t: each for t, each in self._samples.items() if t in candidates}
        quiet = now - self._changed_at
        is_settled = now >= self.not_before and quiet >= (
            SLOW_SETTLING if self.wanted else SETTLING
        )
        self.is_busy = bool(candidates) and not is_settled
        if not self._missing:
            self.problem = ""
        elif is_settled:
            self.problem = self._choose_camera(graph, may_be_infrared=quiet >= SLOW_SETTLING)
        if is_settled and lacks_odometry:
            self._choose_odometry()

    def _find_missing(self, in_use: set[str]) -> None:
        needed = {"image", "camera_info", *["depth"] * self._needs_depth} - self._given
        if "image" in in_use - self._given:
            self._camera, self._has_found_simulator, needed = {}, False, set()
        elif "image" in self._given:
            needed -= in_use
            if self._settings.calibration and needed == {"camera_info"} and not self._driver:
                needed = set()
        self._missing = set() if self._camera else needed

    def _own_topics(self, graph: Mapping[str, str]) -> dict[str, str]:
        """The published topics of this robot, but for this node's outputs."""
        given = [self._topics[name] for name in self._given]
        homes = [self._namespace]
        homes += filter(None, (names.device(self._topics[n]) for n in self._given & {"image"}))
        others = [
            robot
            for robot in _robots(graph)
            if not any(_is_in(each, robot) for each in (self._namespace, *given))
        ]
        return {
            topic: kind
            for topic, kind in graph.items()
            if kind
            and names.leaf(names.stream_name(topic)) not in OWN_OUTPUTS
            and (any(_is_in(topic, each) for each in homes) or names.stream_name(topic) in given)
            and not any(_is_in(topic, robot) for robot in others)
        } | {topic: graph[topic] for topic in given if graph.get(topic)}

    def _camera_topics(self, own: Mapping[str, str]) -> dict[str, str]:
        """A driver encodes each transport that has a subscriber, so a stream is sampled in one."""
        images = {topic for topic, kind in own.items() if kind in IMAGE_TYPES}
        named = {names.stream_name(self._topics[name]) for name in self._given}
        if self._driver and "image" not in self._given:
            usable = self._driver.streams(images, "depth" in self._missing)
        else:
            usable = {topic for topic in images if not names.is_derived(topic)}
        usable |= {topic for topic in images if names.stream_name(topic) in named}
        infos = [topic for topic, kind in own.items() if kind == INFO_TYPE and usable]
        if self._driver and "image" not in self._given:
            beside = set(map(names.namespace, usable))
            infos = [topic for topic in infos if names.namespace(topic) in beside or topic in named]
        return {topic: own[topic] for topic in (*names.best_transports(usable), *infos)}

    def _choose_camera(self, graph: Mapping[str, str], may_be_infrared: bool) -> str:
        """Take a camera, or say why not."""
        if not any(self._candidates[topic] in IMAGE_TYPES for topic in self._samples):
            return self._why_no_images(graph)
        try:
            finder = self._finder(self._samples)
            topics = finder.topics()
            image, depth = topics.image, topics.depth
            found = {"image": image, "depth": depth, "camera_info": finder.camera_info(image)}
            found["depth_camera_info"] = depth and finder.depth_info(depth, image)
        except AmbiguousTopicsError as error:
            argument = error.setting.removesuffix("_topic")
            return f"there are {error.choice}; choose one with {argument}:=TOPIC"
        except InputError:
            # A topic that the user has named is silent, or there is only depth.
            return self._why_no_images(graph)
        if "image" in self._missing and names.is_side_stream(image) and not may_be_infrared:
            self.is_busy = True
            return ""
        if "depth" in self._missing and not depth:
            why = topics.why_no_depth or "name it with depth:=TOPIC, or use a mode with one camera"
            return f"no depth is found for {image}: {why}"
        if "camera_info" in self._missing and not (
            found["camera_info"] or self._settings.calibration
        ):
            return (
                f"no CameraInfo is found for {image}: name it with camera_info:=TOPIC, or a file "
                "with the parameter `calibration`"
            )
        inputs = self._missing | {"depth_camera_info"} - self._given
        self._camera = {name: topic for name, topic in found.items() if topic and name in inputs}
        simulators = (each for each in DRIVERS.values() if each.is_simulator)
        images = Samples(self._candidates, self._samples).topics_of(*IMAGE_TYPES)
        self._has_found_simulator = any(image in each.streams(images, True) for each in simulators)
        self._missing = set()
        return ""

    def _choose_odometry(self) -> None:
        # A filter's or a simulator's pose in the map or the world has this type too.
        usable = {
            topic: message
            for topic, message in self._samples.items()
            if self._candidates[topic] == ODOMETRY_TYPE
            and any(word.startswith("odom") for word in names.words(message.header.frame_id))
        }
        image = self._camera.get("image", self._topics["image"])
        self._odometry = self._finder(usable).odometry(image)

    def _finder(self, samples: Mapping[str, Any]) -> TopicFinder:
        named = {
            f"{name}_topic": "" if name in self._missing else names.stream_name(self._topics[name])
            for name in ("image", "depth", "camera_info")
        }
        if named["camera_info_topic"] not in samples:
            named["camera_info_topic"] = ""
        changes = named | {"use_depth": self._needs_depth, "ground_truth_topic": ""}
        settings = self._settings.input.model_copy(update=changes | {"odometry_topic": ""})
        return TopicFinder(Samples(self._candidates, samples), "", settings, [])

    def _why_no_images(self, graph: Mapping[str, str]) -> str:
        if "image" in self._given:
            return ""
        streams = names.best_transports([t for t, kind in graph.items() if kind in IMAGE_TYPES])
        streams = [each for each in streams if not names.is_derived(each)]
        own = self._own_topics(graph)
        if silent := [each for each in self.wanted if each in streams]:
            return f"no message on {listed(silent)}, which has a publisher"
        hints = []
        if self._driver:
            hints.append(f"for camera:={self._settings.camera}, start {self._driver.start}")
            if unfit := [each for each in streams if each in own]:
                hints.append(f"camera:={ANY_CAMERA} would choose among {listed(unfit)}")
        if foreign := [each for each in streams if each not in own]:
            hints.append(
                f"{listed(foreign)} may be another robot's; if not, set namespace:= or image:="
            )
        return "; ".join(["no camera is found", *hints]) if hints else ""


def _robots(graph: Mapping[str, str]) -> set[str]:
    """The namespaces, besides the root, that seem to be those of whole robots."""
    images = [topic for topic, kind in graph.items() if kind in IMAGE_TYPES]
    robots = {names.namespace(topic) for topic in graph if names.leaf(topic) in ROBOT_TOPICS}
    for topic in graph:
        space = names.namespace(topic)
        # ZED's wrapper has an `odom` of its own.
        if names.leaf(topic) in DRIVE_TOPICS and not _is_zed(space, images):
            robots |= {space for image in images if _is_in(image, space)}
    return robots - {""}


def _is_zed(space: str, images: list[str]) -> bool:
    return any(f"{space}/{ending}" in images for ending in DRIVERS["zed"].images)


def _is_in(name: str, space: str) -> bool:
    return f"{name}/".startswith(f"{space}/")
