# The settings of the `wall_floor` mode that are most often changed, at their defaults. Copy this file
# and pass it as params_file:=FILE. docs/reference/settings.md lists the others.
/**:
  ros__parameters:
    input:
      # Set to false to take the height from the odometry although a range sensor looks down.
      use_ranges: true
      # Uncomment if TF does not say where the camera is on the base: [x, y, z, roll, pitch, yaw],
      # in metres and radians, with x along the view and z up. A positive pitch looks down.
      # mounting: [0.15, 0.0, 0.0, 0.0, 0.0, 0.0]

    odometry:
      # The odometry's random error after one metre, in metres.
      position_error: 0.04

    loops:
      enabled: true

    grid:
      # The side of a cell, in metres.
      resolution: 0.05

    pilot:
      # Metres a second, and degrees a second.
      max_speed: 0.6
      max_turn_degrees: 45.0
      # Metres from the vehicle's centre at which it stops before a wall.
      clearance: 0.8
      # Set to false for wheels that cannot move sideways.
      sideways: true
      # At a dead end, turn back instead of stopping.
      turn_back: false
      # Send TwistStamped instead of Twist.
      stamped: false
