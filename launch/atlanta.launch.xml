<?xml version="1.0"?>
<!-- RGB-D SLAM on planes. The arguments are those of slam.launch.xml. -->
<launch>
  <include file="$(find-pkg-share plumbline_slam)/launch/slam.launch.xml">
    <arg name="mode" value="atlanta"/>
  </include>
</launch>
