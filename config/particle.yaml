# The settings of the `particle` mode that are most often changed, at their defaults. Copy this file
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

    filter:
      # The filter's time grows in proportion to this.
      particles: 30
      # Of the filter's random numbers.
      seed: 0

    constraints:
      # Whether lines that seem upright, parallel or square are held to be so.
      enabled: true

    loops:
      enabled: true

    grid:
      # The side of a cell, in metres.
      resolution: 0.05
      # What came within this many metres of the robot's centre is free. Fit it to the robot.
      robot_radius: 0.15
      # An echo from beyond this many metres is no obstacle.
      max_range: 4.0
