<?xml version="1.0"?>
<!-- Starts any mode. See docs/reference/launch.md. -->
<launch>
  <!-- First, so that the driver keeps its own defaults: it may have a params_file or a namespace. -->
  <group>
    <arg name="driver" default=""
         description="The camera driver's launch file, to be started with the DDS profile."/>
    <let name="plumbline_dds_profile"
         value="$(env FASTDDS_DEFAULT_PROFILES_FILE $(find-pkg-share plumbline_slam)/config/fastdds.xml)"/>
    <set_env name="FASTRTPS_DEFAULT_PROFILES_FILE"
             value="$(env FASTRTPS_DEFAULT_PROFILES_FILE $(var plumbline_dds_profile))"/>
    <include file="$(var driver)" if="$(not-equals path:$(var driver) path:)"/>
  </group>

  <!-- The group keeps these defaults from a file that includes this one: Nav2 has a params_file too. -->
  <group>
    <arg name="mode" description="The SLAM mode. MODE.launch.xml sets it."/>
    <arg name="namespace" default="" description="The namespace of all nodes and their topics."/>
    <arg name="params_file" default="$(find-pkg-share plumbline_slam)/config/$(var mode).yaml"
         description="A ROS parameter file for all nodes."/>
    <arg name="map" default="" description="The .npz file of a stored map, which is extended."/>
    <arg name="localize" default="false"
         description="Whether to find the pose in the stored map, and leave that as it is."/>
    <arg name="initial_pose" default=""
         description="x,y,yaw of the base in the stored map, or last. Empty: as params_file says."/>
    <arg name="save_path" default=""
         description="The .npz file that is saved. Empty: as params_file says."/>
    <arg name="grid_file" default=""
         description="The .yaml file of an edited grid for the stored map. Empty: as params_file says."/>
    <arg name="map_topic" default=""
         description="The grid's topic, or off for none. Empty: as params_file says."/>
    <arg name="publish_odom_tf" default=""
         description="Whether to send the visual odometry as odom -> base. Empty: as params_file says."/>
    <arg name="composed" default="true"
         description="With host:=all, one process if true and four if false."/>
    <arg name="host" default="all"
         description="robot runs structure and tracking; workstation runs mapping and loop_closing.">
      <choice value="all"/>
      <choice value="robot"/>
      <choice value="workstation"/>
    </arg>
    <arg name="autostart" default="true" description="Whether the nodes activate themselves."/>
    <arg name="rviz" default="false" description="Whether to start RViz."/>

    <arg name="bag" default="" description="A bag or dataset folder to replay."/>
    <arg name="rate" default="1.0" description="The replay's speed, as a multiple of real time."/>
    <arg name="loop" default="false" description="Whether the replay starts again at its end."/>
    <!-- A substitution cannot be given empty text, so both sides get a prefix. -->
    <let name="plumbline_replays" value="$(not-equals path:$(var bag) path:)"/>
    <arg name="camera" default=""
         description="realsense, oak, zed, orbbec or gazebo. By default the one camera is found."/>
    <arg name="use_sim_time"
         default="$(or $(var plumbline_replays) $(equals is:$(var camera) is:gazebo))"
         description="Whether to follow /clock. By default, only with a bag or camera:=gazebo."/>
    <!-- The player uses the names below, and a live camera must not be taken meanwhile. -->
    <let name="camera" value="none" if="$(var plumbline_replays)"/>

    <arg name="image" default="image" description="The colour or grey image topic."/>
    <arg name="depth" default="depth" description="The depth topic."/>
    <arg name="camera_info" default="camera_info" description="The image's CameraInfo topic."/>
    <arg name="depth_camera_info" default="depth_camera_info"
         description="The depth's CameraInfo topic, if the depth is not registered to the image."/>
    <arg name="odom" default="odom" description="The Odometry topic."/>
    <arg name="visual_odom" default="visual_odom" description="The visual odometry's topic."/>
    <arg name="range" default="range" description="The Range topic, for modes that use one."/>
    <arg name="scan" default="scan" description="The LaserScan topic, for modes that use one."/>
    <arg name="tf" default="tf" description="The transform topic; /tf leaves the namespace."/>
    <arg name="tf_static" default="tf_static" description="The static transform topic."/>

    <let name="plumbline_share" value="$(find-pkg-share plumbline_slam)"/>
    <let name="plumbline_node" value="$(var plumbline_share)/launch/node.xml"/>
    <!-- Fast DDS 3 has renamed the variable, and a profile under the old name would override it. -->
    <let name="plumbline_dds_profile"
         value="$(env FASTDDS_DEFAULT_PROFILES_FILE $(var plumbline_share)/config/fastdds.xml)"/>
    <let name="plumbline_dds_profile"
         value="$(env FASTRTPS_DEFAULT_PROFILES_FILE $(var plumbline_dds_profile))"/>
    <let name="plumbline_one_process" value="$(and $(var composed) $(equals $(var host) all))"/>

    <let name="plumbline_respawn" value="false"/>
    <include file="$(var plumbline_node)" if="$(var plumbline_one_process)">
      <arg name="plumbline_executable" value="slam"/>
    </include>
    <group unless="$(var plumbline_one_process)">
      <group unless="$(equals $(var host) workstation)">
        <include file="$(var plumbline_node)">
          <arg name="plumbline_executable" value="structure"/>
        </include>
        <include file="$(var plumbline_node)">
          <arg name="plumbline_executable" value="tracking"/>
        </include>
      </group>
      <group unless="$(equals $(var host) robot)">
        <!-- These two can rejoin a running system. -->
        <let name="plumbline_respawn" value="true"/>
        <include file="$(var plumbline_node)">
          <arg name="plumbline_executable" value="mapping"/>
        </include>
        <include file="$(var plumbline_node)">
          <arg name="plumbline_executable" value="loop_closing"/>
        </include>
      </group>
    </group>

    <node pkg="plumbline_slam" exec="play" namespace="$(var namespace)" output="screen"
          if="$(var plumbline_replays)">
      <env name="FASTRTPS_DEFAULT_PROFILES_FILE" value="$(var plumbline_dds_profile)"/>
      <param from="$(var params_file)"/>
      <param name="bag" value="$(var bag)" type="str"/>
      <param name="rate" value="$(var rate)" type="float"/>
      <param name="loop" value="$(var loop)" type="bool"/>
      <remap from="image" to="$(var image)"/>
      <remap from="depth" to="$(var depth)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
      <remap from="odom" to="$(var odom)"/>
      <remap from="range" to="$(var range)"/>
      <remap from="scan" to="$(var scan)"/>
      <remap from="tf" to="$(var tf)"/>
      <remap from="tf_static" to="$(var tf_static)"/>
    </node>

    <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" if="$(var rviz)"
          args="-d $(var plumbline_share)/config/plumbline.rviz">
      <env name="FASTRTPS_DEFAULT_PROFILES_FILE" value="$(var plumbline_dds_profile)"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="bool"/>
      <remap from="/tf" to="$(var tf)"/>
      <remap from="/tf_static" to="$(var tf_static)"/>
    </node>
  </group>
</launch>
