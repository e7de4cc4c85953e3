# The settings of the `manhattan` mode that are most often changed, at their defaults. Copy this file
# and pass it as params_file:=FILE. docs/reference/settings.md lists the others.
/**:
  ros__parameters:
    input:
      # Set to false to draw the grid from the floor's boundary although there are range sensors.
      use_ranges: true
      # Uncomment if TF does not say where the camera is on the base: [x, y, z, roll, pitch, yaw],
      # in metres and radians, with x along the view and z up. A negative pitch looks up.
      # mounting: [0.15, 0.0, 0.06, 0.0, -0.15, 0.0]

    structure:
      # Images are halved until they are at most this wide. Lower it on a slow computer.
      max_width: 480

    keyframes:
      # An image is taken after so many metres, or so many degrees.
      distance: 0.1
      degrees: 10.0

    odometry:
      # The least random error of the odometry after one metre, in metres; more is learnt.
      position_error: 0.006

    loops:
      enabled: true

    grid:
      # The side of a cell, in metres.
      resolution: 0.05
      # What came within this many metres of the robot's centre is free. Fit it to the robot.
      robot_radius: 0.15
      # An echo from beyond this many metres is no obstacle.
      max_range: 4.0
