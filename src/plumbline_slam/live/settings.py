"""The settings of the nodes, besides the mode's own."""

from typing import Literal

from pydantic import Field, field_validator

from plumbline_slam.core.settings import Settings
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.tf.tree import frame_name
from plumbline_slam.live.camera_drivers import ANY_CAMERA, CAMERAS
from plumbline_slam.pipeline.initial_pose import LAST, InitialPose


class _SensorSettings(Settings):
    odom_frame: str = ""
    """The odometry's frame. Empty: the one that the odometry names, else input.odom_frame."""
    base_frame: str = ""
    """The robot's frame, whose pose is published. Empty: as input.base_frame."""
    calibration: str = ""
    """A camera calibration file, which takes the place of `camera_info`."""
    input: InputSettings = InputSettings()


class NodeSettings(_SensorSettings):
    mode: str = "atlanta"
    """Which mode's stages to run. All nodes of one robot need the same."""
    camera: str = ANY_CAMERA
    """The driver whose topics to take, such as `realsense`. `auto`: any. `none`: do not search."""
    autostart: bool = True
    """Whether the node configures and activates itself. Turn it off under a lifecycle manager."""
    map_frame: str = Field(default="map", min_length=1)
    """The frame of the map and the poses."""
    board_frame: str = Field(default="board", min_length=1)
    """The frame of the printed board, in a mode that has one."""
    transform_period: float = Field(default=0.04, ge=0.0, le=10.0)
    """Seconds between two `map -> odom` transforms. Zero: publish none, nor the board's."""
    transform_tolerance: float = Field(default=0.1, ge=0.0, le=60.0)
    """Seconds by which `map -> odom` is dated ahead, so that its users need not wait for it."""
    publish_odom_tf: bool = False
    """Whether the visual odometry is sent as `odom -> base`, for a robot where nothing else is."""
    sensor_timeout: float = Field(default=0.75, gt=0.0, le=60.0)
    """Seconds without a tracked frame after which `map -> odom` stops, so that the robot does."""
    map_period: float = Field(default=1.0, ge=0.0)
    """Seconds between two updates of the grid, path, cloud and map's markers, at the least."""
    map_topic: str = "map"
    """The grid's topic, which NAME_metadata follows. Empty or `off`: neither is published."""
    map: str = ""
    """The .npz file of a stored map, to extend or to localise in. Empty: start a new map."""
    localize: bool = False
    """Whether to find the pose in `map` and leave that as it is."""
    grid_file: str = ""
    """A grid's .yaml file to serve for `map`. Empty: the one beside `map`, if that was edited."""
    load_path: str = ""
    """The .npz file that the next slam/load_map or slam/set_mode_* loads. That call empties it."""
    initial_pose: str = ""
    """Where the base starts in `map`: [x, y, yaw] or [x, y, z, roll, pitch, yaw], in metres and
    radians, or `last` for where it last stopped. Empty: the map is searched."""
    save_path: str = ""
    """The .npz file that is saved. Empty: `map`, else plumbline/NAMESPACE/map.npz in ROS_HOME."""
    save_period: float = Field(default=30.0, ge=0.0)
    """Seconds from a change of the map to its save, at the least. Zero: no timed saves."""
    save_at_shutdown: bool = True
    """Whether the map is optimised and saved when the node ends or is cleaned up."""
    resume: bool = True
    """Whether to extend the last save of a run that did not shut down."""
    transport: Literal["auto", "raw", "compressed"] = "auto"
    """How images are received. `auto`: raw if that is published, else compressed."""
    reliability: Literal["auto", "reliable", "best_effort"] = "auto"
    """Of the sensors' subscriptions, but for TF. `auto`: reliable where the publisher is."""
    max_wait: float = Field(default=0.1, ge=0.0, le=60.0)
    """Seconds that a frame may wait for a busy stage before a newer one takes its place."""
    backlog_megabytes: float = Field(default=256.0, gt=0.0, le=1e6)
    """How much of its keyframes tracking keeps for a mapping node that is away or starts again."""

    @field_validator("camera")
    @classmethod
    def _known(cls, camera: str) -> str:
        if camera not in CAMERAS:
            raise ValueError(f"give one of {', '.join(CAMERAS)}")
        return camera

    @field_validator("map_frame", "board_frame")
    @classmethod
    def _as_tf2_names_it(cls, given: str) -> str:
        """tf2 refuses to look up a frame that has a leading slash."""
        if not frame_name(given):
            raise ValueError("give the name of a frame")
        return frame_name(given)

    @field_validator("map_topic", mode="before")
    @classmethod
    def _empty_if_off(cls, given: object) -> object:
        """YAML reads a bare `off` as false."""
        return "" if str(given).lower() in ("off", "false", "none") else given

    @field_validator("initial_pose", mode="before")
    @classmethod
    def _as_text(cls, given: object) -> str:
        text = str(given).strip()
        if text.lower() in ("", "[]", LAST):
            return text.lower().strip("[]")
        InitialPose.of(text)
        return text


class PlayerSettings(_SensorSettings):
    bag: str = ""
    """The recording: anything that `plumbline run` reads."""
    rate: float = Field(default=1.0, ge=0.001)
    """The speed, as a multiple of real time."""
    loop: bool = False
    """Whether to start again at the end."""
    wait: bool = True
    """Whether to start only when the images have a subscriber."""
    start: float = Field(default=0.0, ge=0.0)
    """Seconds to skip."""
    duration: float = Field(default=0.0, ge=0.0)
    """Seconds to play. Zero: to the end."""
