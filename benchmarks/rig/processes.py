"""Child processes that stay on this machine, and that end with us."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 60.0  # seconds; generous, since no test is about speed
# Those of this process, so that two runs side by side do not meet. Linux's are 0 to 101.
DOMAIN = 20 + os.getpid() % 70
PROFILE_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"


def stay_local():
    """Call it before ROS starts in this process. Children inherit it."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(DOMAIN)
    os.environ[PROFILE_VARIABLE] = str(ROOT / "config" / "fastdds.xml")
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)


def wait_for(condition, what, patience=PATIENCE):
    """What `condition` returns, once that is true."""
    deadline = time.monotonic() + patience
    while not (outcome := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {patience:.0f} s for {what}")
        time.sleep(0.02)
    return outcome


def search_path():
    """A PYTHONPATH with which a child finds this package."""
    return os.pathsep.join(
        [str(ROOT / "benchmarks"), *filter(None, [os.environ.get("PYTHONPATH")])]
    )


def node_command(executable, *arguments):
    return [sys.executable, "-m", "plumbline_slam.ros", executable, *arguments]


class Child(subprocess.Popen):
    def __init__(self, command, log_file, environment):
        self.log_file = log_file
        with log_file.open("w") as stream:
            super().__init__(command, stdout=stream, stderr=stream, env=environment)

    @property
    def log(self):
        return self.log_file.read_text()

    def wait_for_log(self, text):
        wait_for(lambda: text in self.log or self.poll() is not None, repr(text), 5 * PATIENCE)
        assert text in self.log, self.log

    def interrupt(self):
        self.send_signal(signal.SIGINT)
        return self.wait(PATIENCE)

    def memory(self):
        """Resident megabytes."""
        pages = int(Path(f"/proc/{self.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


class Processes:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.children = []

    def start(self, name, command, **environment):
        """A variable that is given as None is unset."""
        log_file = self.folder / f"{len(self.children)}_{name}.log"
        environment = os.environ | {"ROS_HOME": str(self.folder)} | environment
        environment = {key: str(value) for key, value in environment.items() if value is not None}
        self.children.append(Child(command, log_file, environment))
        return self.children[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for child in self.children:
            child.terminate()
        for child in self.children:
            try:
                child.wait(10)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()
