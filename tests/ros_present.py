"""Importing this skips a module of tests where there is no ROS."""

import pytest

pytest.importorskip("rclpy", reason="no ROS 2 in this environment; `make test-ros` sets one up")
