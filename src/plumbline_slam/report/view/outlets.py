"""Sinks of the live view: a viewer's window, a file, or both. The run survives their failure."""

import ctypes
import importlib.util
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

import rerun as rr

from plumbline_slam.core.errors import InputError, printable

LOOPBACK = "127.0.0.1"
PATIENCE = 30.0
"""Seconds allowed for a viewer to start, or for an outlet to flush."""
POLL_PERIOD = 0.05
"""Seconds between connection attempts to a viewer that is starting."""
NEVER = 1e6
"""A flush interval, in seconds, that disables Rerun's automatic flushing."""
WITHOUT_WINDOW = "--save-view FILE.rrd records the view without a window"


class Outlet:
    """A sink with its own Rerun stream, so that one sink's failure does not block the other."""

    def __init__(self, name: str, viewer: "_Viewer | None" = None) -> None:
        self.name, self._viewer = name, viewer
        # Rerun's threads then work only in `flush`, where no stage's clock is running.
        batching = rr.ChunkBatcherConfig(flush_tick=NEVER)
        self.stream = rr.RecordingStream(
            "plumbline", recording_id=uuid.uuid4(), batcher_config=batching
        )

    def flush(self) -> str:
        """Send what was logged. Returns the error, or an empty string."""
        if self._viewer is not None and (ending := self._viewer.ending()):
            return ending
        try:
            self.stream.flush(timeout_sec=PATIENCE)
        except (RuntimeError, ValueError, OSError) as error:
            return printable(str(error))
        return ""

    def close(self) -> None:
        """Disconnect. Rerun waits indefinitely for the viewer, so a watchdog kills a stuck one."""
        watchdog = threading.Timer(PATIENCE, self.abandon)
        watchdog.start()
        try:
            self.stream.disconnect()
        finally:
            watchdog.cancel()

    def abandon(self) -> None:
        """Leak the stream and kill the viewer: Rerun can hang on dropping a failed stream."""
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self.stream))
        rr.unregister_shutdown()
        if self._viewer is not None:
            self._viewer.kill()


def open_file(path: Path) -> Outlet:
    outlet = Outlet(f"The recording {path}")
    try:
        outlet.stream.save(path)
    except (RuntimeError, UnicodeError) as error:
        raise InputError(f"cannot write {path}: {error}; change --save-view") from error
    return outlet


def check_display() -> None:
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        raise InputError(f"--view needs a display, and there is none; {WITHOUT_WINDOW}")


def open_window() -> Outlet:
    viewer = _Viewer()
    viewer.wait_until_listening()
    outlet = Outlet("The live view", viewer)
    outlet.stream.connect_grpc(f"rerun+http://{LOOPBACK}:{viewer.port}/relay")
    return outlet


class _Viewer:
    """The SDK's own viewer, on a free port, so that the images go to no other listener."""

    def __init__(self) -> None:
        with socket.create_server((LOOPBACK, 0)) as free:
            self.port: int = free.getsockname()[1]
        # By its file: the `rerun` on the PATH may be missing, or of another version.
        starter = importlib.util.find_spec("rerun_cli.__main__")
        if starter is None or starter.origin is None:
            raise InputError(f"this rerun-sdk has no viewer; {WITHOUT_WINDOW}")
        address = "--bind", LOOPBACK, "--port", str(self.port)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        # In a session of its own, Ctrl-C ends the run and leaves the window.
        self._process = subprocess.Popen(
            [sys.executable, starter.origin, *address, "--expect-data-soon"],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,
        )

    def wait_until_listening(self) -> None:
        deadline = time.monotonic() + PATIENCE
        while not self.ending() and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex((LOOPBACK, self.port)) == 0:
                    return
            time.sleep(POLL_PERIOD)
        cause = self.ending() or f"it did not answer within {PATIENCE:.0f} s"
        self.kill()
        raise InputError(f"Rerun's viewer did not start: {cause}; {WITHOUT_WINDOW}")

    def kill(self) -> None:
        if self._process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def ending(self) -> str:
        """Why the viewer ended; empty while it runs."""
        if (status := self._process.poll()) is None:
            return ""
        if status == 0:
            return "its window was closed"
        self._log.seek(0)
        last_line = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
        return ": ".join([f"it ended with status {status}", *map(printable, last_line)])
