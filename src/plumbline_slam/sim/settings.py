"""What can be chosen about a simulation, besides its world and seed."""

from typing import Literal

from pydantic import Field

from plumbline_slam.core.settings import Settings


class SimSettings(Settings):
    """The simulated sensors and how they are moved. A world may have defaults of its own."""

    variant: Literal[
        "plain", "people", "dark", "blank", "askew", "wing", "charuco", "even", "upright"
    ] = "plain"
    """The trial that `flat` sets: people walking, lights off for a stretch, spells facing a blank
    wall, furniture at odd angles, or a wing turned by 30 degrees. Or the board of `tour`: a partly
    hidden ChArUco board, one that looks the same after a half turn, or one that stands upright."""
    visit: int = Field(default=0, ge=0, le=1_000_000)
    """Each number above 0 takes another path through the same building, with other noise."""
    light: float = Field(default=1.0, ge=0.0, le=4.0)
    """How bright the building is, as a multiple of the usual. The noise stays the same."""
    contrast: float = Field(default=1.0, ge=0.0, le=1.0)
    """The share of each colour's difference from mid-grey that is left. The noise stays."""
    widening: float = Field(default=0.0, ge=-0.7, le=2.0)
    """Metres added to the width of every corridor, in a world made of corridors."""
    width: int = Field(default=640, ge=16, le=4096)
    """Image width in pixels."""
    height: int = Field(default=480, ge=16, le=4096)
    """Image height in pixels."""
    field_of_view: float = Field(default=63.0, ge=20.0, le=120.0)
    """Horizontal field of view in degrees, before distortion."""
    distortion: float = Field(default=0.0, ge=-0.5, le=0.5)
    """The lens's radial coefficient k1; negative is barrel distortion."""
    rate: float = Field(default=15.0, ge=0.1, le=240.0)
    """Frames per second."""
    speed: float = Field(default=1.0, ge=0.05, le=20.0)
    """How fast the path is travelled, as a multiple of the world's own pace."""
    duration: float | None = Field(default=None, gt=0.0)
    """Stop after this many seconds; by default at the end of the path."""
    image_noise: float = Field(default=2.0, ge=0.0, le=100.0)
    """Standard deviation of each colour channel, in grey levels."""
    exposure_drift: float = Field(default=0.08, ge=0.0, le=0.9)
    """The largest change of the image's gain, as a fraction."""
    auto_exposure: float = Field(default=0.0, ge=0.0, le=1.0)
    """How far the gain brings each image's mean to mid-grey: 0 not at all, 1 wholly."""
    exposure_time: float = Field(default=0.0, ge=0.0, le=0.1)
    """Seconds over which motion blurs the colour image, centred on the stamp."""
    readout_time: float = Field(default=0.0, ge=0.0, le=0.1)
    """Seconds from the top row to the bottom one of a rolling shutter, for colour and depth."""
    gloss: float = Field(default=0.0, ge=0.0, le=1.0)
    """The share of the light that the floor mirrors at a graze."""
    depth: bool = True
    """Whether frames have depth."""
    depth_noise: float = Field(default=0.0015, ge=0.0, le=0.05)
    """Standard deviation of depth at 1 m, in metres. Zero gives exact depth with no drop-outs."""
    depth_focal_scale: float = Field(default=1.0, ge=0.5, le=2.0)
    """The depth image's true focal length over the colour's, which the calibration gives."""
    depth_offset: float = Field(default=0.0, ge=-0.2, le=0.2)
    """Metres by which the depth camera sits to the right of the colour camera, unreported."""
    depth_delay: float = Field(default=0.0, ge=-0.1, le=0.1)
    """Seconds by which depth is taken after colour, though both have the colour's stamp."""
    min_depth: float = Field(default=0.4, ge=0.0, lt=1.0)
    """Nearer surfaces give no depth, in metres."""
    max_depth: float = Field(default=6.0, ge=1.0, le=13.0)
    """Farther surfaces give no depth, in metres. A TUM folder holds 13 m at most."""
    odometry: bool = False
    """Whether the camera is on a base that reports odometry. If not, a hand mostly holds it."""
    odometry_scale_error: float = Field(default=0.02, ge=-0.5, le=0.5)
    """The fraction by which odometry overstates distance."""
    odometry_heading_drift: float = Field(default=0.3, ge=-30.0, le=30.0)
    """Degrees to the left that odometry turns for each metre driven."""
    odometry_noise: float = Field(default=0.003, ge=0.0, le=0.5)
    """Random walk of odometry after one metre, in metres along each axis and in radians."""
    odometry_turn_error: float = Field(default=0.0, ge=-0.5, le=0.5)
    """The fraction by which odometry overstates turns."""
    odometry_turn_noise: float = Field(default=0.0, ge=0.0, le=0.5)
    """Random walk of the odometry's heading after turning one radian, in radians."""
    odometry_slips: float = Field(default=0.0, ge=0.0, le=1.0)
    """The mean number of wheel slips for each metre driven."""
    mount_height: float | None = Field(default=None, ge=0.02, le=2.0)
    """Metres from the floor up to the camera on a base; by default the world's own."""
    mount_tilt: float | None = Field(default=None, ge=-60.0, le=60.0)
    """Degrees by which the camera on a base looks up; by default the world's own."""
    mount_yaw: float = Field(default=0.0, ge=-180.0, le=180.0)
    """Degrees by which the camera on a base looks to the left."""
    mount_error: float = Field(default=0.0, ge=0.0, le=10.0)
    """Degrees by which the true mounting's roll and pitch each differ from the reported ones."""
    shake: float = Field(default=0.0, ge=0.0, le=5.0)
    """Standard deviation of the roll and pitch of the camera on a base, in degrees. Odometry does
    not report it."""
    ranges: Literal["none", "sonar", "laser", "down"] = "none"
    """The range sensors of a base with odometry: five wide cones, a planar scan, or one cone
    that looks down."""
    out_of_true: float = Field(default=0.0, ge=0.0, le=2.0)
    """Each wall is turned about the vertical by a random angle up to this, in degrees."""
