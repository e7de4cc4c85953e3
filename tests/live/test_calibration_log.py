import math

from plumbline_slam.frontend.rgbd.calibration import DELAY, FOCAL, NOMINAL
from plumbline_slam.live.calibration_log import CalibrationLog


def test_each_new_finding_is_told_and_then_only_the_last_figures():
    said = []
    log = CalibrationLog(said.append)
    for focal, delay in ((1.0, 0.0), (1.08, 0.0), (1.09, 0.0), (1.1, 0.02), (1.11, 0.02)):
        calibration = NOMINAL.copy()
        calibration[[FOCAL, DELAY]] = math.log(focal), delay
        log.hear(calibration)
    log.tell()
    log.tell()
    assert [text.split()[8] for text in said] == ["+8.0%", "+10.0%", "+11.0%"]
    assert "20 ms late" in said[1]
