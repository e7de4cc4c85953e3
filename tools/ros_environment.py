"""Makes the virtual environment in which the ROS tests and the live benchmark run.

It uses the sourced ROS 2 if there is one, and otherwise PyPI's wheels. Standard library only.
"""

import argparse
import importlib.metadata
import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

TOOLS = Path(__file__).resolve().parent
PROJECT = TOOLS.parent
TEST_PACKAGES = ("hypothesis", "pytest")
WHEEL_PYTHONS = ((3, 11), (3, 14))
WHEEL_GLIBC = (2, 28)
BUILDER_INCLUDES = re.compile(r'"/opt/python/[^"]*/numpy/_core/include"')


def ros_is_sourced() -> bool:
    return importlib.util.find_spec("rclpy") is not None


def obstacle() -> str | None:
    """Why this machine cannot have the environment, if it cannot."""
    if ros_is_sourced():
        return None
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        return "its wheels are for x86-64 Linux only"
    library, version = platform.libc_ver()
    if library != "glibc" or tuple(map(int, version.split(".")[:2])) < WHEEL_GLIBC:
        return "its wheels need glibc {}.{} or later".format(*WHEEL_GLIBC)
    oldest, newest = WHEEL_PYTHONS
    if not oldest <= sys.version_info[:2] <= newest:
        return "its wheels are for Python {}.{} to {}.{}".format(*oldest, *newest)
    missing = [tool for tool in ("cmake", "c++") if shutil.which(tool) is None]
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        missing.append("Python.h")
    if missing:
        return f"building tf2_msgs needs {', '.join(missing)} (apt: cmake g++ python3-dev)"
    return None


def run(*command: str | Path, environment: dict[str, str] | None = None) -> str:
    """The command's output. It is shown only on failure, since CMake and pip say a great deal."""
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"{done.stdout}{done.stderr}failed: {' '.join(map(str, command))}")
    return done.stdout.strip()


def pip_install(python: Path, *arguments: str | Path) -> None:
    run(python, "-m", "pip", "install", *arguments)


def install_beside_sourced_ros(python: Path) -> None:
    """Keeps the system's NumPy and OpenCV, against which ROS's own binaries were built."""
    numpy = f"numpy=={importlib.metadata.version('numpy')}"
    pip_install(python, numpy, "--requirement", TOOLS / "beside-ros.txt", *TEST_PACKAGES)
    pip_install(python, "--no-deps", "--editable", PROJECT)


def install_with_wheels(python: Path, prefix: Path, wheels: Path) -> None:
    pip_install(python, "--requirement", wheels, "--editable", PROJECT, *TEST_PACKAGES)
    if not (prefix / "share/tf2_msgs/cmake/tf2_msgsConfig.cmake").is_file():
        point_cmake_at_local_headers(python, prefix)
        build_tf2_msgs(python, prefix)


def point_cmake_at_local_headers(python: Path, prefix: Path) -> None:
    """The wheels' CMake files name the header folders of the machine that built them."""
    numpy_headers = run(python, "-c", "import numpy; print(numpy.get_include())")
    local_includes = f'"{sysconfig.get_path("include")};{numpy_headers}"'
    for file in prefix.glob("share/*/cmake/*_pyExport.cmake"):
        file.write_text(BUILDER_INCLUDES.sub(lambda _: local_includes, file.read_text()))


def build_tf2_msgs(python: Path, prefix: Path) -> None:
    """Installs it among the wheels, where their start-up hook finds it with nothing sourced."""
    environment = os.environ | {
        "AMENT_PREFIX_PATH": str(prefix),
        "PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}",
    }
    options = (
        "-DBUILD_TESTING=OFF",
        f"-DCMAKE_INSTALL_PREFIX={prefix}",
        f"-DCMAKE_PREFIX_PATH={prefix}",
        f"-DPython3_EXECUTABLE={python}",
    )
    with tempfile.TemporaryDirectory() as build:
        run("cmake", "-S", TOOLS / "tf2_msgs", "-B", build, *options, environment=environment)
        run("cmake", "--build", build, "--parallel", "2", environment=environment)
        run("cmake", "--install", build, environment=environment)


def make_environment(prefix: Path, wheels: Path) -> None:
    sourced = ros_is_sourced()
    python = prefix / "bin" / "python"
    # The wheels' libraries and a sourced ROS's must never meet in one process.
    origin = f"{os.environ.get('ROS_DISTRO') if sourced else 'wheels'} {sys.version}"
    origin_file = prefix / "ros-origin"
    built_before = origin_file.is_file()
    if not built_before or origin_file.read_text() != origin:
        venv.create(
            prefix, system_site_packages=sourced, clear=built_before, symlinks=True, with_pip=True
        )
        origin_file.write_text(origin)
    if sourced:
        install_beside_sourced_ros(python)
    else:
        install_with_wheels(python, prefix, wheels)
    run(python, "-c", "import cv2, rclpy, tf2_msgs.msg")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--make", type=Path, metavar="FOLDER", help="make or update it")
    action.add_argument("--check", action="store_true", help="only say if it cannot be made")
    parser.add_argument(
        "--wheels",
        type=Path,
        default=TOOLS / "ros-wheels.txt",
        metavar="FILE",
        help="another distribution's list, which needs a folder of its own",
    )
    arguments = parser.parse_args()
    if reason := obstacle():
        sys.exit(f"No ROS 2 here: none is sourced for {sys.executable}, and {reason}.")
    if arguments.make:
        make_environment(arguments.make.resolve(), arguments.wheels)


if __name__ == "__main__":
    main()
