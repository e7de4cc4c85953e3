"""Starting and ending ROS in a process that is ours."""

import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.stopping import SIGNALS, Stop
from plumbline_slam.core.tuning import tune_process
from plumbline_slam.ros.dds_profile import choose_profile


def run_with_ros(
    arguments: Sequence[str], work: Callable[[Stop], None], takes_images: bool = False
) -> None:
    """Ctrl-C, SIGTERM or SIGHUP ends the start or the work, once and quietly."""
    # `ros2 launch` passes on the terminal's signal, so a second one comes while we tidy up.
    stop = Stop(is_patient=True)
    with stop.listening():
        try:
            tune_process()
            choose_profile(takes_images)
            with _ros(arguments):
                work(stop)
        except BaseException:
            # Extension modules turn an interrupt into errors of other kinds.
            if not stop.is_requested:
                raise
        finally:
            for number in SIGNALS:
                signal.signal(number, signal.SIG_IGN)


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
