"""A robot and a workstation, as network namespaces with a switch between them."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from rig.processes import search_path, wait_for

ADDRESSES = {"robot": "10.0.0.1/24", "workstation": "10.0.0.2/24"}
UNSHARE = ["unshare", "--net", "--mount"]


def obstacle():
    """Why there can be no such hosts here, if there cannot."""
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        return "network namespaces need the commands unshare, nsenter and ip"
    trial = subprocess.run([*UNSHARE, "true"], capture_output=True, text=True, check=False)
    return f"network namespaces are not allowed: {trial.stderr}" if trial.returncode else None


class Hosts:
    """The namespaces have no names and no way out. They vanish with their processes."""

    def __init__(self, processes):
        self._processes = processes
        self._holders = {name: self._hold(name) for name in (*ADDRESSES, "switch")}
        self._ip("switch", "link add switch up type bridge mcast_snooping 0")
        for host, address in ADDRESSES.items():
            self._ip(
                "switch", f"link add {host} up type veth peer wire netns {self._holders[host]}"
            )
            for step in (f"address add {address} dev wire", "link set wire up", "link set lo up"):
                self._ip(host, step)
            self._ip(host, "route add default dev wire")
            # Fast DDS's shared memory must not join them either.
            self._run(host, "mount", "-t", "tmpfs", "tmpfs", "/dev/shm")
        self.connect()

    def start(self, host, name, command, **environment):
        environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"
        return self._processes.start(name, [*self._enter(host), *command], **environment)

    def watch(self, host, *stages):
        """A function that gives the latest diagnostics of those stages, as heard on that host."""
        command = [sys.executable, "-m", "rig.observer", *stages]
        watcher = self.start(host, "watcher", command, PYTHONPATH=search_path())

        def latest():
            lines = [line for line in watcher.log.split("\n")[:-1] if line.startswith("{")]
            return json.loads(lines[-1]) if lines else None

        wait_for(latest, "the watcher")
        return latest

    def connect(self):
        for host in ADDRESSES:
            self._ip("switch", f"link set {host} master switch")

    def cut(self):
        """As a radio fades: both hosts go on sending, and nothing arrives."""
        self._ip("switch", "link set robot nomaster")

    def traffic(self):
        """Bytes so far from the robot, and to it."""
        counts = json.loads(self._ip("robot", "-json -statistics link show wire"))[0]["stats64"]
        return counts["tx"]["bytes"], counts["rx"]["bytes"]

    def _hold(self, name):
        holder = self._processes.start(name, [*UNSHARE, "sleep", "3600"])
        wait_for(lambda: Path(f"/proc/{holder.pid}/comm").read_text() == "sleep\n", "a namespace")
        return holder.pid

    def _enter(self, host):
        return ["nsenter", f"--target={self._holders[host]}", "--net", "--mount"]

    def _ip(self, host, words):
        return self._run(host, "ip", *words.split())

    def _run(self, host, *command):
        return subprocess.check_output([*self._enter(host), *command], text=True)
