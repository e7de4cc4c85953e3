<?xml version="1.0"?>
<!-- SLAM with one camera and wheel odometry, in a building of any shape.
     The arguments are those of slam.launch.xml. -->
<launch>
  <!-- The group keeps `mode` from a file that includes this one. -->
  <group>
    <include file="$(find-pkg-share plumbline_slam)/launch/slam.launch.xml">
      <arg name="mode" value="particle"/>
    </include>
  </group>
</launch>
