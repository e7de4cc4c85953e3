<?xml version="1.0"?>
<!-- One SLAM node. It is a part of slam.launch.xml, which sets every variable. -->
<launch>
  <node pkg="plumbline_slam" exec="$(var plumbline_executable)" namespace="$(var namespace)"
        output="screen" respawn="$(var plumbline_respawn)" respawn_delay="1.0">
    <env name="FASTRTPS_DEFAULT_PROFILES_FILE" value="$(var plumbline_dds_profile)"/>
    <param from="$(var params_file)"/>
    <param name="mode" value="$(var mode)" type="str"/>
    <param name="map" value="$(var map)" type="str"/>
    <param name="localize" value="$(var localize)" type="bool"/>
    <param name="autostart" value="$(var autostart)" type="bool"/>
    <param name="use_sim_time" value="$(var use_sim_time)" type="bool"/>
    <!-- The node takes launch.NAME for NAME unless it is empty, so params_file's value holds. -->
    <param name="launch.map_topic" value="$(var map_topic)" type="str"/>
    <param name="launch.grid_file" value="$(var grid_file)" type="str"/>
    <param name="launch.save_path" value="$(var save_path)" type="str"/>
    <param name="launch.initial_pose" value="$(var initial_pose)" type="str"/>
    <param name="launch.publish_odom_tf" value="$(var publish_odom_tf)" type="str"/>
    <param name="launch.camera" value="$(var camera)" type="str"/>
    <remap from="image" to="$(var image)"/>
    <remap from="depth" to="$(var depth)"/>
    <remap from="camera_info" to="$(var camera_info)"/>
    <remap from="depth_camera_info" to="$(var depth_camera_info)"/>
    <remap from="odom" to="$(var odom)"/>
    <remap from="visual_odom" to="$(var visual_odom)"/>
    <remap from="range" to="$(var range)"/>
    <remap from="scan" to="$(var scan)"/>
    <remap from="tf" to="$(var tf)"/>
    <remap from="tf_static" to="$(var tf_static)"/>
  </node>
</launch>
