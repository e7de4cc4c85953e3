<?xml version="1.0"?>
<!-- SLAM for a small drone, and its pilot. It also takes the arguments of slam.launch.xml. -->
<launch>
  <!-- The group keeps these from a file that includes this one. -->
  <group>
    <arg name="pilot" default="true" description="Whether to start the pilot, which begins off."/>
    <arg name="cmd_vel" default="cmd_vel" description="The topic of the pilot's commands."/>
    <arg name="drone" default="false" description="Whether to start a simulated drone."/>
    <arg name="seed" default="0" description="Of the simulated drone's world."/>

    <include file="$(find-pkg-share plumbline_slam)/launch/slam.launch.xml">
      <arg name="mode" value="wall_floor"/>
    </include>

    <!-- The pilot shares these with the SLAM nodes. Declared earlier, they would reach `driver`. -->
    <arg name="namespace" default="" description="The namespace of all nodes and their topics."/>
    <arg name="params_file" default="$(find-pkg-share plumbline_slam)/config/wall_floor.yaml"
         description="A ROS parameter file for all nodes."/>
    <arg name="host" default="all" description="all, robot or workstation."/>
    <arg name="odom" default="odom" description="The Odometry topic."/>

    <group unless="$(equals $(var host) workstation)">
      <node pkg="plumbline_slam" exec="pilot" namespace="$(var namespace)" output="screen"
            if="$(var pilot)">
        <param from="$(var params_file)"/>
        <remap from="cmd_vel" to="$(var cmd_vel)"/>
        <remap from="odom" to="$(var odom)"/>
      </node>
      <node pkg="plumbline_slam" exec="drone" namespace="$(var namespace)" output="screen"
            if="$(var drone)">
        <param from="$(var params_file)"/>
        <param name="seed" value="$(var seed)" type="int"/>
        <remap from="cmd_vel" to="$(var cmd_vel)"/>
        <remap from="odom" to="$(var odom)"/>
      </node>
    </group>
  </group>
</launch>
