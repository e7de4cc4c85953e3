"""Starting and ending ROS in a process that is ours."""

import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.stopping import SIGNALS, Stop
from plumbline_slam.core.tuning import tune_process

DDS_PROFILE = "config/fastdds.xml"
PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")


def run_with_ros(arguments: Sequence[str], work: Callable[[Stop], None]) -> None:
    """Ctrl-C, SIGTERM or SIGHUP ends the start or the work, once and quietly."""
    # `ros2 launch` passes on the terminal's signal, so a second one comes while we tidy up.
    stop = Stop(is_patient=True)
    with stop.listening():
        try:
            _prepare_environment()
            with _ros(arguments):
                work(stop)
        except BaseException:
            # Extension modules turn an interrupt into errors of other kinds.
            if not stop.is_requested:
                raise
        finally:
            for number in SIGNALS:
                signal.signal(number, signal.SIG_IGN)


def _prepare_environment() -> None:
    tune_process()
    if any(name in os.environ for name in PROFILE_VARIABLES):
        return
    checkout = Path(__file__).resolve().parents[3]
    prefixes = [*os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), sys.prefix]
    for share in (checkout, *(Path(prefix, "share/plumbline_slam") for prefix in prefixes)):
        if (share / DDS_PROFILE).is_file():
            os.environ[PROFILE_VARIABLES[0]] = str(share / DDS_PROFILE)
            return


@contextmanager
def _ros(arguments: Sequence[str]) -> Iterator[None]:
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions
    except ModuleNotFoundError as error:
        raise InputError(
            f"this needs ROS 2, and {error.name} cannot be imported; source ROS's setup.bash "
            "first, or see docs/guides/install.md"
        ) from error
    try:
        rclpy.init(args=["plumbline", *arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS cannot start with these arguments: {error}") from error
    try:
        yield
    finally:
        rclpy.try_shutdown()
