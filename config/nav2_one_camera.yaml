# What to change in Nav2's own nav2_params.yaml (Jazzy) for a robot with Plumbline, a plain camera
# and no laser. It is not a whole parameter file: docs/guides/nav2.md says how to merge the two.

local_costmap:
  local_costmap:
    ros__parameters:
      # With no sensor of its own, the controller would else see no wall.
      plugins: [static_layer, inflation_layer]

# It holds the robot still while any enabled source is silent, and the stock one is a laser.
# With no source it passes every command on. A sonar can be one: `type: range`.
collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    scan:
      enabled: false
