"""A camera driver in a process of its own, with no DDS profile."""

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped

from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.ros.dds_profile import BUFFER_LIMIT, MIN_BUFFER
from rig import stock_camera
from rig.processes import PROFILE_VARIABLE, ROOT, node_command, wait_for

FRAMES = 60
RATE = 10  # Hz. Fragments are lost within one frame, and a busy machine must not fail the test.
WARN = 1


@pytest.fixture(scope="module")
def messages(room, tmp_path_factory):
    folder = tmp_path_factory.mktemp("driver") / "messages"
    stock_camera.write_messages(folder, room.frames[:10], (640, 480))
    return folder


def test_a_stock_drivers_frames_get_poses(launch, processes, observer, messages):
    """Where Linux allows no buffer for a frame, the driver gets the profile, as the docs say."""
    has_room = BUFFER_LIMIT.exists() and int(BUFFER_LIMIT.read_text()) >= MIN_BUFFER
    profile = None if has_room else ROOT / "config" / "fastdds.xml"
    poses = observer.listen(PoseWithCovarianceStamped, "pose")
    launch()["slam"].wait_for_log("running")
    for qos in ("sensor_data", "system_default"):
        driver = stock_camera.start(
            processes, "publish", messages, qos, FRAMES, RATE, profile=profile
        )
        driver.wait_for_log("ready")
        sent = set(stock_camera.stamps_of(driver))
        wait_for(
            lambda sent=sent: len(sent & set(map(header_stamp, poses))) >= 0.97 * FRAMES,
            f"the poses with {qos}",
        )


def test_lost_images_raise_a_warning_with_the_cure(processes, observer, messages, tmp_path):
    profile = tmp_path / "small_buffer.xml"
    text = (ROOT / "config" / "fastdds_udp.xml").read_text()
    profile.write_text(text.replace("BufferSize>33554432<", "BufferSize>65536<"))
    node = processes.start("structure", node_command("structure"), **{PROFILE_VARIABLE: profile})
    node.wait_for_log("running")
    driver = stock_camera.start(processes, "publish", messages, "sensor_data", 30 * FRAMES)
    driver.wait_for_log("ready")
    stock_camera.play(driver)

    def warning():
        status = observer.status("structure")
        return "on /image are lost on the way" in status["message"] and status

    status = wait_for(warning, "the warning")
    assert status["level"] == WARN
    assert "net.core.rmem_max" in status["message"]
