"""The nodes' names and the snippets that need ROS, as the docs give them."""

import ros_present  # noqa: F401, I001

from contextlib import suppress
from threading import Thread

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException

from manual import DOCS, blocks, spans, table
from plumbline_slam.ros import PilotNode, convert
from public_surface import ros_names
from rig.processes import wait_for

RCLPYS_OWN = "rosout", "parameter", "state", "transition", "type_description"


def names(node, entities, attribute):
    found = {node.resolve_topic_name(getattr(each, attribute)).lstrip("/") for each in entities}
    return {name for name in found if not any(word in name for word in RCLPYS_OWN)}


def test_the_node_has_just_the_topics_and_services_of_its_page(embed):
    node = embed(transport="raw")
    documented = {verb: {name.lstrip("/") for name in each} for verb, each in ros_names().items()}
    published = names(node, node.publishers, "topic_name")
    assert names(node, node.subscriptions, "topic_name") == documented["hears"]
    assert names(node, node.services, "srv_name") == documented["serves"]
    # tf_static is opened only once a board is found; test_cloud_and_board.py hears it.
    public = {name for name in published if not name.startswith("slam/")} | {"tf_static"}
    assert public == documented["publishes"]


def test_so_has_the_pilot(embed):
    node = embed(PilotNode)
    topics = names(node, [*node.publishers, *node.subscriptions], "topic_name")
    rows = table("reference/pilot.md", "The pilot")
    documented = {name.lstrip("/") for row in rows for name in spans(row[0])}
    assert topics | names(node, node.services, "srv_name") == documented
    assert {"cmd_vel", "pilot/enable"} <= documented


def test_the_snippet_for_an_executor_runs_until_ros_ends(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    (code,), scope, heard = blocks(DOCS / "reference/ros.md", "python"), {}, []

    def end_it():
        try:
            wait_for(lambda: "executor" in scope and scope["executor"].get_nodes(), "the node")
            heard.append(scope["slam"].get_parameter("grid.resolution").value)
        finally:
            rclpy.try_shutdown()

    ender = Thread(target=end_it)
    ender.start()
    with suppress(ExternalShutdownException):
        exec(code, scope)
    ender.join()
    assert heard == [0.1]


def test_the_snippet_for_tables_reads_one(capsys):
    (code,), scope = blocks(DOCS / "reference/messages.md", "python"), {}
    exec(code, scope)
    columns = {"direction": np.array([1]), "share": np.array([0.25]), "distance": np.array([1.5])}
    scope["hear_planes"](convert.table(convert.header(1, "camera"), columns))
    assert capsys.readouterr().out == "25% of the image is a plane 1.50 m away\n"
