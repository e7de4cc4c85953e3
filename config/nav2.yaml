# What to change in Nav2's own nav2_params.yaml (Jazzy) for a robot with Plumbline and a depth
# camera, but no laser. It is not a whole parameter file: docs/guides/nav2.md says how to merge the two.
# The PointCloud2 topic, named three times, is that of realsense-ros with pointcloud.enable:=true.

global_costmap:
  global_costmap:
    ros__parameters:
      # Plumbline's map_frame and grid.resolution.
      global_frame: map
      resolution: 0.05
      # A camera leaves more unseen than a laser does. Keep that apart from free floor.
      track_unknown_space: true
      plugins: [static_layer, obstacle_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        # Gets the latest grid at once, even if the robot stands still and no new one comes.
        map_subscribe_transient_local: true
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        observation_sources: depth
        depth:
          topic: /camera/camera/depth/color/points
          data_type: PointCloud2
          marking: true
          clearing: true
          # Plumbline's grid.min_height and grid.max_height. The floor is below the first.
          min_obstacle_height: 0.12
          max_obstacle_height: 1.6

local_costmap:
  local_costmap:
    ros__parameters:
      # Not map, which jumps when a loop closes.
      global_frame: odom
      plugins: [voxel_layer, inflation_layer]
      voxel_layer:
        plugin: nav2_costmap_2d::VoxelLayer
        # Sixteen voxels, the most there can be, then reach the top of the obstacles.
        z_voxels: 16
        z_resolution: 0.1
        observation_sources: depth
        depth:
          topic: /camera/camera/depth/color/points
          data_type: PointCloud2
          marking: true
          clearing: true
          min_obstacle_height: 0.12
          max_obstacle_height: 1.6

controller_server:
  ros__parameters:
    FollowPath:
      # The camera does not see behind the robot.
      vx_min: 0.0

planner_server:
  ros__parameters:
    GridBased:
      # The floor under and just ahead of the robot is unknown at the start.
      allow_unknown: true

# With the stock source, a laser that is not there, this node would hold the robot still.
collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    observation_sources: [depth]
    depth:
      type: pointcloud
      topic: /camera/camera/depth/color/points
      min_height: 0.12
      max_height: 1.6
